#include "equilibrium/steady_state.hpp"

#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// What is left to change, as a part of the mass and of a decay rate.
constexpr double settled = 1e-9;
constexpr double settled_rate = 1e-5;
constexpr double rounding = 1e-13;
/// A mass counts as at least this part of the initial one, or of its family's if that is less and
/// cannot die out.
constexpr double least_mass = 1e-3;
/// Very long steps of an iterative solver leave noise, which does not fall, of up to this size.
constexpr double noise = 1e-6;

/// A path ends once a rest as long as this many of the fastest jumps changes no more than that.
constexpr double long_rest = 1e9;
constexpr double settled_path = 1e-8;
/// The rounding of sources that cancel bounds the steps that can be solved. So a rest of so many
/// steps may be shorter.
constexpr int stalled_steps = 200;
constexpr double stalled_rest = 1e6;

/// A population that has died out is tried with a seed of this part of its initial mass. That is
/// followed roughly, until it has grown or shrunk by these factors.
constexpr double seed = 1e-8;
constexpr double seed_accuracy = 0.05;
constexpr double thriving = 1e2;
constexpr double failing = 1e-6;
constexpr int most_seed_steps = 300;

}  // namespace

void SteadyState::validate(const Problem& problem, bool coupled) {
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
  for (const Exit& exit : problem.exits) {
    if (reads(exit.where, input::t))
      throw InputError({"exit." + exit.name, "where"},
                       "reads the time, which a stationary problem lacks; remove t, or stationary");
  }
  for (const std::vector<int>& family : families(problem)) {
    if (!only_leaks(problem, family) || !coupled) continue;
    throw InputError(
        place_of(problem.populations[family[0]], ""),
        "only loses mass, by an absorbing side, an exit or a death-rate, in a coupled problem, so "
        "no shape "
        "decays steadily; close that way, add a source, or solve in time without stationary");
  }
}

SteadyState::SteadyState(March& march, double accuracy)
    : march_(march),
      relaxation_(*march.stepper().relaxation()),
      coupled_(is_coupled(march.problem())),
      families_(families(march.problem())),
      sustained_(sustained(march.problem())),
      control_(Method::Control::embedded, accuracy, 1, 1, HUGE_VAL),
      decay_rates_(march.densities().size(), NAN),
      kept_(decay_rates_.size(), 1),
      most_steps_(march.densities()[0].grid().dimension() == 1 ? 20'000 : (coupled_ ? 2000 : 200)) {
  relaxation_.allow_extinction(true);
  for (const Field& density : march.densities())
    before_.emplace_back(density.grid()).confine(density.fractions());
}

double SteadyState::measure_change() {
  std::vector<double> sums;
  for (std::size_t p = 0; p < before_.size(); ++p) {
    const Field& density = march_.densities()[p];
    sums.insert(sums.end(), {density.local_distance(before_[p]), density.local_integral()});
  }
  reduce(sums, {});
  double worst = 0;
  for (const std::vector<int>& family : families_) {
    double whole = 0;
    for (const int p : family) whole += sums[2 * p + 1];
    const bool lasts =
        whole > 0 && std::ranges::any_of(family, [&](int p) { return sustained_[p]; });
    for (const int p : family) {
      const double usual = std::min(march_.problem().populations[p].mass, lasts ? whole : HUGE_VAL);
      worst = std::max(worst, sums[2 * p] / std::max(sums[2 * p + 1], least_mass * usual));
    }
  }
  return worst;
}

/// Whether what is left lies in a part of the domain that has no way out.
bool SteadyState::is_trapped(int p) const {
  return march_.problem().populations[p].domain && kept_[p] > noise && kept_[p] < 1 - noise &&
         decay_rates_[p] * longest_ < settled;
}

