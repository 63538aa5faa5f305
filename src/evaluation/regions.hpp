#pragma once

#include "grid/exits.hpp"
#include "grid/grids.hpp"
#include "model/openness.hpp"

/// The conditions of a problem, as functions of points. One that fails or is not a number defers an
/// error.
namespace fpk::regions {

/// Empty if the population has no domain.
PointFunction domain(const Population& population);

/// The number of the first of its exits that holds, plus one. `time` is read at each call.
PointFunction exits(const Problem& problem, const Population& population, const double& time);

/// How far a point is within them, in the units of their conditions, and negative outside. Empty
/// unless all are formulas that show it. It only guides a search, so it reports no error.
PointFunction depth_in_exits(const Problem& problem, const Population& population,
                             const double& time);

/// Where its mass can be at time zero: in the domain, and in no exit. Empty if that is everywhere.
/// Unless `moving`, exits that move are left out.
PointFunction free_space(const Problem& problem, const Population& population, bool moving);

bool exits_move(const Problem& problem, const Population& population);

/// Gives the grids the obstacles of each population. Throws `InputError` if a domain is empty.
/// Collective.
void confine(const Problem& problem, Grids& grids);

}  // namespace fpk::regions
