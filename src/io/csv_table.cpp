#include <fmt/format.h>

#include <cmath>
#include <regex>
#include <set>
#include <span>

#include "grid/geometry.hpp"
#include "io/tables.hpp"
#include "io/text.hpp"
#include "parallel/error.hpp"

namespace fpk {
namespace {

/// Lines of titles and headers that may stand above the numbers.
constexpr int longest_preamble = 100;

/// The separator of a line: the first that it has outside quotes, of semicolon, tab, comma, space.
char separator_of(const std::string& line) {
  std::string bare;
  bool quoted = false;
  for (const char c : line) {
    if (c == '"') quoted = !quoted;
    if (!quoted) bare += c;
  }
  for (const char separator : {';', '\t'}) {
    if (bare.find(separator) != std::string::npos) return separator;
  }
  // In numbers that only spaces part, as in 0,5 1,25, the commas are decimal.
  const bool spaced = bare.find_first_not_of("0123456789,eE+- ") == std::string::npos &&
                      bare.find(' ') != std::string::npos && bare.find(", ") == std::string::npos &&
                      bare.find(" ,") == std::string::npos;
  return bare.find(',') != std::string::npos && !spaced ? ',' : ' ';
}

std::vector<std::string> cells_of(const std::string& line, char separator) {
  std::vector<std::string> cells(1);
  bool quoted = false;
  for (const char c : line) {
    if (c == '"') {
      quoted = !quoted;
    } else if (c != separator || quoted) {
      cells.back() += c;
    } else if (separator != ' ' || !cells.back().empty()) {
      cells.emplace_back();
    }
  }
  for (std::string& cell : cells) cell = text::trimmed(cell);
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
  return cells;
}

/// Turns lines into points with a density.
class RowReader {
 public:
  using Visitor = std::function<void(const Point&, double density, int line)>;

  RowReader(const std::string& source, int dimension) : source_(source), dimension_(dimension) {}

  void read(std::istream& stream, const Visitor& visit) {
    text::for_each_line(stream, source_, [&](const std::string& given, int line) {
      line_ = line;
      const std::string row = text::trimmed(given);
      const std::vector<std::string> cells =
          cells_of(row, separator_ != 0 ? separator_ : separator_of(row));
      if (cells.empty() || (separator_ != 0 && row.starts_with('#'))) return;
      if (separator_ == 0 && !starts_data(row, cells)) return;
      if (std::ssize(cells) <= last_column() && row.ends_with(separator_)) {
        refuse("the row ends with an empty cell; fill it in, with 0 where there is no mass");
      }
      if (std::ssize(cells) <= last_column() ||
          std::ssize(cells) > std::max(dimension_ + 1, header_width_)) {
        refuse(fmt::format(
            "the row has {} values, but a {}-dimensional density needs {}: its coordinates, "
            "then the density. With more columns, name them x, y, z and density in a header. With "
            "decimal commas, separate values by semicolons",
            cells.size(), dimension_, dimension_ + 1));
      }
      Point point{};
      for (int a = 0; a < dimension_; ++a) point[a] = value(cells[columns_[a]]);
      const double density = value(cells[columns_[dimension_]]);
      if (density < 0) refuse(fmt::format("the density is {}; it must not be negative", density));
      visit(point, density, line);
    });
    if (separator_ == ';' || !whole_numbers_ || decimal_commas_ || grouped_line_ == 0) return;
    line_ = grouped_line_;
    refuse(
        "a comma before three digits may mark decimals or thousands; save the numbers without "
        "separators of thousands, or with decimal points");
  }

 private:
  [[noreturn]] void refuse(const std::string& why) const {
    throw InputError(fmt::format("{}:{}: {}", source_, line_, why));
  }

  int last_column() const {
    return *std::max_element(columns_.begin(), columns_.begin() + dimension_ + 1);
  }

  static std::optional<double> parse(std::string cell) {
    std::replace(cell.begin(), cell.end(), ',', '.');
    return text::number(cell);
  }

  double value(const std::string& cell) {
    const std::optional<double> number = parse(cell);
    if (!number || !std::isfinite(*number))
      refuse(text::cited(cell) + " is not a finite number; mend or remove the row");
    commas_ = commas_ || cell.find(',') != std::string::npos;
    points_ = points_ || cell.find('.') != std::string::npos;
    static const std::regex grouped(R"([+-]?[1-9]\d{0,2},\d{3})");
    if (cell.find(',') == std::string::npos) {
      whole_numbers_ = true;
    } else if (decimal_commas_ || !std::regex_match(cell, grouped)) {
      decimal_commas_ = true;
    } else if (grouped_line_ == 0) {
      grouped_line_ = line_;
    }
    if (commas_ && points_) {
      refuse(
          "numbers have both commas and points, so one may separate thousands; use one decimal "
          "mark only");
    }
    return *number;
  }

  /// A mistyped or missing number, unlike a word of a title.
  static bool damaged(const std::string& cell) {
    static const std::set<std::string> missing{"na", "n/a", "#n/a", "null", "-", "?"};
    const auto digits = std::ranges::count_if(cell, [](char c) { return c >= '0' && c <= '9'; });
    const auto marks = std::ranges::count_if(cell, [](char c) { return c == '.' || c == ','; });
    return missing.contains(text::lowered(cell)) ||
           (digits > 0 && marks > 0 && digits + marks + 1 == std::ssize(cell));
  }

