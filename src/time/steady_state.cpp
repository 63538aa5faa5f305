#include "time/steady_state.hpp"

#include "parallel/pause.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// What is left to change, as a part of the mass and of a decay rate.
constexpr double settled = 1e-9;
constexpr double settled_rate = 1e-5;
constexpr double rounding = 1e-13;
/// A mass counts as at least this part of the initial one, or of its switching group's if that is
/// less and cannot die out.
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

/// Steps may pass over less than this part of a population's initial mass.
constexpr double rare = 1e-6;
/// A path that follows the rare does so down to this part, and may take so many times the steps.
constexpr double least_seed = 1e-120;
constexpr int dearer = 3;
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
  for (const std::vector<int>& switching_group : switching_groups(problem)) {
    if (!only_leaks(problem, switching_group) || !coupled) continue;
    throw InputError(
        place_of(problem.populations[switching_group[0]], ""),
        "only loses mass, by an absorbing side, an exit or a death-rate, in a coupled problem, so "
        "no shape "
        "decays steadily; close that way, add a source, or solve in time without stationary");
  }
}

SteadyState::SteadyState(March& march, double accuracy)
    : march_(march),
      relaxation_(*march.stepper().relaxation()),
      coupled_(is_coupled(march.problem())),
      switching_groups_(switching_groups(march.problem())),
      sustained_(sustained(march.problem())),
      control_(Method::Control::embedded, accuracy, 1, 1, HUGE_VAL),
      decay_rates_(march.densities().size(), NAN),
      kept_(decay_rates_.size(), 1),
      most_steps_(march.densities()[0].grid().dimension() == 1 ? 20'000 : (coupled_ ? 2000 : 200)) {
  relaxation_.allow_extinction(true);
  for (const Field& density : march.densities())
    before_.emplace_back(density.grid()).confine(density.fractions());
  for (const Population& population : march.problem().populations) {
    if (!sustained_[population.density.index] &&
        (may_regrow(march.problem(), population) || may_breed(march.problem(), population)))
      breeders_.push_back(population.density.index);
  }
  for (std::size_t p = 0; !breeders_.empty() && p < before_.size(); ++p) {
    initial_.emplace_back(before_[p].grid()).confine(before_[p].fractions());
    initial_[p].assign(march.densities()[p]);
  }
}

double SteadyState::measure_change() {
  std::vector<double> sums;
  for (std::size_t p = 0; p < before_.size(); ++p) {
    const Field& density = march_.densities()[p];
    sums.insert(sums.end(), {density.local_distance(before_[p]), density.local_integral()});
  }
  reduce(sums, {});
  double worst = 0;
  for (const std::vector<int>& switching_group : switching_groups_) {
    double whole = 0;
    for (const int p : switching_group) whole += sums[2 * p + 1];
    const bool lasts =
        whole > 0 && std::ranges::any_of(switching_group, [&](int p) { return sustained_[p]; });
    for (const int p : switching_group) {
      const double usual = std::min(march_.problem().populations[p].mass, lasts ? whole : HUGE_VAL);
      const double least =
          follows_rare_ && std::ranges::count(breeders_, p) > 0 ? least_seed : least_mass;
      worst = std::max(worst, sums[2 * p] / std::max(sums[2 * p + 1], least * usual));
    }
  }
  return worst;
}

/// Whether what is left lies in a part of the domain that has no way out.
bool SteadyState::is_trapped(int p) const {
  return march_.problem().populations[p].domain && kept_[p] > noise && kept_[p] < 1 - noise &&
         decay_rates_[p] * longest_ < settled;
}

