#include "finite_volume/rates.hpp"

#include <algorithm>

#include "grid/ledger.hpp"
#include "grid/rows.hpp"

namespace fpk {

bool Rates::holds(std::ptrdiff_t node) const {
  const auto found = std::ranges::upper_bound(held, node, {}, &Held::end);
  return found != held.end() && found->begin <= node;
}

void Rates::book(std::span<const double> masses, double step, double supplied,
                 std::span<double> lost) const {
  for (std::size_t k = 0; k < supplies.size(); ++k) {
    const Jumps::Outlet& outlet = jumps.outlets[k];
    lost[outlet.way] += step * outlet.rate * masses[outlet.node] - supplied * supplies[k];
  }
  lost[loss::death] +=
      step * rows::dot(death.data(), masses.data(), static_cast<int>(death.size()));
}

void Rates::add_supplies(double step, std::span<double> masses) const {
  for (std::size_t k = 0; k < supplies.size(); ++k)
    masses[jumps.outlets[k].node] += step * supplies[k];
}

std::vector<std::array<std::ptrdiff_t, 2>> emptied_at_once(const Rates& earlier,
                                                           const Rates& later) {
  std::vector<std::array<std::ptrdiff_t, 2>> ranges;
  ranges.reserve(earlier.held.size() + later.held.size() + later.jumps.outlets.size());
  for (auto one = earlier.held.begin(), other = later.held.begin();
       one != earlier.held.end() && other != later.held.end();
       ++(one->end < other->end ? one : other)) {
    if (one->begin < other->end && other->begin < one->end)
      ranges.push_back({std::max(one->begin, other->begin), std::min(one->end, other->end)});
  }
  for (const auto& [holding, bordering] :
       {std::pair(&earlier, &later), std::pair(&later, &earlier)}) {
    for (const Jumps::Outlet& outlet : bordering->jumps.outlets) {
      if (outlet.way >= loss::exit(0) && holding->holds(outlet.node))
        ranges.push_back({outlet.node, outlet.node + 1});
    }
  }
  return ranges;
}

}  // namespace fpk
