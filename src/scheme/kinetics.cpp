#include "scheme/kinetics.hpp"

#include <algorithm>

#include "grid/ledger.hpp"
#include "grid/rows.hpp"

namespace fpk {

bool Kinetics::holds(std::ptrdiff_t node) const {
  return std::ranges::binary_search(held, node, {}, &Held::node);
}

void Kinetics::book(std::span<const double> masses, double step, double supplied,
                    std::span<double> lost) const {
  for (std::size_t k = 0; k < supplies.size(); ++k) {
    const Jumps::Outlet& outlet = jumps.outlets[k];
    lost[outlet.way] += step * outlet.rate * masses[outlet.node] - supplied * supplies[k];
  }
  lost[way::death] += step * rows::dot(death.data(), masses.data(), static_cast<int>(death.size()));
}

void Kinetics::add_supplies(double step, std::span<double> masses) const {
  for (std::size_t k = 0; k < supplies.size(); ++k)
    masses[jumps.outlets[k].node] += step * supplies[k];
}

std::vector<std::ptrdiff_t> emptied_at_once(const Kinetics& earlier, const Kinetics& later) {
  std::vector<std::ptrdiff_t> nodes;
  nodes.reserve(earlier.held.size() + later.jumps.outlets.size());
  auto other = later.held.begin();
  for (const Kinetics::Held& held : earlier.held) {
    while (other != later.held.end() && other->node < held.node) ++other;
    if (other != later.held.end() && other->node == held.node) nodes.push_back(held.node);
  }
  for (const auto& [holding, bordering] :
       {std::pair(&earlier, &later), std::pair(&later, &earlier)}) {
    for (const Jumps::Outlet& outlet : bordering->jumps.outlets) {
      if (outlet.way >= way::exit(0) && holding->holds(outlet.node)) nodes.push_back(outlet.node);
    }
  }
  return nodes;
}

}  // namespace fpk
