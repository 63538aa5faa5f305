#include "solver/coarse_run.hpp"

#include <cmath>

#include "parallel/pause.hpp"

namespace fpk {
namespace {

/// Its iteration ends at this part of the accuracy, and may take at least so many steps.
constexpr double part_of_accuracy = 0.03;
constexpr int fewest_iterations = 300;

/// Keeps the run's clock and pauses going, and what the coarse run has to say to itself.
class Muted final : public Monitor {
 public:
  Muted(Listener& next, double time, std::int64_t steps)
      : next_(next), time_(time), steps_(steps) {}
  void stepped(double /*time*/, std::int64_t /*steps*/) override { next_.stepped(time_, steps_); }
  void may_pause() override { next_.may_pause(); }

 private:
  Listener& next_;
  double time_;
  std::int64_t steps_;
};

/// Twice the longest step that the run really takes, or a shorter one if it takes but one.
double coarse_run_step(const std::vector<double>& snapshots, double step) {
  double longest = 0;
  for (std::size_t i = 1; step > 0 && i < snapshots.size(); ++i) {
    const double length = snapshots[i] - snapshots[i - 1];
    longest = std::max(longest, length / std::ceil(length / step - 1e-9));
  }
  return longest < snapshots.back() ? 2 * longest : longest / 4;
}

Problem coarsened(Problem problem, double factor) {
  for (Population& population : problem.populations) {
    const Box before = population.box;
    for (Axis& axis : population.box.axes)
      axis.cells = std::max(2, static_cast<int>(std::ceil(axis.cells / factor)));
    if (population.box == before) throw Error("the grid has too few cells to halve");
  }
  return problem;
}

Pacing coarsened(Pacing pacing, const std::vector<double>& times, std::vector<double> breakpoints) {
  pacing.step = coarse_run_step(pacing.snapshots, pacing.step);
  pacing.scale *= 2;
  pacing.longest *= 2;
  pacing.snapshots = times;
  pacing.balances = false;
  pacing.tolerance = {.relative = part_of_accuracy * pacing.accuracy};
  pacing.stop_on = StoppingRule::residual;
  pacing.most_iterations = std::max(pacing.most_iterations, fewest_iterations);
  if (pacing.iteration < Iteration::newton &&
      std::exchange(pacing.iteration, Iteration::anderson) != Iteration::anderson)
    pacing.window = CoarseRun::narrow_window;
  std::erase_if(breakpoints, [&](double mark) {
    const auto near = std::ranges::lower_bound(times, mark * (1 - 1e-14));
    return near != times.end() && *near <= mark * (1 + 1e-14);
  });
  pacing.breakpoints = std::move(breakpoints);
  return pacing;
}

}  // namespace

template <class Action>
void CoarseRun::attempt(Action&& action) {
  try {
    action();
  } catch (const Error& error) {
    if (error.cause != Error::Cause::problem) throw;
    run_.reset();
    failure_ = error.what();
  }
}

CoarseRun::CoarseRun(Solution& run, const std::vector<double>& breakpoints) : estimator_(run) {
  attempt([&] {
    run_ = Run::of(std::make_unique<Setup>(coarsened(run.problem(), run.method().coarsening()),
                                           run.method(), false),
                   coarsened(run.pacing(), estimator_.times(), breakpoints));
  });
}

void CoarseRun::solve(const Run& run, Listener& listener) {
  if (!run_) return;
  if (run.time() == 0) estimator_.forget();
  if (std::isnan(joined_)) joined_ = run.time();
  Muted muted(listener, NAN, 0);
  attempt([&] {
    run_->start_beside(run);
    run_->solve(muted);
    if (run_->failure().empty()) return;
    throw Error(run.pacing().stationary && !run.pacing().by_space_time
                    ? "no steady state is reached there"
                    : "the iteration does not converge there");
  });
}

void CoarseRun::follow(Run& solution, Listener& listener) {
  if (!run_ || !estimator_.wants_coarse_run(solution, solution.effort().work)) return;
  Muted muted(listener, solution.is_implicit() ? NAN : solution.time(), solution.steps());
  attempt([&] {
    while (run_->time() < solution.time()) {
      stop_if_agreed();
      run_->advance(solution.time(), muted);
    }
  });
  if (run_) estimator_.compare(solution, *run_);
}

/// If a checkpoint has no coarse run, this one catches up from the start.
void CoarseRun::archive(Archive& archive) {
  if (archive.includes("twin.failure", !run_)) {
    archive.text("twin.failure", failure_);
    run_.reset();
  }
  if (!run_ || !archive.includes("estimate.errors", true)) return;
  if (archive.restoring()) joined_ = 0;
  archive.number("estimate.joined", joined_);
  estimator_.archive(archive);
  SubArchive part(archive, "twin/");
  run_->archive(part);
}

}  // namespace fpk
