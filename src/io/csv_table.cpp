#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <set>
#include <span>

#include "grid/geometry.hpp"
#include "io/csv_rows.hpp"
#include "parallel/error.hpp"

namespace fpk {
namespace {

/// The distinct coordinates of a table.
struct Lattice {
  std::array<std::vector<double>, 3> positions;
  Block cells{{0, 0, 0}, {1, 1, 1}};

  Index cell_of(const Point& point) const {
    Index cell{};
    for (int a = 0; a < 3; ++a) {
      const std::vector<double>& along = positions[a];
      cell[a] =
          static_cast<int>(std::lower_bound(along.begin(), along.end(), point[a]) - along.begin());
    }
    return cell;
  }
};

/// In 1D it is one row or one column.
Array matrix_of(const CsvRows& rows, const std::string& source, int dimension) {
  std::uint64_t height = 0;
  std::uint64_t width = 0;
  rows.read([&](const std::vector<double>& values, int /*line*/) {
    ++height;
    width = values.size();
  });
  const auto read = [rows, dimension](Index begin, Index end) {
    const Block window{begin, end};
    std::vector<double> found(window.size());
    Index cell{};
    rows.read([&](const std::vector<double>& values, int /*line*/) {
      for (const double value : values) {
        if (window.contains(cell)) found[window.offset(cell)] = value;
        ++cell[0];
      }
      if (dimension == 2) cell = {0, cell[1] + 1, 0};
    });
    return found;
  };
  return {.source = source,
          .shape = dimension == 1 ? std::vector{height * width} : std::vector{height, width},
          .read = read};
}

Array points_of(const CsvRows& rows, const std::string& source, int dimension) {
  const auto read = [rows, dimension](const auto& visit) {
    rows.read([&](const std::vector<double>& values, int line) {
      Point point{};
      std::copy_n(values.begin(), dimension, point.begin());
      visit(point, values.back(), line);
    });
  };
  std::array<std::set<double>, 3> distinct;
  double points = 0;
  read([&](const Point& point, double /*density*/, int /*line*/) {
    for (int a = 0; a < 3; ++a) distinct[a].insert(point[a]);
    ++points;
  });
  Array array{source};
  Lattice lattice;
  double cells = 1;
  for (int a = 0; a < dimension; ++a) {
    if (distinct[a].size() < 2) {
      throw InputError(fmt::format("{} needs rows of numbers with at least two values of {}",
                                   source, axis_names[a]));
    }
    lattice.positions[a].assign(distinct[a].begin(), distinct[a].end());
    lattice.cells.end[a] = static_cast<int>(distinct[a].size());
    array.shape.insert(array.shape.begin(), distinct[a].size());
    cells *= lattice.cells.end[a];
  }
  if (points < cells) {
    throw InputError(fmt::format(
        "{} has {} rows, but its coordinates span a grid of {} points; give every point "
        "a row, with 0 where there is no mass",
        source, points, fmt::join(std::span(lattice.cells.end).first(dimension), " x ")));
  }
  std::vector<bool> seen(lattice.cells.size());
  read([&](const Point& point, double /*density*/, int line) {
    const std::ptrdiff_t place = lattice.cells.offset(lattice.cell_of(point));
    if (seen.at(place)) {
      throw InputError(fmt::format("{}:{}: the point {} has a row already; keep one of them",
                                   source, line, describe(point, dimension)));
    }
    seen[place] = true;
  });
  array.positions = lattice.positions;
  array.read = [read, lattice](Index begin, Index end) {
    const Block window{begin, end};
    std::vector<double> values(window.size());
    read([&](const Point& point, double density, int /*line*/) {
      const Index cell = lattice.cell_of(point);
      if (window.contains(cell)) values[window.offset(cell)] = density;
    });
    return values;
  };
  return array;
}

}  // namespace

Array csv_array(const OpenText& open, const std::string& source, int dimension) {
  const CsvRows rows(open, source, dimension);
  return rows.is_matrix() ? matrix_of(rows, source, dimension) : points_of(rows, source, dimension);
}

}  // namespace fpk