/// Scales each switching group that only leaks back to its mass. Returns whether their rates have
/// settled.
bool SteadyState::rescale() {
  const Problem& problem = march_.problem();
  std::vector<Field>& densities = march_.densities();
  std::vector<int> leaking;
  for (const std::vector<int>& switching_group : switching_groups_) {
    if (!only_leaks(problem, switching_group)) continue;
    std::array<double, 2> masses{};
    for (const int p : switching_group) {
      masses = {masses[0] + before_[p].local_integral(), masses[1] + densities[p].local_integral()};
    }
    reduce(masses, {});
    for (const int p : switching_group) {
      densities[p].scale(densities[p].grid().owned(), masses[0] / masses[1]);
      kept_[p] *= masses[1] / masses[0];
    }
    leaking.insert(leaking.end(), switching_group.begin(), switching_group.end());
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

double SteadyState::share(const Field& density, int p) const {
  return global_sum(density.local_integral()) / march_.problem().populations[p].mass;
}

/// Whether the last step has brought a population back from where steps may pass over it.
bool SteadyState::comes_back() const {
  return std::ranges::any_of(breeders_, [&](int p) {
    return share(before_[p], p) < rare && share(march_.densities()[p], p) >= rare &&
           share(initial_[p], p) >= rare;
  });
}

/// Of those who have died out, one whose seed does not die too, or -1. It leaves the densities as
/// they were.
int SteadyState::invader(Listener& listener) {
  std::vector<Field>& densities = march_.densities();
  std::vector<int> seeded = breeders_;
  std::erase_if(seeded, [&](int p) { return share(densities[p], p) >= rare; });
  if (seeded.empty()) return -1;
  const Uninterrupted trial;
  for (std::size_t p = 0; p < densities.size(); ++p) before_[p].assign(densities[p]);
  for (const int p : seeded) {
    densities[p].fill(densities[p].grid().owned(), 1);
    densities[p].scale(densities[p].grid().owned(), seed / share(densities[p], p));
  }

  relaxation_.allow_extinction(false);
  march_.rewind();
  StepControl rough(Method::Control::embedded, seed_accuracy, 1, 1, HUGE_VAL);
  rough.proposal() = 1 / rate_;
  const auto thrives = [&](int p) { return share(densities[p], p) > thriving * seed; };
  const auto is_idle = [&] { return march_.time() * rate_ > long_rest * long_rest; };
  for (int step = 0; step < most_seed_steps && !seeded.empty() && !is_idle() &&
                     std::ranges::none_of(seeded, thrives);
       ++step) {
    rough.step(march_, march_.time() + rough.proposal(), HUGE_VAL, listener);
    // One that has failed would keep the steps short for the others.
    std::erase_if(seeded, [&](int p) {
      if (share(densities[p], p) > failing * seed) return false;
      densities[p].fill(densities[p].grid().owned(), 0);
      return true;
    });
  }
  std::stable_partition(seeded.begin(), seeded.end(), thrives);
  const int found = seeded.empty() || (is_idle() && !thrives(seeded[0])) ? -1 : seeded[0];
  for (std::size_t p = 0; p < densities.size(); ++p) densities[p].assign(before_[p]);
  return found;
}

/// Following the rare is dear, so the path is first taken without. But long steps then pass over a
/// few survivors. If those may have mattered, it is taken again.
bool SteadyState::follow_or_return(Listener& listener) {
  const bool rests = follow(listener);
  if (rate_ == 0) return rests;
  const int invading = rests ? invader(listener) : -1;
  if (follows_rare_) {
    if (invading >= 0 && share(initial_[invading], invading) > 0) doubtful_ = invading;
    return rests;
  }
  if (rests ? invading < 0 : !comes_back()) return rests;
  follows_rare_ = true;
  relaxation_.allow_extinction(false);
  for (std::size_t p = 0; p < initial_.size(); ++p) march_.densities()[p].assign(initial_[p]);
  march_.rewind();
  rest_ = {};
  steps_ = -1;
  return false;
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
  const bool reached = rate_ == 0 || (coupled_ ? follow_or_return(listener) : relax());
  if (reached || ++steps_ >= most_steps_ * (follows_rare_ ? dearer : 1)) {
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
  archive.number("steady.follows_rare", follows_rare_);
  archive.number("steady.doubtful", doubtful_);
  archive.number("steady.rest.steps", rest_.steps);
  archive.number("steady.rest.time", rest_.time);
  archive.number("steady.rest.change", rest_.change);
  relaxation_.allow_extinction(!follows_rare_);
  control_.archive(archive);
  // A restart of a solve that gave up tries as long again.
  if (!archive.restoring() || progress_ != Progress::given_up) return;
  progress_ = Progress::going;
  most_steps_ += steps_ / (follows_rare_ ? dearer : 1);
}

}  // namespace fpk