/// Scales each family that only leaks back to its mass. Returns whether their rates have settled.
bool SteadyState::rescale() {
  const Problem& problem = march_.problem();
  std::vector<Field>& densities = march_.densities();
  std::vector<int> leaking;
  for (const std::vector<int>& family : families_) {
    if (!only_leaks(problem, family)) continue;
    std::array<double, 2> masses{};
    for (const int p : family) {
      masses = {masses[0] + before_[p].local_integral(), masses[1] + densities[p].local_integral()};
    }
    reduce(masses, {});
    for (const int p : family) {
      densities[p].scale(densities[p].grid().owned(), masses[0] / masses[1]);
      kept_[p] *= masses[1] / masses[0];
    }
    leaking.insert(leaking.end(), family.begin(), family.end());
  }
  if (leaking.empty()) return true;
  const std::vector<double> rates = relaxation_.decay_rates(densities);
  bool all_settled = true;
  for (const int p : leaking) {
    const double before = std::exchange(decay_rates_[p], rates[p]);
    all_settled =
        all_settled && (std::abs(rates[p] - before) <= settled_rate * before || is_trapped(p));
  }
  return all_settled;
}

bool SteadyState::relax() {
  double& step = control_.proposal();
  if (!relaxation_.relax(step, march_.densities())) {
    longest_ = step /= 100;
    return false;
  }
  const bool rates_settled = rescale();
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
  if (rest_.change + change_ > settled_path) rest_ = {};
  if (!(change_ <= settled_path)) return false;
  rest_ = {rest_.steps + 1, rest_.time + (march_.time() - before), rest_.change + change_};
  rate_ = relaxation_.rate_and_longest_step(march_.densities())[0];
  return rate_ == 0 ||
         rest_.time * rate_ >= (rest_.steps < stalled_steps ? long_rest : stalled_rest);
}

/// Long steps pass over a few survivors who would have multiplied. If a seed of those who have died
/// out grows, the path goes on from there. If not, all is put back.
bool SteadyState::revives(Listener& listener) {
  std::vector<Field>& densities = march_.densities();
  const auto in_seeds = [&](int p) {
    return global_sum(densities[p].local_integral()) /
           (seed * march_.problem().populations[p].mass);
  };
  std::vector<int> seeded;
  for (int p = 0; p < std::ssize(densities); ++p) {
    const Population& population = march_.problem().populations[p];
    before_[p].assign(densities[p]);
    if (sustained_[p] || !may_regrow(march_.problem(), population) || in_seeds(p) >= 1) continue;
    seeded.push_back(p);
    densities[p].fill(densities[p].grid().owned(), 1);
    densities[p].scale(densities[p].grid().owned(), 1 / in_seeds(p));
  }
  if (seeded.empty()) return false;

  relaxation_.allow_extinction(false);
  march_.rewind();
  StepControl rough(Method::Control::embedded, seed_accuracy, 1, 1, HUGE_VAL);
  rough.proposal() = 1 / rate_;
  double most = 1;
  for (int step = 0; step < most_seed_steps && most > failing && most < thriving &&
                     march_.time() * rate_ < long_rest * long_rest;
       ++step) {
    rough.step(march_, march_.time() + rough.proposal(), HUGE_VAL, listener);
    most = 0;
    for (const int p : seeded) most = std::max(most, in_seeds(p));
  }
  control_.proposal() = rough.proposal();
  rest_ = {};
  revived_ = most >= thriving;
  for (std::size_t p = 0; !revived_ && p < densities.size(); ++p) densities[p].assign(before_[p]);
  return revived_;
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
  const bool reached =
      rate_ == 0 ||
      (coupled_ ? follow(listener) && (revived_ || rate_ == 0 || !revives(listener)) : relax());
  if (reached || ++steps_ >= most_steps_) {
    progress_ = reached ? Progress::reached : Progress::given_up;
    for (int p = 0; reached && p < std::ssize(before_); ++p) {
      if (!is_trapped(p)) continue;
      march_.densities()[p].scale(before_[p].grid().owned(), kept_[p]);
      decay_rates_[p] = NAN;
    }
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
  archive.numbers("steady.kept", kept_);
  if (archive.holds("steady.revived")) {
    archive.number("steady.revived", revived_);
    archive.number("steady.rest.steps", rest_.steps);
    archive.number("steady.rest.time", rest_.time);
    archive.number("steady.rest.change", rest_.change);
  }
  relaxation_.allow_extinction(!revived_);
  control_.archive(archive);
  // A restart of a solve that gave up tries as long again.
  if (!archive.restoring() || progress_ != Progress::given_up) return;
  progress_ = Progress::going;
  most_steps_ += steps_;
}

}  // namespace fpk
