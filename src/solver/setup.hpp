#pragma once

#include <optional>
#include <vector>

#include "evaluation/initial.hpp"
#include "time/march.hpp"

namespace fpk {

/// One problem on its grids at time zero, from which any solver starts.
struct Setup {
  /// Sets up the initial state and tries every coefficient on it. Throws `InputError` for whatever
  /// is wrong. Collective.
  Setup(Problem stated, const Method& scheme, bool has_fixed_step);
  Setup(const Setup&) = delete;
  Setup& operator=(const Setup&) = delete;

  /// The `mass` of a population is the scale of its errors: a guess, if it starts empty.
  Problem problem;
  const Method& method;
  bool fixed_step;
  std::vector<InitialData> initial_data;
  Grids grids;
  std::optional<Couplings> guessed;  ///< The coupling values of an iteration's guess.
  std::optional<March> march;

 private:
  void take_masses();
  void weigh_sources();
  void try_coefficients();
};

}  // namespace fpk
