#include "solver/refinement.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>

#include "model/features.hpp"

namespace fpk {
namespace {

/// The work that one refined run may take, in the units of `Stepper::work`: in 1D, and above. A run
/// that is not expected to gain much gets the lesser budget.
constexpr std::array<double, 2> budget{4e9, 1.6e10};
constexpr std::array<double, 2> lesser_budget{3e8, 3e9};
/// Past that, a march in 1D may take this much for a run that is expected to meet the accuracy.
constexpr double last_budget = 5e10;

/// A refinement aims at this part of the accuracy.
constexpr double aim = 0.6;
/// Above this error, the grid does not resolve the solution, and the error says nothing of an
/// order.
constexpr double unresolved = 0.1;
constexpr double least_factor = 1.4;
constexpr int cell_multiple = 20;
/// Above this error, refinement may be chasing a solution that does not exist.
constexpr double hopeless = 0.3;
constexpr std::array<double, 2> most_revealing_nodes{1e5, 4e5};

double worst(const Estimator& estimator) { return std::ranges::max(estimator.errors()); }

/// Shrinks the error by `factor` to the power of its order, with more cells on the axes along which
/// the density bends more. `evenness` is the part of the blame that all axes share alike.
Resolution refined(const Problem& problem, Resolution finer, const Estimator& estimator,
                   double factor, double evenness, bool any_grid) {
  const std::vector<Box> boxes = finer.boxes;
  const std::vector<double> errors = estimator.errors();
  double growth = 1;
  for (std::size_t p = 0; p < boxes.size(); ++p) {
    if (!problem.populations[p].refine_grid && !any_grid) continue;
    // Populations that share a grid go on sharing it.
    Point blame{};
    for (std::size_t q = 0; q < boxes.size(); ++q) {
      const Point& bending = estimator.bending()[q];
      const double total = bending[0] + bending[1] + bending[2];
      for (int a = 0; boxes[q] == boxes[p] && total > 0 && a < 3; ++a)
        blame[a] += errors[q] * bending[a] / total;
    }
    const double total = blame[0] + blame[1] + blame[2];
    const int dimension = boxes[p].dimension();
    for (int a = 0; a < dimension; ++a) {
      const double share = total > 0 ? std::lerp(dimension * blame[a] / total, 1.0, evenness) : 1;
      int& cells = finer.boxes[p].axes[a].cells;
      const double wanted = std::min(cells * factor * std::sqrt(share), 1e9);
      if (wanted > cells)
        cells = cell_multiple * static_cast<int>(std::ceil(wanted / cell_multiple - 1e-6));
      growth = std::max(growth, 1.0 * cells / boxes[p].axes[a].cells);
    }
  }
  finer.step_scale /= factor;
  finer.stride /= std::max(1.0, factor / growth);
  return finer;
}

double nodes_of(const Resolution& resolution) {
  double nodes = 0;
  for (const Box& box : resolution.boxes) nodes += node_count(box);
  return nodes;
}

/// Keeps factors to a ladder, so that rounding does not make grids differ between numbers of ranks.
double on_ladder(double factor) { return std::exp2(std::ceil(4 * std::log2(factor)) / 4); }

}  // namespace

std::vector<std::string> reveal_features(const Problem& problem, std::vector<Box>& boxes) {
  std::vector<std::string> warnings;
  for (std::size_t p = 0; p < boxes.size(); ++p) {
    const Population& population = problem.populations[p];
    Box box = boxes[p];
    std::optional<HiddenFeature> hidden;
    // The coarse run's grid must show it too.
    const auto look = [&] {
      Box half = box;
      for (Axis& axis : half.axes) axis.cells = (axis.cells + 1) / 2;
      hidden = hidden_feature(problem, population, box);
      return hidden || box == boxes[p] ? hidden : hidden_feature(problem, population, half);
    };
    for (std::optional<HiddenFeature> found; (found = look()) && population.refine_grid;) {
      if (2 * node_count(box) > most_revealing_nodes.at(box.dimension() == 1 ? 0 : 1)) break;
      box.axes[found->axis].cells *= 2;
    }
    if (!hidden) {
      boxes[p] = box;
      continue;
    }
    warnings.push_back(
        fmt::format("{} has a feature near {} that lies between the nodes, so the result and its "
                    "error estimate both miss it; "
                    "use more than {} cells along {}, or widen the feature",
                    hidden->place.text(), describe(hidden->position, box),
                    box.axes[hidden->axis].cells, box.names[hidden->axis]));
  }
  // Populations that switch share a grid.
  for (const std::vector<int>& switching_group : switching_groups(problem)) {
    Box& finest = boxes[switching_group[0]];
    for (const int p : switching_group) {
      for (int a = 0; a < finest.dimension(); ++a)
        finest.axes[a].cells = std::max(finest.axes[a].cells, boxes[p].axes[a].cells);
    }
    for (const int p : switching_group) boxes[p] = finest;
  }
  return warnings;
}

void Resolution::archive(Archive& archive) {
  std::string name = method->name();
  archive.text("resolution.scheme", name);
  const auto named =
      std::ranges::find_if(methods(), [&](const Method* each) { return each->name() == name; });
  if (named == methods().end())
    throw InputError("cannot restart: the checkpoint has the unknown scheme " + name +
                     "; upgrade fpk");
  method = *named;
  std::string solver = iteration_names.at(static_cast<int>(iteration));
  archive.text("resolution.solver", solver);
  if (const auto* known = std::ranges::find(iteration_names, solver);
      known != iteration_names.end())
    iteration = static_cast<Iteration>(known - iteration_names.begin());
  archive.number("resolution.step_scale", step_scale);
  archive.number("resolution.stride", stride);
  for (std::size_t p = 0; p < boxes.size(); ++p) {
    for (int a = 0; a < boxes[p].dimension(); ++a)
      archive.number(fmt::format("resolution.cells.{}.{}", p, a), boxes[p].axes[a].cells);
  }
}

double Refinement::order(double error) const {
  return std::log(last_error_ / error) / std::log(last_factor_);
}

std::optional<Resolution> Refinement::next(Run& run, const Resolution& present,
                                           const Estimator& estimator, bool steps_are_free,
                                           const Fits& fits) {
  const Problem& problem = run.problem();
  const bool grids_are_free = std::ranges::any_of(problem.populations, &Population::refine_grid);
  if (!grids_are_free && (!steps_are_free || run.pacing().step > 0)) return {};
  const double error = worst(estimator);
  const bool observed =
      last_factor_ > 1 && (last_error_ < unresolved || error > unresolved || !grids_are_free);
  const double found = observed ? std::min(order(error), 2.0) : run.method().order();
  // Errors can stall on the way to a thin layer, but not if half of the cause is out of reach.
  if (found < 0.25 && (!grids_are_free || (!steps_are_free && !run.pacing().stationary))) return {};

  const auto finer = [&](double factor) {
    return refined(problem, present, estimator, factor, last_factor_ > 1 ? 0.1 : 0.02, false);
  };
  const auto work = [&](double factor) {
    // Explicit steps shrink with the square of the spacing where noise or stability bounds them.
    const double power =
        !steps_are_free ? 0 : (run.method().control() == Method::Control::embedded ? 1 : 1.2);
    return run.effort().work * nodes_of(finer(factor)) / nodes_of(present) *
           std::pow(factor, power);
  };
  const bool line =
      std::ranges::all_of(present.boxes, [](const Box& box) { return box.dimension() == 1; });
  const double needed = on_ladder(
      std::clamp(std::pow(error / (aim * run.pacing().accuracy), 1 / std::max(found, 0.1)),
                 least_factor, 1e9));
  const bool hopeful =
      grids_are_free && (work(needed) <= budget[line ? 0 : 1] || (error < hopeless && found > 0.6));
  const double largest =
      !grids_are_free && last_factor_ == 1 ? 2 : (line && hopeful && error < unresolved ? 16 : 4);
  const auto affords = [&](double factor, double most) {
    return work(factor) <= most && fits(finer(factor));
  };
  double factor = std::min(needed, largest);
  while (factor >= least_factor &&
         !affords(factor, (hopeful ? budget : lesser_budget)[line ? 0 : 1]))
    factor /= std::exp2(0.25);
  if (factor < least_factor) {
    const bool may_arrive = line && hopeful && needed <= largest && !run.pacing().by_space_time;
    if (!may_arrive || !affords(needed, last_budget)) return {};
    factor = needed;
  }
  const Resolution chosen = finer(factor);
  if (total_factor_ == 1) first_error_ = error;
  total_factor_ *= factor;
  last_error_ = error;
  last_factor_ = factor;
  return chosen;
}

std::string Refinement::advice(Run& run, const Estimator& estimator, bool could_refine) const {
  const Problem& problem = run.problem();
  const double error = worst(estimator);
  const std::vector<double> errors = estimator.errors();
  const auto p = std::ranges::max_element(errors) - errors.begin();
  const Population& population = problem.populations[p];
  const bool refines = population.refine_grid && could_refine;
  const bool step_is_fixed = run.pacing().step > 0;
  const bool stalls =
      refines && total_factor_ > 1 && error > first_error_ * std::pow(total_factor_, -0.4);
  if (stalls && step_is_fixed)
    return "More cells do not help; shorten the step, or leave it to the solver";
  if ((stalls || error > hopeless) &&
      estimator.is_within_but_for_numbers(static_cast<int>(p), run.pacing().accuracy)) {
    return "The densities meet it, but that number does not settle on the grids that were tried. "
           "If it is an integral over time, give a short --step";
  }
  if (stalls || (error > hopeless && !step_is_fixed)) {
    return fmt::format(
        "The result does not converge on the grids that were tried. It may have a "
        "pole, where moments can still be right, or a shock or a layer that needs far "
        "more cells or some diffusion, or be ill-posed, as with a diffusion of the "
        "wrong sign{}",
        run.pacing().stationary ? "; or its wells exchange mass too slowly to be balanced" : "");
  }
  const double found =
      last_factor_ > 1 && refines ? std::clamp(order(error), 0.5, 2.0) : run.method().order();
  const double factor = std::pow(error / (aim * run.pacing().accuracy), 1 / found);
  Resolution present{&run.method()};
  for (const Population& each : problem.populations) present.boxes.push_back(each.box);
  std::vector<int> cells;
  const Resolution enough = refined(problem, present, estimator, factor, 0.1, true);
  for (const Axis& axis : enough.boxes[p].axes) cells.push_back(axis.cells);
  return fmt::format(
      "{}Try about --cells {}{}, or accept it with a larger --accuracy",
      refines ? "Refining further would pass the budget of work or the memory. " : "",
      fmt::join(cells, " "),
      step_is_fixed ? fmt::format(" and --step {:.2g}", run.pacing().step / factor) : "");
}

void Refinement::archive(Archive& archive) {
  archive.number("refinement.last_error", last_error_);
  archive.number("refinement.last_factor", last_factor_);
  archive.number("refinement.first_error", first_error_);
  archive.number("refinement.total_factor", total_factor_);
}

}  // namespace fpk
