#pragma once

#include "evaluation/dynamics.hpp"

/// What becomes of structure that is a few cells wide. Where nothing damps it, a grid and its
/// coarse run can both lose it, and then agree. All calls are collective.
namespace fpk::indicators {

/// The rate at which noise and a pressure without smoothing damp a wave of a dozen cells, along the
/// periodic axis on which that is least. It is infinite if there is no such axis.
double damping_round_box(const Dynamics& dynamics, const Population& population,
                         const Field& density);

/// A smoothed pressure does not resist ridges that are narrower than its mollifier, and with little
/// noise a crowd gathers in such at its edge. This is the mass in those too fine for a coarse run's
/// cells.
double hidden_by_smoothing(const Dynamics& dynamics, const Population& population,
                           const Field& density);

}  // namespace fpk::indicators
