#include "casefile/case.hpp"

#include <sstream>

#include "casefile/values.hpp"
#include "cli/run_options.hpp"
#include "expression/derivative.hpp"
#include "expression/expression.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

const std::string start = "lower = -1 -1\nupper = 1 1\n[population.m]\ninitial = 1\n";

Problem problem_of(const std::string& text) {
  std::istringstream stream(text);
  Document document = Document::parse(stream, "case.ini");
  return Case(document, {}, run_options::keys()).problem;
}

std::string error(const std::string& text) {
  return error_of([&] { problem_of(text); });
}

std::string repeated(const std::string& text, int count) {
  std::string all;
  for (int i = 0; i < count; ++i) all += text;
  return all;
}

}  // namespace

TEST(Case, FormulasAgreeWithCompiledCode) {
  const std::vector<std::pair<std::string, double (*)(double, double)>> formulas{
      {"-x^2 + 2^-1 - 2^3^2", [](double x, double) { return -x * x + 0.5 - 512; }},
      {"x**3 * y^4 / (1 + x*x)",
       [](double x, double y) { return std::pow(x, 3) * std::pow(y, 4) / (1 + x * x); }},
      {"3 - 2*x + x*0.5 - (1 - x)*4", [](double x, double) { return 2.5 * x - 1; }},
      {"x < 0 ? (y > 0.3 ? 1 : 2) : x >= y || y == 0.25 ? sqrt(x) : 4",
       [](double x, double y) { return x < 0 ? 2 : (y == 0.25 ? std::sqrt(x) : 4); }},
      {"max(x, y, 0.1) + min(x, 0) + abs(x)",
       [](double x, double y) {
         return std::max({x, y, 0.1}) + std::min(x, 0.0) + std::abs(x);
       }},
      {"log(2 + x) * sin(pi * x) + exp(-1e-1 * y)",
       [](double x, double y) { return std::log(2 + x) * std::sin(pi * x) + std::exp(-0.1 * y); }},
      {"(0.5 && 1) + (x > 0 && 0.5) + (0.25 || 0)",
       [](double x, double) { return x > 0 ? 3.0 : 2.0; }},
      {"mod(x, 0.3) + floor(x) + atan2(y, x)",
       [](double x, double y) {
         return x - 0.3 * std::floor(x / 0.3) + std::floor(x) + std::atan2(y, x);
       }},
      {"erfc(x) + gamma(2 + x) * sech(\u03c0 * y) + asinh(-1e8)",
       [](double x, double y) {
         return std::erfc(x) + std::tgamma(2 + x) / std::cosh(pi * y) - std::log(2e8);
       }},
      {"heaviside(x) + heaviside(x, 3) + clip(x, -y, 0.5)",
       [](double x, double y) {
         return (x == 0 ? 3.5 : (x > 0 ? 2 : 0)) + std::clamp(x, -y, 0.5);
       }},
      {"not x < 0.5 or x < 0 and not (x < -0.5 or y > 1)",
       [](double x, double) { return x >= 0.5 || (x < 0 && x >= -0.5) ? 1.0 : 0.0; }},
      {"2 * (not not x) - exp(-y) * 2^y",
       [](double x, double y) { return (x != 0 ? 2 : 0) - std::exp(-y) * std::exp2(y); }},
      {"rate * (x - 1)^2", [](double x, double) { return 7 * (x - 1) * (x - 1); }}};
  std::vector<double> x(700);
  for (int i = 0; i < 700; ++i) x[i] = std::sin(i);
  for (const auto& [text, function] : formulas) {
    const Coefficient compiled =
        formula::compile({"f", text}, {{{"rate", 7}}, {{"x", input::x}, {"y", input::y}}});
    std::vector<double> found(x.size());
    std::vector<double> expected = x;
    along_lines(compiled)(x.data(), {0, 0.25}, found.data(), 700);
    for (double& value : expected) value = function(value, 0.25);
    EXPECT_LT(distance(found, expected), 1e-12) << text;
  }
}

