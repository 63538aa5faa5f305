#pragma once

#include <deque>
#include <span>
#include <vector>

#include "linear/lattice.hpp"

namespace fpk {

/// A matrix on several fields at all time levels of a lattice. Nodes are tied only within a level,
/// and levels only within a node and a field. Each kind of entry is an array in which the levels of
/// a row's place lie side by side, so that all loops run along time.
///
/// A vector is laid out as [place][column][level]. The first columns are the fields of the rows.
/// Any others are coupling values, which follow from the fields in some way that is not local.
class Stencil {
 public:
  static constexpr int longest_lag = 2;

  struct Entry {
    int row;
    int column;
    int stride;     ///< From the row's place to the column's.
    bool temporal;  ///< Part of a derivative in time,
    int lag;        ///< from the row's level to the column's.
    std::vector<double> values;
  };

  Stencil(const Lattice& lattice, int levels, int fields, int columns);

  /// The number of a kind of entry, which starts as zeros if it is new.
  int spatial(int row, int column, int stride) {
    const std::vector<int>& known = numbers_[row * columns_ + column];
    const int number = known.empty() ? -1 : known[stride + reach_];
    return number >= 0 ? number : add_spatial(row, column, stride);
  }
  int temporal(int row, int lag);
  double* line(int entry, int place) {
    return &entries_[entry].values[std::size_t{1} * place * levels_];
  }
  const double* line(const Entry& entry, int place) const {
    return &entry.values[std::size_t{1} * place * levels_];
  }

  void clear();
  /// Ends an assembly: all ranks get the same kinds of entry, and the rows of ghosts are added to
  /// those of their nodes. Collective.
  void complete();
  /// Sets the owned rows of `product`, which has no coupling values. The ghosts of `vector` must be
  /// filled.
  void multiply(std::span<const double> vector, std::span<double> product) const;

  /// The Galerkin product with linear interpolation, in which derivatives in time are lumped. That
  /// makes upwind differences central, so diffusion is added until no jump has a negative rate.
  /// Columns that are not `kept` are left out. Collective.
  void restrict_to(Stencil& coarse, const std::vector<std::vector<Lattice::Parent>>& parents,
                   const std::vector<bool>& kept) const;
  /// How strongly each axis ties a field to itself. Collective.
  Point strengths() const;

  const Lattice& lattice() const { return lattice_; }
  int levels() const { return levels_; }
  int fields() const { return fields_; }
  int columns() const { return columns_; }
  const std::deque<Entry>& entries() const { return entries_; }

 private:
  int add_spatial(int row, int column, int stride);
  int append(Entry entry);
  bool has(int row, int column, int stride) const;
  /// Calls `visit(row, column, offset)` for each kind that there could be, in one order on all
  /// ranks.
  template <class Visitor>
  void for_each_kind(Visitor&& visit) const;
  void make_monotone();
  void multiply_steady(std::span<const double> vector, std::span<double> product) const;

  const Lattice& lattice_;
  int levels_;
  int fields_;
  int columns_;
  int reach_;                              ///< The longest stride.
  std::vector<std::vector<int>> numbers_;  ///< By row and column, and then by stride.
  std::vector<int> temporal_numbers_;
  std::deque<Entry> entries_;
};

/// sum += factor * entries * values.
inline void add_products(double* __restrict sum, double factor, const double* entries,
                         const double* values, int count) {
  for (int n = 0; n < count; ++n) sum[n] += factor * entries[n] * values[n];
}

}  // namespace fpk
