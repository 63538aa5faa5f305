#include <fmt/format.h>

#include <sstream>

#include "io/tables.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

Array array_of(const std::string& text, int dimension) {
  return csv_array([text] { return std::make_unique<std::istringstream>(text); }, "data.csv",
                   Box::cube(dimension, 0, 1, 0.5));
}

std::vector<double> read(const std::string& text) {
  const Table table = table_of(array_of(text, 2), cube(2, 0, 1, 4));
  EXPECT_EQ(table.edges, (std::vector<std::vector<double>>{{-1, 0, 1}, {0, 0.5, 1}}));
  return table.read({0, 0, 0}, {2, 2, 1, 1, 1, 1});
}

std::string utf16(const std::string& text) {
  std::string wide = "\xFF\xFE";
  for (const char c : text) wide += std::string{c, '\0'};
  return wide;
}

}  // namespace

TEST(Csv, TablesAsPeopleSaveThemReadAlike) {
  const std::string clean = "-0.5,0,1\n0.5,0,2.5\n-0.5,1,3\n0.5,1,4\n";
  for (const std::string& text : std::vector<std::string>{
           clean, "x,y,density\n" + clean, "\xEF\xBB\xBF" + clean, utf16("x,y,m\r\n" + clean),
           "Survey of 2024, caf\xE9\n\n\"X\",\"Y\",\"m\"\n" + clean + ",,\n\n",
           "y,x,m\nkm,km,1/km2\n0,-0.5,1\n0,0.5,2.5\n1,-0.5,3\n1,0.5,4\n",
           "y\xA0(km),x\xA0(km),m\n0,-0.5,1\n0,0.5,2.5\n1,-0.5,3\n1,0.5,4\n",
           "-0,5 0 1\n0,5 0 2,5\n-0,5 1 3\n0,5 1 4\n",
           ",x,y,m\n0,-0.5,0,1\n1,0.5,0,2.5\n2,-0.5,1,3\n3,0.5,1,4\n",
           "site,x,y,density,note\na,-0.5,0,1,\nb,0.5,0,2.5,wet\nc,-0.5,1,3,\nd,0.5,1,4,\n",
           "density,east,north\n1,-0.5,0\n2.5,0.5,0\n3,-0.5,1\n4,0.5,1\n", "2024 survey\n" + clean,
           "Density of x and y\n" + clean,
           "y (m) x (m) density [per km]\n0 -0.5 1\n0 0.5 2.5\n1 -0.5 3\n1 0.5 4\n",
           "x;y;m\r\n0,5;1;4\r\n;;\r\n-0,5;0;1\r\n-0,5;1;3\r\n0,5;0;2,5",
           "m\ty\tx\n1\t0\t\u22120.5\n2.5\t0\t.5\n3\t1\t-.5\n4e0\t1\t+0.5\n",
           "# x y m\n-0.5  0 1\r0.5  0 2.5\r-0.5  1 3\r0.5  1 4\r",
           "\"-0,5\",0,1\n\"0,5\",0,\"2,5\"\n\"-0,5\",1,3\n\"0,5\",1,4\n"}) {
    EXPECT_EQ(read(text), (std::vector<double>{1, 2.5, 3, 4})) << text;
  }
}