TEST(Case, FormulasRoundAsTheyAreWrittenAndHideNoNaN) {
  const auto at = [](const char* text, double x) {
    double found = 0;
    along_lines(formula::compile({"f", text}, {{}, {{"x", input::x}}}))(&x, {}, &found, 1);
    return found;
  };
  EXPECT_EQ(at("sqrt((3 - x) / 10)", 3), 0);
  EXPECT_EQ(at("(x + 1e16) - 1e16", 0.5), 0);
  EXPECT_EQ(at("rint(x) + rint(x + 1)", 2.5), 6);
  EXPECT_EQ(at("avg(x, 1, 2) + sum(x) - -2^-x * 4 + +ln(x / 3)", 3), 5.5);
  for (const char* text : {"max(0, sqrt(x))", "max(sqrt(x), 0)", "min(1, 0, sqrt(x))",
                           "clip(sqrt(x), 0, 1)", "sign(sqrt(x))", "heaviside(sqrt(x))"})
    EXPECT_TRUE(std::isnan(at(text, -1))) << text;
  EXPECT_EQ(at("x > 0 ? sqrt(x) : 0", -1), 0);
}

TEST(Case, ComparisonsSayByHowMuchTheyHold) {
  const auto margin_of = [](const char* text) {
    return Expression::margin_of(formula::compile({"f", text}, {{}, {{"x", input::x}}}));
  };
  for (const auto& [text, expected] : {std::pair{"x > 0.5", -0.25},
                                       {"2 * x <= 1 + (x < 3)", 1.5},
                                       {"x > 0 and x < 0.375", 0.125},
                                       {"x > 2 or (x > 1 or x < -1) and x < 5", -0.75}}) {
    const double x = 0.25;
    double found = 0;
    along_lines(margin_of(text))(&x, {}, &found, 1);
    EXPECT_EQ(found, expected) << text;
  }
  for (const char* text : {"x", "2 * (x > 0)", "x > 0 and x", "x == 1", "x > 0 ? x < 1 : x > -1"})
    EXPECT_FALSE(margin_of(text)) << text;
}

TEST(Case, AnyOfManyInputsMayVaryAlongARow) {
  constexpr int count = 70;
  Scope scope;
  std::string text = "0";
  for (int k = 0; k < count; ++k) {
    scope.inputs["v" + std::to_string(k)] = {Input::Kind::moment, k};
    text += " + sqrt(v" + std::to_string(k) + ")";
  }
  const Coefficient compiled = formula::compile({"f", text}, scope);
  const std::vector<double> level{1, 1, 1};
  const std::vector<double> rising{1, 4, 9};
  for (int varying = 0; varying < count; ++varying) {
    std::vector<const double*> rows(count, level.data());
    rows[varying] = rising.data();
    std::vector<double> found(3);
    compiled.evaluate(rows.data(), found.data(), 3);
    EXPECT_EQ(found, (std::vector<double>{count, count + 1, count + 2})) << varying;
  }
}

TEST(Case, NoNameIsAWordOfFormulas) {
  for (const std::string name : {"sin", "clip", "erfc", "gamma", "heaviside", "sech", "not"}) {
    for (const std::string& use :
         {"[parameters]\n" + name + " = 1", "[definitions]\n" + name + " = x",
          "\n[population." + name + "]\ninitial = 1", "\ncontrol." + name + ".lower = 0"}) {
      EXPECT_SAYS(error_of([&] { problem_of(start + use); }),
                  "case.ini:6: the name '" + name + "' has a meaning in formulas");
    }
  }
  EXPECT_EQ(problem_of("end-time = gamma(gamma_)\n" + start + "[parameters]\ngamma_ = 4").end_time,
            6);
}

TEST(Case, ListsMayBeWrittenInManyWays) {
  for (const char* text : {"-1 2.5", "-1, 2.5", "[-1,2.5]", "(-1 ,\t2.5)", "{ -1   2.5 }",
                           "-1  5 / 2", "1 - 2, max(1, 2.5)", "-1, 2.5,"}) {
    EXPECT_EQ(values::list({"lower", text}, {}), (std::vector<double>{-1, 2.5})) << text;
  }
  EXPECT_EQ(problem_of("lower = -1,-1\nupper = 1,1\n[population.m]\ninitial = 1")
                .populations[0]
                .box.dimension(),
            2);
  EXPECT_SAYS(error("lower = 0\nupper = 1,5\n[population.m]\ninitial = 1"),
              "case.ini:2: upper has a comma that may be a decimal mark");
  EXPECT_SAYS(error("lower = -0,5\nupper = 0,5\n[population.m]\ninitial = 1"), "decimal mark");
  EXPECT_SAYS(error("lower = -1; -1\n"), "case.ini:1: ';' starts a comment");
}

TEST(Case, DurationsHaveUnitsOrAClock) {
  for (const char* text : {"5400", "90m", "1.5 h", "90:00", "1:30:00", "0-01:30:00"})
    EXPECT_EQ(values::duration({"wall-time", text}), 5400) << text;
  EXPECT_SAYS(error_of([] {
                values::duration({"wall-time", "soon"});
              }),
              "--wall-time must be a duration");
}

