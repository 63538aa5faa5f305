#include "study.hpp"

#include <numbers>
#include <numeric>

#include "io/text.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"
#include "parallel/session.hpp"

namespace fpk::verify {
namespace {

void accumulate(double& total, double part) { total = (std::isnan(total) ? 0 : total) + part; }

/// The integral of the size of the cumulative difference.
double wasserstein(const Field& difference) {
  const Grid& grid = difference.grid();
  std::vector<double> by_rank(rank_count());
  by_rank[rank()] = difference.local_integral();
  reduce(by_rank, {});
  double cumulative = std::accumulate(by_rank.begin(), by_rank.begin() + rank(), 0.0);
  double total = 0;
  for_each_node(grid.owned(), [&](const Index& node) {
    cumulative += difference[node] * grid.volume(node);
    total += std::abs(cumulative) * grid.cell_volume() * grid.gap(0, node[0]);
  });
  return global_sum(total);
}

/// Turns `exact` into the difference.
void compare(const Field& found, Field& exact, Errors& errors) {
  double l1 = 0;
  double maximum = std::isnan(errors.maximum) ? 0 : errors.maximum;
  for_each_node(found.grid().owned(), [&](const Index& node) {
    exact[node] = found.volume(node) > 0 ? exact[node] - found[node] : 0;
    l1 += std::abs(exact[node]) * found.volume(node);
    maximum = std::max(maximum, std::abs(exact[node]));
  });
  accumulate(errors.l1, global_sum(l1));
  errors.maximum = global_max(maximum);
}

class ValueChecker final : public Observer {
 public:
  ValueChecker(const Coefficient& exact, Errors& errors) : exact_(exact), errors_(errors) {}

  bool records() const override { return static_cast<bool>(exact_); }
  void reached_snapshot(Solution& solution) override {
    if (solution.time() > 0) return;
    const Field& value = solution.value(0)[0];
    Field exact(value.grid());
    const LineFunction function = along_lines(exact_);
    for_each_node(value.grid().owned(), [&](const Index& node) {
      const Point at = value.grid().position(node);
      function(at.data(), at, exact.at(node), 1);
    });
    compare(value, exact, errors_);
  }

 private:
  const Coefficient& exact_;
  Errors& errors_;
};

}  // namespace

Study on_unequal_cells(Study study) {
  constexpr double turn = 2 * std::numbers::pi;
  study.name += "-unequal";
  study.about = "the same on unequal cells";
  study.build = [equal = study.build](Problem& problem, int cells, Scheme scheme) {
    equal(problem, cells, scheme);
    for (Axis& axis : problem.populations[0].box.axes)
      axis.grid = Grading([](double s) { return s + std::sin(turn * s) / (2 * turn); });
  };
  return study;
}

const std::vector<Study>& studies() {
  static const std::vector<Study> catalogue = [] {
    std::vector<Study> all;
    for (const auto add : {add_linear_studies, add_wall_studies, add_open_studies,
                           add_coupled_studies, add_game_studies, add_smooth_studies})
      add(all);
    return all;
  }();
  return catalogue;
}

const Study& study(const std::string& name) {
  std::vector<std::string> names;
  for (const Study& known : studies()) {
    if (known.name == name) return known;
    names.push_back(known.name);
  }
  throw InputError(text::cited(name) + " is not a problem" + text::suggestion(name, names));
}

bool applies(const Study& study, Scheme scheme) {
  if (study.order != 0) return scheme == Scheme::remap;
  Problem problem;
  study.build(problem, study.cells, scheme);
  return method_of(scheme).refusal(problem, {.stationary = study.stationary}).empty();
}

double observed_order(const Errors& coarse, const Errors& fine) {
  return std::log(coarse.l1 / fine.l1) / std::log(refinement(coarse, fine));
}

double refinement(const Errors& coarse, const Errors& fine) {
  return fine.cells != coarse.cells
             ? 1.0 * fine.cells / coarse.cells
             : static_cast<double>(fine.steps) / static_cast<double>(coarse.steps);
}

std::array<int, 2> Study::at_level(int level, int first_cells, int first_steps) const {
  const auto grown = [&](int count) {
    return static_cast<int>(
        std::lround(count * std::pow(refines == Refines::both ? 2 : 1.5, level)));
  };
  return {refines == Refines::steps ? first_cells : grown(first_cells),
          refines == Refines::cells ? first_steps : grown(first_steps)};
}

Errors measure(const Study& study, Scheme scheme, int cells, int steps) {
  Problem problem;
  study.build(problem, cells, scheme);
  Solver solver(problem, {.scheme = scheme,
                          .step = problem.end_time / steps,
                          .tolerance = 1e-10,
                          .snapshots = 1,
                          .accuracy = 1e-7,
                          .estimate_error = false,
                          .stationary = study.stationary,
                          .order = study.order});
  Errors errors{.cells = cells};
  ValueChecker checker(study.value, errors);
  const double start = now_without_output();
  const Outcome outcome = solver.run(checker);
  errors.seconds = now_without_output() - start;
  if (outcome.status != Outcome::Status::finished)
    throw Error(study.name + " has not converged", ExitCode::not_converged);
  errors.steps = outcome.steps;
  for (int p = 0; p < std::ssize(study.densities); ++p) {
    const Field& found = solver.density(p);
    Field exact(found.grid());
    cell_averages(along_lines(study.densities[p]), exact);
    compare(found, exact, errors);
    if (found.grid().dimension() == 1) accumulate(errors.w1, wasserstein(exact));
  }
  if (study.figure) errors.figure = std::abs(study.figure(outcome));
  return errors;
}

}  // namespace fpk::verify