TEST(Csv, WhatIsAmbiguousIsRefusedWithItsCause) {
  const auto error = [](const std::string& text) { return error_of([&] { read(text); }); };
  EXPECT_SAYS(error("-0,5,0,1\n"), "data.csv:1: the row has 4 values");
  EXPECT_SAYS(error("0;0;1.234\n0,5;0;1\n"), "data.csv:2: numbers have both commas and points");
  EXPECT_SAYS(error("0,0,1\n1,0,1\n0,1,1\n"), "span a grid of 2 x 2 points");
  EXPECT_SAYS(error("0,0,1\n1,0,1\n0,1,1\n1,1,1\n1,0,2\n"),
              "data.csv:5: the point x = 1, y = 0 has a row already");
  EXPECT_SAYS(error("0,0,1\n1,0,-1\n"), "data.csv:2: the density is -1");
  EXPECT_SAYS(error("0,0,1\n1,0,nan\n"), "data.csv:2: 'nan' is not a finite number");
  EXPECT_SAYS(error("0,0,n/a\n1,0,1\n"), "data.csv:1: 'n/a'");
  EXPECT_SAYS(error("0,0,1\ntotal,,1\n"), "data.csv:2: 'total'");
  EXPECT_SAYS(error("0 0 NA\n1 0 1\n"), "data.csv:1: 'NA'");
  EXPECT_SAYS(error("O.0,0,1\n1,0,1\n"), "data.csv:1: 'O.0'");
  EXPECT_SAYS(error("x,y,m\nabout 0,0,1\n1,0,1\n"), "data.csv:2: 'about 0'");
  EXPECT_SAYS(error("x,y,a,b\n0,0,1,2\n"), "name them x, y, z and density");
  EXPECT_SAYS(error("0,0,900\n1,0,\"1,500\"\n"), "data.csv:2: a comma before three digits");
  EXPECT_SAYS(error("0,0,1\n1,0,\n"), "data.csv:2: the row ends with an empty cell");
  EXPECT_SAYS(error(""), "needs rows of numbers");
  EXPECT_SAYS(error("PK\x03\x04"), "not a text file");
}

TEST(Csv, NoFirstRowIsTakenForATitle) {
  for (const std::string row :
       {"<-1,90", "~0,~90", "low,90", "-1,many", "-1", "-1;90", "0-1,1e2x"}) {
    for (const std::string header : {"", "A title\nx,density\n"}) {
      EXPECT_SAYS(error_of([&] { array_of(header + row + "\n0,1\n1,1\n2,1\n", 1); }),
                  header.empty() ? "data.csv:1: " : "data.csv:3: ")
          << row;
    }
  }
  EXPECT_EQ(array_of("Survey of 2024\nx m\n0 1\n1 2\n", 1).shape[0], 2);
}

TEST(Csv, ErrorsOfSpreadsheetsAreNoComments) {
  const auto error = [](const std::string& text) { return error_of([&] { array_of(text, 1); }); };
  for (const std::string cell : {"#N/A", "#DIV/0!", "#NAME?", "#REF!", "#NV", "#\u041D/\u0414"}) {
    const std::string said = "'" + cell + "' looks like a spreadsheet's error";
    EXPECT_SAYS(error("x,m\n0,1\n" + cell + ",5\n2,1\n"), "data.csv:3: " + said);
    EXPECT_SAYS(error("0;1\n2;1\n" + cell + ";#NUM!"), "data.csv:3: " + said);
    EXPECT_SAYS(error("1\n" + cell + "\n2\n"), "data.csv:2: " + said);
    EXPECT_SAYS(error(cell + "\n1\n2\n"), "data.csv:1: " + said);
  }
  EXPECT_SAYS(error("\"#N/A\"\n1\n2\n"), "data.csv:1: '#N/A' is not a finite number");
  EXPECT_EQ(array_of("site,x,density\n#N/A,0,1\nb,1,1\n", 1).shape[0], 2);
  for (const std::string comment :
       {"# N/A", "#1,5", "#X,DENSITY", "#TODO: check!", "#END", "####", "#kg/m"})
    EXPECT_EQ(array_of(fmt::format("{0}\n0,1\n{0}\n2,1\n", comment), 1).shape[0], 2) << comment;
}

TEST(Csv, ARowInThePlaceOfAnotherIsFound) {
  EXPECT_SAYS(error_of([] { read("0,0,1\n1,1,1\n0,0,1\n1,1,1\n"); }),
              "data.csv:3: the point x = 0, y = 0 has a row already");
}

