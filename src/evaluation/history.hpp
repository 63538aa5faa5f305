#pragma once

#include <deque>
#include <span>
#include <vector>

#include "grid/archive.hpp"

namespace fpk {

/// A number or a field over time, linear between its entries.
class History {
 public:
  /// A null grid stands for a number.
  explicit History(const Grid* grid) : grid_(grid) {}

  bool empty() const { return entries_.empty(); }
  double last_time() const { return entries_.back().time; }
  std::span<const double> last() const { return entries_.back().values; }

  /// Room for the values at a time later than all others.
  std::span<double> append(double time);

  /// The values at `time`, or at the nearer end if it lies outside.
  void look_up(double time, std::span<double> out) const;

  /// Drops the entries that no lookup between two times needs, but for the last.
  void keep_only(const std::array<double, 2>& times);

  void clear() { entries_.clear(); }
  void archive(Archive& archive, const std::string& name);

 private:
  struct Entry {
    double time;
    std::vector<double> values;
  };

  const Grid* grid_;
  std::deque<Entry> entries_;
  std::vector<double> recycled_;
};

}  // namespace fpk
