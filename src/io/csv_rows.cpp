#include "io/csv_rows.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <regex>
#include <set>
#include <utility>

#include "io/text.hpp"
#include "parallel/error.hpp"

namespace fpk {
namespace {

constexpr const char* without_labels =
    "; with pandas, save a matrix with index=False and header=False, or name the columns x, y, z "
    "and density";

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

std::vector<std::string> cells_of(const std::string& line, char separator,
                                  std::size_t most = text::longest_line) {
  std::vector<std::string> cells(1);
  bool quoted = false;
  for (const char c : line) {
    if (c == '"') {
      quoted = !quoted;
    } else if (c != separator || quoted) {
      cells.back() += c;
    } else if (separator != ' ' || !cells.back().empty()) {
      if (cells.size() == most) break;
      cells.emplace_back();
    }
  }
  for (std::string& cell : cells) cell = text::trimmed(cell);
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
  return cells;
}

std::optional<double> parse(std::string cell) {
  std::ranges::replace(cell, ',', '.');
  return text::number(cell);
}

bool is_letter(char c) { return c >= 'a' && c <= 'z'; }

/// Spreadsheets write their errors as a '#' and capitals, in any language: #N/A, #WERT!, #NV.
bool may_be_error(const std::string& cell) {
  return cell.size() > 2 && cell[0] == '#' &&
         ((cell[1] >= 'A' && cell[1] <= 'Z') || (cell[1] & 0x80) != 0) &&
         cell.find(' ') == std::string::npos && std::ranges::none_of(cell, is_letter);
}

bool is_error(const std::string& cell) {
  return may_be_error(cell) && cell.find_first_of("/!?") != std::string::npos;
}

bool is_figure(const std::string& cell) {
  static const std::set<std::string> not_finite{"nan", "-nan", "inf", "+inf", "-inf"};
  if (not_finite.contains(text::lowered(cell)) || is_error(cell)) return true;
  return cell.find_first_of("0123456789") != std::string::npos &&
         (parse(cell) || std::ranges::none_of(text::lowered(cell), is_letter));
}

/// Where spaces separate them, a unit in brackets is no column.
std::vector<std::string> names_of(const std::string& header) {
  const char separator = separator_of(header);
  std::string bare;
  int depth = 0;
  for (const char c : header) {
    depth += c == '(' || c == '[' ? 1 : 0;
    if (depth == 0 || separator != ' ') bare += c;
    depth -= depth > 0 && (c == ')' || c == ']') ? 1 : 0;
  }
  return cells_of(bare, separator);
}

/// Finds out whether the commas in the numbers of a text can only be decimal marks.
class Marks {
 public:
  void note(const std::string& cell, int line) {
    static const std::regex grouped(R"([+-]?[1-9]\d{0,2},\d{3})");
    points_ = points_ || cell.find('.') != std::string::npos;
    if (cell.find(',') == std::string::npos) {
      whole_numbers_ = true;
    } else if (decimal_commas_ || !std::regex_match(cell, grouped)) {
      decimal_commas_ = true;
    } else if (grouped_line_ == 0) {
      grouped_line_ = line;
    }
  }
  bool are_mixed() const { return points_ && (decimal_commas_ || grouped_line_ > 0); }
  /// The first line with a comma that may mark thousands, or 0.
  int doubtful_line() const { return whole_numbers_ && !decimal_commas_ ? grouped_line_ : 0; }

 private:
  bool points_ = false;
  bool whole_numbers_ = false;
  bool decimal_commas_ = false;
  int grouped_line_ = 0;
};

/// Finds out whether the first row or column of a matrix counts 0, 1, 2, as labels do.
class Labels {
 public:
  void note(const std::string& row, const std::vector<std::string>& cells) {
    int column = 0;
    const auto counts = [&](const std::string& cell) { return cell == std::to_string(column++); };
    if (rows_ == 0) counts_columns_ = std::ranges::all_of(cells, counts);
    has_decimals_ = has_decimals_ && (rows_ == 0 || row.find_first_of(".eE") != std::string::npos);
    counts_rows_ = counts_rows_ && cells[0] == std::to_string(rows_);
    ++rows_;
  }
  /// "row", "column" or null.
  const char* found(int dimension) const {
    if (rows_ < 2) return nullptr;
    if (counts_columns_ && (dimension > 1 || has_decimals_)) return "row";
    return counts_rows_ && dimension > 1 ? "column" : nullptr;
  }