  /// A line of numbers is data, and so is one with separators that starts with a number. Any before
  /// it is a title or header.
  bool starts_data(const std::string& row, const std::vector<std::string>& cells) {
    const bool numbers =
        std::ranges::all_of(cells,
                            [&](const std::string& cell) {
                              return parse(cell) ||
                                     (damaged(cell) && std::ssize(cells) == dimension_ + 1);
                            }) &&
        std::ranges::any_of(cells, [](const std::string& cell) { return parse(cell).has_value(); });
    const char separator = separator_of(row);
    // Below a header, a row may start with a label or a spoilt cell.
    const bool headed = header_width_ > 0 && cells.size() > 2 && parse(cells[1]) && parse(cells[2]);
    if (!row.starts_with('#') && (numbers || headed || (separator != ' ' && parse(cells[0])))) {
      separator_ = separator;
      if (std::ssize(cells) == dimension_ + 1 && last_column() > dimension_) {
        columns_ = {0, 1, 2, 3};  // What passed for a wide header was a title.
        header_width_ = 0;
      }
      return true;
    }
    if (++preamble_ > longest_preamble) {
      refuse(
          "no row of numbers has come yet; separate values by commas, semicolons, tabs or spaces");
    }
    read_header(row.starts_with('#') ? cells_of(text::trimmed(row.substr(1)), separator) : cells);
    return false;
  }

  /// Columns called x, y, z and density are those, wherever they stand. The rest keep their order.
  /// There may be more columns if all axes are named, and it is clear which holds the density.
  void read_header(const std::vector<std::string>& cells) {
    const bool wide = std::ssize(cells) > dimension_ + 1;
    if (std::ssize(cells) <= dimension_) return;
    std::array<int, 4> columns{-1, -1, -1, -1};
    std::vector<int> others;
    for (int c = 0; c < std::ssize(cells); ++c) {
      const std::string name = text::lowered(cells[c].substr(0, cells[c].find_first_of(" ([")));
      const int axis = name.size() == 1 ? name[0] - 'x' : -1;
      if (name == "density" && columns[dimension_] < 0) {
        columns[dimension_] = c;
      } else if (axis < 0 || axis >= dimension_) {
        if (!wide || !name.empty()) others.push_back(c);
      } else if (std::exchange(columns[axis], c) >= 0) {
        if (!wide) refuse(fmt::format("two columns are called {}; rename one", name));
        return;
      }
    }
    const auto named =
        std::count_if(columns.begin(), columns.begin() + dimension_, [](int c) { return c >= 0; });
    // A title or a row of units leaves the columns as they are.
    const bool has_density = columns[dimension_] >= 0;
    if (wide ? named < dimension_ || (!has_density && others.size() != 1)
             : named == 0 && !has_density)
      return;
    auto next = others.begin();
    for (int c = 0; c <= dimension_; ++c) columns_[c] = columns[c] >= 0 ? columns[c] : *next++;
    header_width_ = static_cast<int>(cells.size());
  }

  const std::string& source_;
  int dimension_;
  int line_ = 0;
  int preamble_ = 0;
  int header_width_ = 0;  ///< Zero unless a header names an axis.
  char separator_ = 0;
  std::array<int, 4> columns_{0, 1, 2, 3};
  bool commas_ = false;
  bool points_ = false;
  bool whole_numbers_ = false;
  bool decimal_commas_ = false;  ///< Whether a comma has come that cannot mark thousands.
  int grouped_line_ = 0;         ///< The first with a comma that can.
};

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

}  // namespace

Table csv_table(const OpenText& open, const std::string& source, const Box& box) {
  const int dimension = box.dimension();
  const auto read = [open, source, dimension](const RowReader::Visitor& visit) {
    RowReader(source, dimension).read(*open(), visit);
  };
  std::array<std::set<double>, 3> distinct;
  double rows = 0;
  read([&](const Point& point, double /*density*/, int /*line*/) {
    for (int a = 0; a < 3; ++a) distinct[a].insert(point[a]);
    ++rows;
  });
  Table table;
  Lattice lattice;
  double cells = 1;
  for (int a = 0; a < dimension; ++a) {
    if (distinct[a].size() < 2) {
      throw InputError(fmt::format("{} needs rows of numbers with at least two values of {}",
                                   source, axis_names[a]));
    }
    lattice.positions[a].assign(distinct[a].begin(), distinct[a].end());
    lattice.cells.end[a] = static_cast<int>(distinct[a].size());
    table.edges.push_back(edges_around(lattice.positions[a], box.axes[a]));
    cells *= lattice.cells.end[a];
  }
  if (rows < cells) {
    throw InputError(fmt::format(
        "{} has {} rows, but its coordinates span a grid of {} points; give every point "
        "a row, with 0 where there is no mass",
        source, rows, fmt::join(std::span(lattice.cells.end).first(dimension), " x ")));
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
  table.read = [read, lattice](Index begin, Index end) {
    const Block window{begin, end};
    std::vector<double> values(window.size());
    read([&](const Point& point, double density, int /*line*/) {
      const Index cell = lattice.cell_of(point);
      if (window.contains(cell)) values[window.offset(cell)] = density;
    });
    return values;
  };
  return table;
}

}  // namespace fpk
