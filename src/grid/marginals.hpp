#pragma once

#include <map>
#include <vector>

#include "grid/field.hpp"

namespace fpk {

/// Two axes, in rising order.
using Plane = std::array<int, 2>;

/// On each plane, the integral of a density over all other axes. The first axis runs fastest.
using Marginals = std::map<Plane, std::vector<double>>;

/// All planes of a box that has too many axes to be drawn, and none of any other.
std::vector<Plane> marginal_planes(const Box& box);

/// Every rank gets them whole. Collective.
Marginals marginals_of(const Field& density);

}  // namespace fpk