TEST(Case, DefinitionsMayComeInAnyOrder) {
  const Problem problem =
      problem_of("end-time = a\n" + start +
                 "drift.x = spread\n[moment.spread]\npopulation = m\nof = (x - z0)^2\n"
                 "[moment.z0]\npopulation = m\nof = x\n[parameters]\na = 2 * b\nb = 3\n");
  EXPECT_EQ(problem.end_time, 6);
  EXPECT_EQ(problem.moments[0].name, "z0");
  EXPECT_EQ(name_of(problem, problem.populations[0].drift[0].inputs().at(0)), "spread");
}

TEST(Case, AFormulaCanBeDifferentiatedByAParameter) {
  const Problem problem = problem_of(
      start +
      "drift.x = a * x^b + c\n[definitions]\nc = exp(b)\n[parameters]\na = d * b\nd = b\nb = 3\n");
  const auto at_two = [](const Coefficient& function) {
    return values_at(function, 1, [](int /*input*/, int /*point*/) { return 2; })[0];
  };
  const Coefficient& drift = problem.populations[0].drift[0];
  EXPECT_EQ(at_two(derivative(drift, "a")), 8);
  EXPECT_NEAR(at_two(derivative(drift, "b")), 6 * 8 + 9 * 8 * std::log(2) + std::exp(3), 1e-13);
  EXPECT_NEAR(at_two(derivative(derivative(drift, input::x), "a")), 12, 1e-13);
  EXPECT_EQ(at_two(derivative(drift, "other")), 0);
}

TEST(Case, EveryMistakeHasItsLineAndAFix) {
  for (
      const auto& [text, message] : std::vector<std::pair<std::string, std::string>>{
          {"difusion = 1", ":5: difusion is not a key of a population; did you mean diffusion?"},
          {"step = 1", ":5: step is a top-level key; move it above"},
          {"Initial = 2", ":5: 'initial' is given twice, here and on line 4"},
          {"[population.m]", ":5: '[population.m]' is given twice"},
          {"[populaton.n]", ":5: [populaton.n] is not a kind of section; did you mean population?"},
          {"potential = speed\n[parameters]\nspeeed = 1",
           ":5: potential uses the unknown name 'speed'; did you mean speeed?"},
          {"potential = sine(x)", ":5: potential uses the unknown function 'sine'; write sin(x)"},
          {"potential = erfi(x)",
           ":5: potential uses the unknown function 'erfi'; the functions are abs"},
          {"potential = sqtr(x)",
           ":5: potential uses the unknown function 'sqtr'; did you mean sqrt?"},
          {"potential = np.exp(x)", ":5: potential has np.exp; write exp, without 'np.'"},
          {"potential = numpy.where(x, 1, 0)", ":5: potential has numpy.where; write c ? a : b"},
          {"potential = x.^2", ":5: potential has '.^'; write ^ without the point, as in x^2"},
          {"potential = -x if x < 0 else 2 * x",
           ":5: potential has 'a if c else b'; write x < 0 ? -x : 2 * x"},
          {"potential = (x < 1) & (y < 1)", ":5: potential has '&'; write and"},
          {"potential = not(x < 1) * y", ":5: potential has a 'not' whose reach is unclear"},
          {"potential = heaviside(x, 0, 1)",
           ":5: potential gives heaviside the wrong number of arguments"},
          {"potential = clip(x, 0)", ":5: potential gives clip the wrong number of arguments"},
          {"potential = g(x)\n[parameters]\ng = 2", ":5: potential has no operator after g"},
          {"potential = m(t - 1)",
           ":5: potential has m(t...), but m takes no arguments. For a delay"},
          {"potential = T - t", ":5: potential uses the unknown name 'T'. For the horizon"},
          {"sigma = 1", ":5: sigma is not a key; for sigma dW write volatility.x.1"},
          {"diffusion = 0,5",
           ":5: diffusion has a comma outside a function's arguments; write decimals with a point"},
          {"potential = exp(0,5 * x)", ":5: potential gives exp the wrong number of arguments"},
          {"potential = x = 1", ":5: potential has '=' in its formula; write =="},
          {"potential = 0 < x < 1", ":5: potential chains comparisons"},
          {"potential = 2 x", ":5: potential has no operator between '2' and 'x'"},
          {"potential = (x", ":5: potential has a '(' that is not closed"},
          {"potential = x +", ":5: potential is not a whole formula"},
          {"potential =", ":5: potential has no value"},
          {"potential: x", ":5: 'potential: x' is not of the form key = value"},
          {"drift.x = z", ":5: population m: drift.x uses z, but m is 2-dimensional"},
          {"drift.z = 1", ":5: population m: drift.z is along an axis"},
          {"boundary.z = absorb", ":5: boundary.z is for an axis"},
          {"boundary = absorbing", ":5: boundary cannot be 'absorbing'; did you mean absorb?"},
          {"mass = x", ":5: mass must be a number"},
          {"discount = 1", ":5: population m: discount applies to players only"},
          {"potential = n\n[population.n]\nlower = 0\nupper = 1\ninitial = 1",
           ":5: population m: potential reads n, which is 1-dimensional"},
          {"[parameters]\na = b\nb = a + 1", ":7: b is circular: a -> b -> a"},
          {"[moment.a]\npopulation = m\nof = a", ":7: of is circular: a -> a"},
          {"[moment.a]\npopulation = M\nof = x",
           ":6: population 'M' is not defined; did you mean m?"},
          {"[moment.a]\npopulation = m\nof = x\nat = x",
           ":8: at may depend on t and parameters only"},
          {"[convolution.c]\npopulation = m\nkernel = t",
           ":7: convolution c: kernel may depend on coordinates"},
          {"[parameters]\nm = 1", ":6: the name 'm' is taken, at case.ini:3"},
          {"[parameters]\nt = 1", ":6: the name 't' has a meaning in formulas"},
          {"[population.n]\ninitial-file = absent.csv",
           ":6: initial-file names absent.csv, which cannot be read"}}) {
    EXPECT_SAYS(error(start + text), "case.ini" + message);
  }
}

