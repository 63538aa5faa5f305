#include "solver/refinement.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>
#include <numeric>

namespace fpk {
namespace {

/// A pass that is not expected to lead to the accuracy may take these parts of the budget: while
/// errors fall at this order at least, and while they do not.
constexpr double gaining_order = 0.6;
constexpr double part_while_gaining = 1.0 / 15;
constexpr double part_while_stalling = 1.0 / 100;
/// A pass ends once it has taken so many times the work that was expected, and more than the last
/// of those parts.
constexpr double overrun = 30;
/// The work that `finite-volume` may well take, beside that of `remap` on as many nodes.
constexpr double cost_of_implicit_steps = 8;
/// The same for the many steps of order 2, beside the few of order 9.
constexpr double cost_of_low_order = 8;

/// Placing the nodes is trusted to divide an error by no more than the second of these. From the
/// first on, that is a step by itself.
constexpr double step_by_placing = 2;
constexpr double most_gain = 30;

/// A refinement aims at this part of the accuracy.
constexpr double aim = 0.6;
constexpr double smooth_bending = 0.1;
/// A finer pass is to divide the error by this at least.
constexpr double least_gain = 1.96;
/// Of the cells along an axis, up to three axes and above.
constexpr std::array cell_multiples{20, 2};
/// Above this error, refinement may be chasing a solution that does not exist.
constexpr double hopeless = 0.3;

/// Of the error in the cells. On the grids that it needs, a high order is not quite reached.
double likely_order(const Method& method) {
  return method.order_in_space() - (method.has_high_order() ? 1 : 0);
}
double steepest_order(const Method& method) { return std::max(2.0, likely_order(method)); }

/// Shrinks the error by `factor` to the power of its order, with more cells on the axes that have
/// more of the blame. `evenness` is the part that all axes share alike.
Resolution refined(const Problem& problem, Resolution finer, const std::vector<Point>& blames,
                   double factor, double evenness, bool any_grid) {
  double growth = 1;
  for (std::size_t p = 0; p < finer.boxes.size(); ++p) {
    if (!problem.populations[p].refine_grid && !any_grid) continue;
    const Point& blame = blames[p];
    const double total = std::reduce(blame.begin(), blame.end());
    const int dimension = finer.boxes[p].dimension();
    const int cell_multiple = cell_multiples[dimension > spatial_axes ? 1 : 0];
    for (int a = 0; a < dimension; ++a) {
      const double share = total > 0 ? std::lerp(dimension * blame[a] / total, 1.0, evenness) : 1;
      int& cells = finer.boxes[p].axes[a].cells;
      const int before = cells;
      const double wanted =
          std::min(cells * factor * std::pow(share, 1 / steepest_order(*finer.method)), 1e9);
      if (wanted > cells)
        cells = cell_multiple * static_cast<int>(std::ceil(wanted / cell_multiple - 1e-6));
      growth = std::max(growth, 1.0 * cells / before);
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

double cost_of_change(const Run& run, const Resolution& next) {
  if (next.method == &run.method()) return 1;
  return (next.method->solves_space_time() ? cost_of_implicit_steps : 1) *
         (run.method().has_high_order() ? cost_of_low_order : 1);
}

/// Keeps factors to a ladder, so that rounding does not make grids differ between numbers of ranks.
double on_ladder(double factor) { return std::exp2(std::ceil(4 * std::log2(factor)) / 4); }

}  // namespace

void Resolution::archive(Archive& archive) {
  std::string name = method->name();
  archive.text("resolution.scheme", name);
  const auto named =
      std::ranges::find_if(methods(), [&](const Method* each) { return each->name() == name; });
  if (named == methods().end())
    throw InputError("cannot restart: the checkpoint has the unknown scheme " + name +
                     "; upgrade fpk");
  int order = archive.restoring() ? 0 : method->order_in_space();
  if (archive.includes("resolution.order", true)) archive.number("resolution.order", order);
  method = &method_of((*named)->scheme(), order);
  std::string solver = iteration_names.at(static_cast<int>(iteration));
  archive.text("resolution.solver", solver);
  if (const auto* known = std::ranges::find(iteration_names, solver);
      known != iteration_names.end())
    iteration = static_cast<Iteration>(known - iteration_names.begin());
  archive.number("resolution.step_scale", step_scale);
  archive.number("resolution.stride", stride);
  for (std::size_t p = 0; p < boxes.size(); ++p) {
    for (int a = 0; a < boxes[p].dimension(); ++a) {
      Axis& axis = boxes[p].axes[a];
      const auto key = [&](const char* kind) {
        return fmt::format("resolution.{}.{}.{}", kind, p, a);
      };
      archive.number(key("cells"), axis.cells);
      if (axis.endless[0]) archive.number(key("lower"), axis.lower);
      if (axis.endless[1]) archive.number(key("upper"), axis.upper);
      std::vector<double> knots = axis.grid.knots();
      if (!archive.includes(key("knots"), !knots.empty())) continue;
      archive.numbers(key("knots"), knots);
      if (archive.restoring()) axis.grid = Grading::through(std::move(knots));
    }
  }
}

double Refinement::order(double error) const {
  return std::log(last_error_ / error) / std::log(last_factor_);
}

double Refinement::most_work() const {
  if (expected_ == 0) return HUGE_VAL;
  return std::min(budget_ - spent_, std::max(overrun * expected_, part_while_stalling * budget_));
}

void Refinement::repeat(const Run& run, const Resolution& next, bool is_finer_somewhere) {
  expected_ = std::max(run.effort().work, 1.0) * cost_of_change(run, next);
  last_factor_ = last_gain_ = 1;
  shrinking_ = is_finer_somewhere ? 2 : 1;
}

std::optional<Resolution> Refinement::next(Run& run, Resolution present,
                                           const Placement::Proposal& proposal, double error,
                                           double error_of_steps, bool steps_are_free,
                                           const Fits& fits) {
  const Problem& problem = run.problem();
  const bool grids_are_free = std::ranges::any_of(problem.populations, &Population::refine_grid);
  if (!grids_are_free && (!steps_are_free || run.pacing().step > 0)) return {};
  // An error that is near its bound says nothing of an order, if the densities are smooth.
  const bool is_smooth = std::ranges::all_of(proposal.blame, [](const Point& blame) {
    return std::reduce(blame.begin(), blame.end()) < smooth_bending;
  });
  const bool observed = last_factor_ > 1 && (last_error_ < unresolved ||
                                             (error > unresolved && !is_smooth) || !grids_are_free);
  const double found =
      observed ? std::min(order(error), steepest_order(run.method())) : likely_order(run.method());
  // Errors can stall on the way to a thin layer, but not if half of the cause is out of reach.
  if (found < 0.25 && (!grids_are_free || (!steps_are_free && !run.pacing().stationary))) return {};

  const bool placing_has_failed =
      last_gain_ >= step_by_placing && error * step_by_placing > last_error_;
  const double gain = placing_has_failed ? 1 : std::clamp(proposal.gain, 1.0, most_gain);
  const double least =
      gain >= step_by_placing ? 1 : std::pow(least_gain, 1 / steepest_order(run.method()));
  // The error of a density that is flat lies in its steps, unless shorter ones have not helped.
  const bool is_flat = steps_are_free && found > gaining_order &&
                       std::ranges::count(proposal.blame, Point{}) == std::ssize(proposal.blame);
  // The steps need only leave half of the aim, unless a model has magnified their errors.
  const double for_steps =
      !grids_are_free || is_flat || converges_slowly(run, error)
          ? HUGE_VAL
          : on_ladder(std::pow(std::max(1.0, 2 * error_of_steps / (aim * run.pacing().accuracy)),
                               1.0 / run.method().order()));
  const double nodes = nodes_of(present);
  present.boxes = proposal.boxes;
  const auto finer = [&](double factor) {
    Resolution result =
        refined(problem, present, proposal.blame, factor, total_factor_ > 1 ? 0.1 : 0.02, false);
    // At a high order in space, the steps may have to shrink faster than the cells.
    if (for_steps < (run.method().has_high_order() ? HUGE_VAL : factor))
      result.step_scale = present.step_scale / for_steps;
    if (is_flat)
      std::tie(result.boxes, result.stride) = std::tuple(present.boxes, present.stride / factor);
    return result;
  };
  const auto work = [&](double factor) {
    // Explicit steps shrink with the square of the spacing where noise or stability bounds them.
    const double power =
        !steps_are_free ? 0 : (run.method().control() == Method::Control::embedded ? 1 : 1.2);
    return run.effort().work * nodes_of(finer(factor)) / nodes *
           std::pow(std::min(factor, for_steps), power);
  };
  const bool line =
      std::ranges::all_of(present.boxes, [](const Box& box) { return box.dimension() == 1; });
  const double needed = on_ladder(
      std::clamp(std::pow(error / (gain * aim * run.pacing().accuracy), 1 / std::max(found, 0.1)),
                 least, 1e9));
  const double left = budget_ - spent_;
  const bool in_reach = grids_are_free && work(needed) <= left;
  const bool gains = grids_are_free && (error < hopeless || is_smooth) && found > gaining_order;
  const double most =
      in_reach ? left
               : std::min(left, budget_ * (gains ? part_while_gaining : part_while_stalling));
  const double largest = !grids_are_free && last_factor_ == 1
                             ? 2
                             : (line && in_reach && error < unresolved && least > 1 ? 16 : 4);
  double factor = std::min(needed, largest);
  while (factor >= least && !(work(factor) <= most && fits(finer(factor))))
    factor /= std::exp2(0.25);
  if (factor < least) return {};
  const Resolution chosen = finer(factor);
  if (total_factor_ == 1) first_error_ = error;
  const double shrinking = factor * std::sqrt(std::min(gain, 4.0));
  shrinking_ = grids_are_free && !is_flat ? shrinking : 1;
  total_factor_ *= shrinking;
  expected_ = work(factor) * cost_of_change(run, present);
  last_error_ = error;
  last_factor_ = least > 1 ? factor : 1;
  last_gain_ = gain;
  return chosen;
}

std::string Refinement::advice(Run& run, const Estimator& estimator, bool could_refine) const {
  const Problem& problem = run.problem();
  const std::vector<double> errors = estimator.errors();
  const double error = std::ranges::max(errors);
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
        "{}. It may have a "
        "pole, where moments can still be right, or a shock or a layer that needs far "
        "more cells or some diffusion, or be ill-posed, as with a diffusion of the "
        "wrong sign{}",
        total_factor_ > 1 ? "The result does not converge on the grids that were tried"
                          : "The grid is far too coarse for the result",
        run.pacing().stationary ? "; or its wells exchange mass too slowly to be balanced" : "");
  }
  const double found = last_factor_ > 1 && refines
                           ? std::clamp(order(error), 0.5, steepest_order(run.method()))
                           : likely_order(run.method());
  const double factor = std::pow(error / (aim * run.pacing().accuracy), 1 / found);
  Resolution present{&run.method()};
  for (const Population& each : problem.populations) present.boxes.push_back(each.box);
  std::vector<int> cells;
  const Resolution enough =
      refined(problem, present, Placement::keep(problem, estimator.monitor(), present.boxes).blame,
              factor, 0.1, true);
  for (const Axis& axis : enough.boxes[p].axes) cells.push_back(axis.cells);
  return fmt::format(
      "{}Try about --cells {}{}{}, or accept it with a larger --accuracy",
      refines ? "Refining further would pass the --budget of work or the memory. " : "",
      fmt::join(cells, " "),
      is_placeable(population) && !population.box.is_uniform() ? " --grid auto" : "",
      step_is_fixed ? fmt::format(" and --step {:.2g}", run.pacing().step / factor) : "");
}

void Refinement::archive(Archive& archive) {
  archive.number("refinement.last_error", last_error_);
  archive.number("refinement.last_factor", last_factor_);
  archive.number("refinement.first_error", first_error_);
  archive.number("refinement.total_factor", total_factor_);
  if (!archive.includes("refinement.spent", true)) return;
  archive.number("refinement.spent", spent_);
  archive.number("refinement.expected", expected_);
  archive.number("refinement.last_gain", last_gain_);
  archive.number("refinement.shrinking", shrinking_);
}

}  // namespace fpk
