#include "scheme/kinetics.hpp"

#include "grid/ledger.hpp"
#include "grid/rows.hpp"

namespace fpk {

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
  for (const auto& [one, other] : {std::pair(&earlier, &later), std::pair(&later, &earlier)}) {
    if (one->held.empty()) continue;
    std::vector<bool> is_near(later.jumps.leak.size());
    for (const Kinetics::Held& held : other->held) is_near[held.node] = true;
    for (const Jumps::Outlet& outlet : other->jumps.outlets)
      is_near[outlet.node] = is_near[outlet.node] || outlet.way >= way::exit(0);
    for (const Kinetics::Held& held : one->held) {
      if (is_near[held.node]) nodes.push_back(held.node);
    }
  }
  return nodes;
}

}  // namespace fpk