TEST(Csv, OnlyTheSurroundingsOfAWindowAreKept) {
  std::string points;
  std::string matrix;
  for (int j = 0; j < 64; ++j) {
    for (int i = 0; i < 64; ++i) {
      const std::string value = std::to_string(100 * j + i) + ".5";
      points += std::to_string(i) + "," + std::to_string(j) + "," + value + "\n";
      matrix += value + (i < 63 ? " " : "\n");
    }
  }
  for (const std::string& text : {points, matrix}) {
    int passes = 0;
    const auto open = [&] {
      ++passes;
      return std::make_unique<std::istringstream>(text);
    };
    const Array array = csv_array(open, "data.csv", Box::cube(2, 0, 1, 0.5));
    passes = 0;
    array.read({0, 32, 0}, {32, 64, 1, 1, 1, 1});
    EXPECT_EQ(array.read({33, 30, 0}, {34, 32, 1, 1, 1, 1}), (std::vector{3033.5, 3133.5}));
    EXPECT_EQ(passes, 1);
    EXPECT_EQ(array.read({62, 0, 0}, {64, 1, 1, 1, 1, 1}), (std::vector{62.5, 63.5}));
    EXPECT_EQ(array.read({0, 63, 0}, {1, 64, 1, 1, 1, 1}), std::vector{6300.5});
    EXPECT_EQ(passes, 2);
  }
}

TEST(Csv, BareMatricesHaveARowForEachY) {
  const Array matrix = array_of("# counts\n1 2 3 4\n5 6 7 8\n", 2);
  EXPECT_EQ(matrix.shape, (std::vector<std::uint64_t>{2, 4}));
  EXPECT_EQ(matrix.read({1, 1, 0}, {3, 2, 1, 1, 1, 1}), (std::vector<double>{6, 7}));
  for (const char* text : {"1\n2\n3\n4\n", "1,2,3,4\n", "counts\n1\n2\n3\n4"})
    EXPECT_EQ(array_of(text, 1).read({1, 0, 0}, {4, 1, 1, 1, 1, 1}), (std::vector<double>{2, 3, 4}))
        << text;
  const auto error = [](const char* text, int dimension) {
    return error_of([&] { array_of(text, dimension); });
  };
  EXPECT_SAYS(error("1 2 3 4\n5 6 7\n", 2),
              "data.csv:2: the row has 3 values, but that on line 1 has 4");
  EXPECT_SAYS(error("0,0,1,9\n1,0,1,9\n0,1,1,9\n1,1,1,9\n", 2), "name them x, y, z and density");
  EXPECT_SAYS(error("0,0,0,9\n1,1,0,9\n2,0,1,9\n3,1,1,9\n", 2), "name them x, y, z and density");
  EXPECT_SAYS(error("0,0,1,9\n1,0,1,9\n0,1,1,9\n1,1,1,9\n0,2,1,9\n", 2), "name them x, y, z");
  EXPECT_SAYS(error("nan\n1\n2\n", 1), "data.csv:1: 'nan' is not a finite number");
  EXPECT_SAYS(error("1\n\"\"\n2\n", 1), "data.csv:2: the row has only empty cells");
  EXPECT_SAYS(error("1,2,3,4\n,,,\n5,6,7,8\n", 2), "data.csv:2: the row has only empty cells");
  EXPECT_SAYS(error("0,1,2,3\n5,6,7,8\n", 2), "data.csv:1: the first row counts from 0");
  EXPECT_SAYS(error("0\n0.0\n2.5\n", 1), "the first row counts from 0");
  EXPECT_SAYS(error("0,5,6,7\n1,5,6,7\n2,5,6,7\n", 2), "the first column counts from 0");
  EXPECT_SAYS(error(",0\n0.5,1\n1.5,2\n", 1), "index=False and header=False");
  EXPECT_EQ(array_of("0\n3\n1\n", 1).shape[0], 3);
  EXPECT_SAYS(error("0,1,5\n1,2,5\n", 1), "name them x, y, z and density");
}

}  // namespace fpk::test
