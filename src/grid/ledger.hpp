#pragma once

#include <algorithm>
#include <array>
#include <span>
#include <vector>

#include "fpk/grid/box.hpp"

namespace fpk {

/// The numbers of the ways by which a population loses mass. A gain is a negative loss.
namespace loss {
inline constexpr int sides = 2 * max_axes;
constexpr int side(int axis, int upper) { return 2 * axis + upper; }
inline constexpr int source = sides;
inline constexpr int death = sides + 1;
inline constexpr int switching = sides + 2;
constexpr int exit(int number) { return sides + 3 + number; }
constexpr bool leads_out(int number) { return number < sides || number >= exit(0); }
}  // namespace loss

using BySide = std::array<double, loss::sides>;

/// A mass, or a rate, for each population and way.
class Ledger {
 public:
  Ledger(std::size_t populations, std::size_t exits)
      : ways_(loss::exit(0) + exits), entries_(populations * ways_) {}

  std::span<double> operator[](std::size_t population) {
    return {&entries_[population * ways_], ways_};
  }
  std::span<const double> operator[](std::size_t population) const {
    return {&entries_[population * ways_], ways_};
  }
  std::vector<double>& entries() { return entries_; }
  const std::vector<double>& entries() const { return entries_; }

  void clear() { std::ranges::fill(entries_, 0); }
  void add(const Ledger& other) {
    for (std::size_t i = 0; i < entries_.size(); ++i) entries_[i] += other.entries_[i];
  }

  /// For each exit, the sum over all populations.
  std::vector<double> by_exit() const {
    std::vector<double> sums(ways_ - loss::exit(0));
    for (std::size_t i = 0; i < entries_.size(); ++i) {
      if (i % ways_ >= loss::exit(0)) sums[i % ways_ - loss::exit(0)] += entries_[i];
    }
    return sums;
  }
  /// The sum over the sides and the exits.
  double outflow(std::size_t population) const {
    double sum = 0;
    for (std::size_t w = 0; w < ways_; ++w)
      sum += loss::leads_out(static_cast<int>(w)) ? (*this)[population][w] : 0;
    return sum;
  }

 private:
  std::size_t ways_;
  std::vector<double> entries_;
};

}  // namespace fpk