TEST(Case, NoKeyTakesANameThatVariesForANumber) {
  const std::string names =
      "[population.n]\ninitial = 1\ncontrol.u.lower = 0\ndrift.x = u\nrunning-cost = u^2\n"
      "[moment.mean]\npopulation = m\nof = x\n[convolution.near]\npopulation = m\nkernel = 1\n"
      "[exit.door]\nwhere = x > 0.9\n[price.p]\nguess = 1\nclears = mean\n"
      "[definitions]\nouter = 2 * inner\ninner = ";
  const auto with = [&](const std::string& line, const std::string& inner) {
    const bool on_top = line.starts_with("end-time") || line.starts_with("cells");
    return error((on_top ? line + "\n" + start : start + line + "\n") + names + inner);
  };
  for (const std::string key :
       {"end-time =", "cells =", "mass =", "smoothing =", "max-speed =", "discount =", "spacing =",
        "lower = -1", "initial-point = 0", "[parameters]\na =", "[price.q]\nclears = 0\nguess =",
        "[price.q]\nclears = 0\nguess = 1\nupper ="}) {
    for (const std::string name : {"x", "t", "m", "u", "mean", "near", "door", "p"}) {
      SCOPED_TRACE(key);
      EXPECT_SAYS(with(key + " outer", name), "parameters; remove outer, which depends on " + name);
    }
  }
  EXPECT_EQ(problem_of(start + "mass = outer\n[definitions]\nouter = 2 * inner\ninner = pi")
                .populations[0]
                .mass,
            2 * pi);
}

TEST(Case, LimitsAreStatedWhenTheyArePassed) {
  EXPECT_EQ(error(start + "potential = " + repeated("(", 100) + "x" + repeated(")", 100)),
            "no error");
  EXPECT_SAYS(error(start + "potential = " + repeated("(", 101) + "x" + repeated(")", 101)),
              "limit of 100");
  EXPECT_EQ(error(start + "potential = x" + repeated("+y", 1999)), "no error");
  EXPECT_SAYS(error(start + "potential = x" + repeated("+y", 2000)), "limit of 4000 characters");
  std::string crowded = start;
  for (int i = 0; i < 100; ++i) crowded += "[population.p" + std::to_string(i) + "]\ninitial = 1\n";
  EXPECT_SAYS(error(crowded), "limit of 100 populations");
}

TEST(Case, ADocumentSurvivesBeingWritten) {
  Document document;
  document.top.set({"output", " a#b; \"c\" "});
  std::istringstream stream(document.text());
  EXPECT_EQ(Document::parse(stream, "settings.ini").top.entries.at(0).value, " a#b; \"c\" ");
}

}  // namespace fpk::test
