#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <map>
#include <random>
#include <span>

#include "grid/geometry.hpp"
#include "io/csv_rows.hpp"
#include "parallel/error.hpp"

namespace fpk {
namespace {

/// The distinct coordinates of a table.
struct Lattice {
  std::array<std::vector<double>, max_axes> positions;
  Block cells = Block::of({});

  Index cell_of(const Point& point) const {
    Index cell{};
    for (int a = 0; a < max_axes; ++a) {
      const std::vector<double>& along = positions[a];
      cell[a] =
          static_cast<int>(std::lower_bound(along.begin(), along.end(), point[a]) - along.begin());
    }
    return cell;
  }
};

/// Has `parse` give a margin around each window, and keeps that: the windows that a rank asks for
/// on other grids differ only at their rims.
template <class Parse>
decltype(Table::read) remembered(const Block& whole, Parse parse) {
  using Part = std::pair<Block, std::vector<double>>;
  return [whole, parse, parts = std::make_shared<std::vector<Part>>()](Index begin, Index end) {
    const Block window{begin, end};
    auto part = std::ranges::find_if(
        *parts, [&](const Part& kept) { return kept.first.intersection(window) == window; });
    if (part == parts->end()) {
      Index margin{};
      for (int a = 0; a < max_axes; ++a) margin[a] = 2 + whole.extent(a) / 32;
      const Block wider = window.grown(margin).intersection(whole);
      part = parts->emplace(part, wider, parse(wider));
    }
    std::vector<double> values;
    values.reserve(window.size());
    for_each_node(window, [&](const Index& cell) {
      values.push_back(part->second[part->first.offset(cell)]);
    });
    return values;
  };
}

/// In 1D it is one row or one column.
Array matrix_of(const CsvRows& rows, const std::string& source, int dimension) {
  std::uint64_t height = 0;
  std::uint64_t width = 0;
  rows.read([&](const std::vector<double>& values, int /*line*/) {
    ++height;
    width = values.size();
  });
  const auto parse = [rows, dimension](const Block& window) {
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
  std::vector shape{height, width};
  if (dimension == 1) shape = {height * width};
  Block whole = Block::of({});
  std::copy(shape.rbegin(), shape.rend(), whole.end.begin());
  return {.source = source, .shape = shape, .read = remembered(whole, parse)};
}

Array points_of(const CsvRows& rows, const std::string& source, const Box& box) {
  const int dimension = box.dimension();
  const auto read = [rows, dimension](const auto& visit) {
    rows.read([&](const std::vector<double>& values, int line) {
      Point point{};
      std::copy_n(values.begin(), dimension, point.begin());
      visit(point, values.back(), line);
    });
  };
  // Each coordinate gets a random mark, and each row the product of its marks. If the rows fill the
  // grid once, they sum to the product of the axes' sums, so no rank needs a list of them.
  std::array<std::map<double, std::uint64_t>, max_axes> distinct;
  std::mt19937_64 random;
  std::uint64_t of_rows = 0;
  std::uint64_t of_grid = 1;
  double points = 0;
  read([&](const Point& point, double /*density*/, int /*line*/) {
    std::uint64_t mark = 1;
    for (int a = 0; a < dimension; ++a)
      mark *= distinct[a].try_emplace(point[a], random() | 1U).first->second;
    of_rows += mark;
    ++points;
  });
  Array array{source};
  Lattice lattice;
  double cells = 1;
  for (int a = 0; a < dimension; ++a) {
    if (distinct[a].size() < 2) {
      throw InputError(fmt::format("{} needs rows of numbers with at least two values of {}",
                                   source, box.names[a]));
    }
    std::uint64_t of_axis = 0;
    for (const auto& [position, mark] : distinct[a]) {
      lattice.positions[a].push_back(position);
      of_axis += mark;
    }
    of_grid *= of_axis;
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
  if (of_rows != of_grid) {
    std::vector<bool> seen(lattice.cells.size());
    read([&](const Point& point, double /*density*/, int line) {
      const std::ptrdiff_t place = lattice.cells.offset(lattice.cell_of(point));
      if (seen.at(place)) {
        throw InputError(fmt::format("{}:{}: the point {} has a row already; keep one of them",
                                     source, line, describe(point, box)));
      }
      seen[place] = true;
    });
  }
  array.positions = lattice.positions;
  array.read = remembered(lattice.cells, [read, lattice](const Block& window) {
    std::vector<double> values(window.size());
    read([&](const Point& point, double density, int /*line*/) {
      const Index cell = lattice.cell_of(point);
      if (window.contains(cell)) values[window.offset(cell)] = density;
    });
    return values;
  });
  return array;
}

}  // namespace

Array csv_array(const OpenText& open, const std::string& source, const Box& box) {
  const CsvRows rows(open, source, box);
  return rows.is_matrix() ? matrix_of(rows, source, box.dimension()) : points_of(rows, source, box);
}

}  // namespace fpk