 private:
  int rows_ = 0;
  bool counts_columns_ = false;
  bool counts_rows_ = true;
  bool has_decimals_ = true;  ///< In each row but the first.
};

}  // namespace

CsvRows::CsvRows(OpenText open, std::string source, const Box& box)
    : open_(std::move(open)),
      source_(std::move(source)),
      dimension_(box.dimension()),
      axes_(box.names),
      columns_(dimension_ + 1) {
  std::iota(columns_.begin(), columns_.end(), 0);
  std::string last;
  text::for_each_line(*open_(), source_, [&](const std::string& given, int /*line*/) {
    std::string row = text::trimmed(given);
    if (!row.starts_with('#') && row.find_first_of("0123456789") != std::string::npos &&
        (last.empty() || parse(row.substr(0, row.find_first_of(" ,;\t"))) ||
         separator_of(row) != ' '))
      last = std::move(row);
  });
  separator_ = separator_of(last);
  last_width_ = cells_of(last, separator_).size();
  find_start();
  const bool is_list = dimension_ == 1 && width_ == 1;
  matrix_ =
      header_width_ == 0 &&
      (is_list || (dimension_ < 3 && width_ > dimension_ + 1 && !headed_ && !has_coordinates()));
}

/// A word in capitals is an error only where a row is whole with it.
bool CsvRows::is_comment(const std::string& row) const {
  if (!row.starts_with('#')) return false;
  const Cells cells = cells_of(row, separator_);
  const auto is_value = [](const std::string& cell) {
    return may_be_error(cell) || is_figure(cell);
  };
  const bool is_whole = cells.size() == last_width_ && std::ranges::all_of(cells, is_value);
  return !is_error(cells[0]) && !(may_be_error(cells[0]) && is_whole);
}

void CsvRows::refuse(int line, const std::string& why) const {
  throw InputError(fmt::format("{}:{}: {}", source_, line, why));
}

void CsvRows::for_each_row(
    const std::function<void(const std::string& row, int line)>& visit) const {
  text::for_each_line(*open_(), source_, [&](const std::string& given, int line) {
    const std::string row = text::trimmed(given);
    if (line >= first_line_ && !row.empty() && !is_comment(row)) visit(row, line);
  });
}

void CsvRows::find_start() {
  std::set<std::ptrdiff_t> widths;
  const std::unique_ptr<std::istream> stream = open_();
  text::for_each_line(*stream, source_, [&](const std::string& given, int line) {
    const std::string row = text::trimmed(given);
    if (first_line_ > 0 || row.empty()) return;
    if (is_comment(row)) return read_header(names_of(text::trimmed(row.substr(1))), line);
    const Cells cells = cells_of(row, separator_);
    if (cells.empty() && hollow_line_ == 0) hollow_line_ = line;
    const auto has_figure = [&](int c) { return c < std::ssize(cells) && is_figure(cells[c]); };
    // Below a title that passed for a wide header, the rows have no further columns.
    const bool narrow =
        std::ssize(cells) == dimension_ + 1 && std::ranges::any_of(cells, is_figure);
    if (!row.starts_with('#') && !narrow && std::ranges::none_of(columns_, has_figure)) {
      widths.insert(std::ssize(cells));
      return read_header(names_of(row), line);
    }
    first_line_ = line;
    stream->setstate(std::ios::eofbit);
    width_ = static_cast<int>(cells.size());
    headed_ = widths.contains(width_);
    if (narrow && std::ranges::max(columns_) > dimension_ && !row.ends_with(separator_)) {
      std::iota(columns_.begin(), columns_.end(), 0);
      header_width_ = 0;
    }
  });
  if (first_line_ == 0) {
    throw InputError(
        source_ + " needs rows of numbers; separate values by commas, semicolons, tabs or spaces");
  }
}

/// Columns called x, y, z and density are those, wherever they stand. The rest keep their order.
/// There may be more columns if all axes are named, and it is clear which holds the density.
void CsvRows::read_header(const Cells& cells, int line) {
  const bool wide = std::ssize(cells) > dimension_ + 1;
  if (std::ssize(cells) <= dimension_) return;
  std::vector<int> columns(dimension_ + 1, -1);
  std::vector<int> others;
  for (int c = 0; c < std::ssize(cells); ++c) {
    std::string name = text::lowered(cells[c].substr(0, cells[c].find_first_of(" ([")));
    if (name.ends_with("\uFFFD")) name.resize(name.size() - 3);  // Latin-1's no-break space.
    const int axis =
        static_cast<int>(std::ranges::find(axes_, name, text::lowered) - axes_.begin());
    if (name == "density" && columns[dimension_] < 0) {
      columns[dimension_] = c;
    } else if (axis >= dimension_) {
      if (!wide || !name.empty()) others.push_back(c);
    } else if (std::exchange(columns[axis], c) >= 0) {
      if (!wide) refuse(line, fmt::format("two columns are called {}; rename one", name));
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

/// Whether wide rows could be points with further columns, and perhaps an index before them.
bool CsvRows::has_coordinates() const {
  std::array<std::set<std::string>, 3> distinct;
  std::array<std::set<std::string>, 2> pairs;
  std::size_t rows = 0;
  for_each_row([&](const std::string& row, int /*line*/) {
    Cells cells = cells_of(row, separator_, 3);
    if (cells.empty() && cells_of(row, separator_).empty()) return;
    cells.resize(3);
    for (int c = 0; c < 3; ++c) distinct[c].insert(cells[c]);
    for (int c = 0; c < 2; ++c) pairs[c].insert(cells[c] + ' ' + cells[c + 1]);
    ++rows;
  });
  if (dimension_ == 1 || rows == 1) return (dimension_ == 1) == (rows > 1);
  // Some points may be missing or doubled.
  const auto fill_a_grid = [&](int c) {
    const auto repeats = [&](int k) {
      return distinct[k].size() > 1 && 2 * distinct[k].size() <= rows + 1;
    };
    return 10 * pairs[c].size() >= 9 * rows && repeats(c) && repeats(c + 1);
  };
  return fill_a_grid(0) || fill_a_grid(1);
}

void CsvRows::read(const Visitor& visit) const {
  const int needed = matrix_ ? width_ : std::ranges::max(columns_) + 1;
  Marks marks;
  std::vector<double> values(matrix_ ? width_ : dimension_ + 1);
  Labels labels;
  int hollow = hollow_line_;
  for_each_row([&](const std::string& row, int line) {
    const Cells cells = cells_of(row, separator_);
    if (cells.empty() && hollow == 0) hollow = line;
    if (cells.empty()) return;
    // A row or a column more or less would move all others, since a matrix has no coordinates.
    if (matrix_ && hollow > 0) {
      refuse(hollow,
             "the row has only empty cells; fill them in, with 0 where there is no mass, or remove "
             "the line");
    }
    if (matrix_) labels.note(row, cells);
    if (row.starts_with('#') && (matrix_ || std::ranges::count(columns_, 0) > 0)) {
      refuse(line, text::cited(cells[0]) +
                       " looks like a spreadsheet's error; mend the row, or start a comment with "
                       "'# '");
    }
    const char* title = line == first_line_ ? ". If the line is a title, start it with '#'" : "";
    if (line == first_line_ && header_width_ == 0 && cells[0].empty() && cells[1] == "0")
      refuse(line, std::string("the row looks like a header of numbers") + without_labels);
    if (std::ssize(cells) < needed && row.ends_with(separator_))
      refuse(line, "the row ends with an empty cell; fill it in, with 0 where there is no mass");
    if (matrix_ && std::ssize(cells) != needed) {
      refuse(line, fmt::format("the row has {} values, but that on line {} has {}; make them "
                               "agree, or start a title with '#'",
                               cells.size(), first_line_, width_));
    }
    if (std::ssize(cells) < needed || std::ssize(cells) > std::max(needed, header_width_)) {
      refuse(line,
             fmt::format(
                 "the row has {} values, but a {}-dimensional density needs {}: its coordinates, "
                 "then the density. With more columns, name them x, y, z and density in a header. "
                 "With "
                 "decimal commas, separate values by semicolons{}",
                 cells.size(), dimension_, dimension_ + 1, title));
    }
    for (int k = 0; k < std::ssize(values); ++k) {
      const std::string& cell = cells[matrix_ ? k : columns_[k]];
      values[k] = parse(cell).value_or(NAN);
      if (!std::isfinite(values[k]))
        refuse(line, text::cited(cell) + " is not a finite number; mend or remove the row" + title);
      if (values[k] < 0 && (matrix_ || k == dimension_))
        refuse(line, fmt::format("the density is {}; it must not be negative", values[k]));
      marks.note(cell, line);
    }
    if (marks.are_mixed()) {
      refuse(line,
             "numbers have both commas and points, so one may separate thousands; use one decimal "
             "mark only");
    }
    visit(values, line);
  });
  if (const char* counting = labels.found(dimension_)) {
    refuse(first_line_,
           fmt::format(
               "the first {} counts from 0, as labels would{}. If it holds densities, write 0.0",
               counting, without_labels));
  }
  if (separator_ == ';' || marks.doubtful_line() == 0) return;
  refuse(marks.doubtful_line(),
         "a comma before three digits may mark decimals or thousands; save the numbers without "
         "separators of thousands, or with decimal points");
}

}  // namespace fpk
