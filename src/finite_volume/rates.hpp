#pragma once

#include <span>

#include "rates/jumps.hpp"

namespace fpk {

/// All that changes the masses m of one population at one time: dm/dt = Q'm + source + supplies.
struct Rates {
  /// Consecutive cells within an exit. Whatever else they get leaves at once.
  struct Held {
    std::ptrdiff_t begin;
    std::ptrdiff_t end;
    int way;
    bool moves;
    double mass = 0;  ///< Only a single cell has these.
    double density = 0;

    std::span<double> of(std::span<double> values) const {
      return values.subspan(begin, end - begin);
    }
  };

  Jumps jumps;
  std::vector<double> death = {};  ///< It is part of the leak.
  std::vector<double> source = {};
  std::vector<double> supplies = {};  ///< By outlet.
  std::vector<double> outside = {};   ///< The densities that they come from.
  std::vector<Held> held = {};        ///< In the order of their nodes.

  bool holds(std::ptrdiff_t node) const;

  /// Adds to `lost` what the outlets and deaths take of `masses` in `step`, less the supplies of
  /// `supplied` time.
  void book(std::span<const double> masses, double step, double supplied,
            std::span<double> lost) const;
  void add_supplies(double step, std::span<double> masses) const;
};

/// The ranges of cells that exits hold at both times, or at one while they border them at the
/// other. They lose their mass at once, however short the step. Any other that an exit holds in
/// just one shows that it has moved by more than a cell.
std::vector<std::array<std::ptrdiff_t, 2>> emptied_at_once(const Rates& earlier,
                                                           const Rates& later);

}  // namespace fpk
