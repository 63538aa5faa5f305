#pragma once

#include <cmath>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "fpk/model/problem.hpp"
#include "fpk/solver/settings.hpp"
#include "solver/solver.hpp"

namespace fpk::verify {

/// A problem with a known solution.
struct Study {
  /// Both are doubled, or one alone grows by half.
  enum class Refines { both, cells, steps };

  std::string name;
  std::string about;
  int cells;  ///< Of the coarsest run.
  int steps;
  std::function<void(Problem&, int cells, Scheme)> build;

  /// The exact densities at the end, by population, or else the first one's value at the start.
  std::vector<Coefficient> densities = {};
  Coefficient value = {};
  /// The error of one telling number, and what that is.
  std::string figure_name = {};
  std::function<double(const Outcome&)> figure = {};
  /// If not zero, the order that any scheme but `markov` must show, from the first grid to the
  /// last.
  double least_order = 0;
  bool stationary = false;
  int order = 0;  ///< If not zero, it is for `remap` of that order alone.
  Refines refines = Refines::both;

  /// The cells and the steps of a run, from those of the first.
  std::array<int, 2> at_level(int level, int first_cells, int first_steps) const;
};

/// The errors of one run; NaN where they do not apply.
struct Errors {
  int cells = 0;
  std::int64_t steps = 0;
  double seconds = 0;
  double l1 = NAN;  ///< Of cell averages, summed over populations.
  double maximum = NAN;
  double w1 = NAN;  ///< The Wasserstein distance, over the 1D populations.
  double figure = NAN;
};

const std::vector<Study>& studies();
const Study& study(const std::string& name);

/// Whether the scheme can solve its problem.
bool applies(const Study& study, Scheme scheme);

/// Collective.
Errors measure(const Study& study, Scheme scheme, int cells, int steps);

/// The mean order of the L1 error between two runs. That of a figure can be anything, where its
/// parts cancel.
double observed_order(const Errors& coarse, const Errors& fine);

/// By which the cells have grown between two runs, or else the steps.
double refinement(const Errors& coarse, const Errors& fine);

/// The same on cells that are three times as wide at the sides as in the middle.
Study on_unequal_cells(Study study);

/// The parts of the catalogue.
void add_linear_studies(std::vector<Study>& all);
void add_wall_studies(std::vector<Study>& all);
void add_open_studies(std::vector<Study>& all);
void add_coupled_studies(std::vector<Study>& all);
void add_game_studies(std::vector<Study>& all);
void add_smooth_studies(std::vector<Study>& all);

/// [lower, upper]^dimension.
inline Box cube(int dimension, double lower, double upper, int cells,
                Boundary sides = Boundary::reflect) {
  return {std::vector<Axis>(dimension, {lower, upper, cells, {sides, sides}})};
}

/// The normal density with the same variance on each axis.
Coefficient gaussian(int dimension, const Point& mean, double variance);

}  // namespace fpk::verify
