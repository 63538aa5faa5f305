#include "equilibrium/steady_state.hpp"

#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// What is left to change, as a part of the mass and of a decay rate.
constexpr double settled = 1e-9;
constexpr double settled_rate = 1e-5;
constexpr double rounding = 1e-13;
/// Very long steps of an iterative solver leave noise, which does not fall, of up to this size.
constexpr double noise = 1e-6;

/// A path ends once a step of this many of the fastest jumps changes no more than that.
constexpr double long_step = 1e9;
constexpr double settled_path = 1e-8;

}  // namespace

void SteadyState::validate(const Problem& problem) {
  for (const Term& term : all_terms(problem)) {
    if (reads(*term.coefficient, input::t)) {
      throw InputError(term.place,
                       "reads the time, which a stationary problem lacks; remove t, or stationary");
    }
  }
  for (const Input& input : derived_inputs(problem)) {
    if (!Timing(problem, input).shifted()) continue;
    throw InputError(
        {(input.kind == Input::Kind::moment ? "moment." : "convolution.") + name_of(problem, input),
         ""},
        "looks at other times, which a stationary problem lacks; remove at and over, or "
        "stationary");
  }
  for (const Population& population : problem.populations) {
    if (!loses_mass(population) || !is_coupled(problem)) continue;
    throw InputError(place_of(population, ""),
                     "has an absorbing side in a coupled problem, so no shape decays steadily; "
                     "close the side, or "
                     "solve in time without stationary");
  }
}

SteadyState::SteadyState(March& march, double accuracy)
    : march_(march),
      relaxation_(*march.stepper().relaxation()),
      coupled_(is_coupled(march.problem())),
      control_(Method::Control::embedded, accuracy, 1, 1, HUGE_VAL),
      decay_rates_(march.densities().size(), NAN),
      most_steps_(march.densities()[0].grid().dimension() == 1 ? 20'000 : (coupled_ ? 2000 : 200)) {
  for (const Field& density : march.densities()) before_.emplace_back(density.grid());
}

double SteadyState::measure_change() {
  std::vector<double> changes;
  for (std::size_t p = 0; p < before_.size(); ++p) {
    changes.push_back(march_.densities()[p].local_distance(before_[p]) /
                      march_.problem().populations[p].mass);
  }
  reduce(changes, {});
  return std::ranges::max(changes);
}

bool SteadyState::relax() {
  double& step = control_.proposal();
  if (!relaxation_.relax(step, march_.densities())) {
    longest_ = step /= 100;
    return false;
  }
  bool rates_settled = true;
  for (int p = 0; p < std::ssize(before_); ++p) {
    const Population& population = march_.problem().populations[p];
    if (!loses_mass(population)) continue;
    Field& density = march_.densities()[p];
    density.scale(density.grid().owned(), population.mass / global_sum(density.local_integral()));
    const double before = std::exchange(decay_rates_[p], relaxation_.decay_rate(p, density));
    rates_settled = rates_settled && std::abs(decay_rates_[p] - before) <= settled_rate * before;
  }
  const double before = std::exchange(change_, measure_change());
  const bool was_longest = step >= longest_;
  step = std::min(longest_, step * std::max(step * rate_, 100.0));
  if (was_longest && rates_settled && before_[0].grid().dimension() > 1 && change_ <= noise &&
      change_ > 0.9 * before)
    return true;
  // Changes that fall by a factor q have change q / (1 - q) to go.
  return was_longest && rates_settled &&
         (change_ <= rounding || change_ <= settled * (1 - change_ / before));
}

bool SteadyState::follow(Listener& listener) {
  const double before = march_.time();
  control_.step(march_, before + control_.proposal(), HUGE_VAL, listener);
  change_ = measure_change();
  if (change_ <= settled_path) rate_ = relaxation_.rate_and_longest_step(march_.densities())[0];
  return change_ <= settled_path && (rate_ == 0 || (march_.time() - before) * rate_ >= long_step);
}

SteadyState::Progress SteadyState::iterate(Listener& listener) {
  if (progress_ != Progress::going) return progress_;
  if (steps_ == 0) {
    std::tie(rate_, longest_) =
        std::tuple_cat(relaxation_.rate_and_longest_step(march_.densities()));
    control_.proposal() = (coupled_ ? 1 : 100) / rate_;
    if (rate_ == 0) change_ = 0;
    if (!coupled_) relaxation_.recall(march_.densities());
  }
  for (std::size_t p = 0; p < before_.size(); ++p) before_[p].assign(march_.densities()[p]);
  const bool reached = rate_ == 0 || (coupled_ ? follow(listener) : relax());
  if (reached || ++steps_ >= most_steps_) {
    progress_ = reached ? Progress::reached : Progress::given_up;
    march_.rewind();
  }
  return progress_;
}

void SteadyState::archive(Archive& archive) {
  int progress = static_cast<int>(progress_);
  archive.number("steady.progress", progress);
  progress_ = static_cast<Progress>(progress);
  archive.number("steady.steps", steps_);
  archive.number("steady.rate", rate_);
  archive.number("steady.longest", longest_);
  archive.number("steady.change", change_);
  archive.numbers("steady.decay_rates", decay_rates_);
  control_.archive(archive);
  // A restart of a solve that gave up tries as long again.
  if (!archive.restoring() || progress_ != Progress::given_up) return;
  progress_ = Progress::going;
  most_steps_ += steps_;
}

}  // namespace fpk
