#pragma once

#include "io/tables.hpp"

namespace fpk {

/// The rows of numbers in a text.
///
/// Its last row shows what separates cells. The data begin at the first line that has a figure in a
/// column of the coordinates or the density, where a figure is a number or has digits and no
/// letters. From there on, each line is a row or is refused.
class CsvRows {
 public:
  using Visitor = std::function<void(const std::vector<double>& values, int line)>;

  CsvRows(OpenText open, std::string source, const Box& box);

  /// Whether all cells are densities: the rows have no header, and cannot be coordinates and a
  /// density.
  bool is_matrix() const { return matrix_; }

  /// Gives each row's coordinates and density, or all its cells if it is a matrix. Throws
  /// `InputError`.
  void read(const Visitor& visit) const;

 private:
  using Cells = std::vector<std::string>;

  bool is_comment(const std::string& row) const;
  void for_each_row(const std::function<void(const std::string& row, int line)>& visit) const;
  void find_start();
  void read_header(const Cells& cells, int line);
  bool has_coordinates() const;
  [[noreturn]] void refuse(int line, const std::string& why) const;

  OpenText open_;
  std::string source_;
  int dimension_;
  AxisNames axes_;
  char separator_ = ' ';
  std::size_t last_width_ = 0;
  int first_line_ = 0;
  int hollow_line_ = 0;   ///< The first above the rows that has only empty cells, or 0.
  int width_ = 0;         ///< Of the first row.
  int header_width_ = 0;  ///< Zero unless a header names a column.
  bool headed_ = false;   ///< Whether a line above the rows is as wide as they are.
  bool matrix_ = false;
  std::vector<int> columns_;  ///< Of the coordinates, then of the density.
};

}  // namespace fpk
