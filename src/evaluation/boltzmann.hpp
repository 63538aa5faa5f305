#pragma once

#include <optional>

#include "grid/field.hpp"
#include "model/analysis.hpp"

namespace fpk {

/// The diffusion, if it is one constant along all axes; else 0.
double constant_diffusion(const Population& population);

/// For a population with a constant diffusion D and a potential V of position alone, the potential
/// of each whole cell: -D log of the cell's average of exp(-V / D), with one layer of ghosts. Rates
/// that are fitted to it keep the cell averages of the Boltzmann density steady.
///
/// Empty for any other population, or if V is not finite between the nodes.
/// Collective.
std::optional<Field> cell_potential(const Population& population, const Grid& grid);

}  // namespace fpk
