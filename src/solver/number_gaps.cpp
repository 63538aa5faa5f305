#include "solver/number_gaps.hpp"

#include <cmath>

namespace fpk {
namespace {

/// A price may be zero, so it counts as at least this part of its guess.
constexpr double least_price = 1e-2;
/// A moment may cancel, so it counts as at least this part of what it would be without signs: at
/// one time, and as an integral, in which errors add up.
constexpr double least_moment = 0.1;
constexpr double least_integral = 1e-2;

}  // namespace

NumberGaps::NumberGaps(const Problem& problem)
    : tracks_(problem.moments.size() + problem.prices.size()) {}

void NumberGaps::forget() {
  std::ranges::fill(tracks_, Track());
  time_ = 0;
}

void NumberGaps::start(Solution& run) {
  for (int i = 0; i < std::ssize(run.problem().moments); ++i) {
    const double value = run.number({Input::Kind::moment, i});
    tracks_[i].size = std::isfinite(value) ? std::abs(value) : 0;
    if (run.problem().moments[i].normalise) tracks_[i].most_mass = run.weigh(i).mass;
  }
}

/// The size of the terms that other moments and prices put into a moment. They may cancel where its
/// weight does not show it.
double NumberGaps::inherited(int index, Solution& run, double net) const {
  constexpr double nudge = 1e-6;
  double terms = 0;
  for (const Input& input : run.problem().moments[index].of.inputs()) {
    if (input.kind != Input::Kind::moment && input.kind != Input::Kind::price) continue;
    const Track& track =
        tracks_[input.index +
                (input.kind == Input::Kind::price ? run.problem().moments.size() : 0)];
    const double change =
        run.weigh(index, input, nudge * std::max(track.size, track.gross)).net - net;
    terms += std::isfinite(change) ? std::abs(change) / nudge : 0;
  }
  return terms;
}

/// One that is not finite shows that by itself.
void NumberGaps::compare_moment(int index, Solution& run, Solution& coarse_run) {
  const Input input{Input::Kind::moment, index};
  const double fine = run.number(input);
  const double coarse = coarse_run.number(input);
  const Weighing weighing = run.weigh(index);
  if (!std::isfinite(fine - coarse + weighing.gross)) return;
  Track& track = tracks_[index];
  if (run.problem().moments[index].normalise) {
    track.most_mass = std::max(track.most_mass, track.mass = weighing.mass);
    if (track.mass <= rare * track.most_mass) return;
  }
  const double gross = weighing.gross + inherited(index, run, weighing.net);
  track.spent += (run.time() - time_) * std::min(track.gross, gross);
  track.gross = gross;
  const bool integrates = run.problem().moments[index].over != Moment::Over::instant;
  const double least = integrates ? least_integral * track.spent : least_moment * track.gross;
  track.gap = std::max(track.gap, std::abs(fine - coarse));
  track.size = std::max({track.size, std::abs(fine), least});
  if (weighing.share > 0)
    track.rare_size = std::max(track.rare_size, rare * weighing.gross / weighing.share *
                                                    (integrates ? run.time() - time_ : 1));
}

void NumberGaps::compare(Solution& run, Solution& coarse_run) {
  const Problem& problem = run.problem();
  auto track = tracks_.begin() + std::ssize(problem.moments);
  for (const Price& price : problem.prices) {
    const double fine = run.number(price.value);
    track->gap = std::max(track->gap, std::abs(fine - coarse_run.number(price.value)));
    track->size = std::max({track->size, std::abs(fine),
                            least_price * (price.guess != 0 ? std::abs(price.guess) : 1)});
    ++track;
  }
  for (int i = 0; i < std::ssize(problem.moments); ++i) compare_moment(i, run, coarse_run);
  time_ = run.time();
}

bool NumberGaps::is_rare(int moment) const {
  const Track& track = tracks_[moment];
  return track.size < track.rare_size || track.mass < rare * track.most_mass;
}

NumberGaps::Gap NumberGaps::widest(const Problem& problem, int population) const {
  Gap found;
  const auto consider = [&](const Track& track, const std::string& measure) {
    const double size = std::max(track.size, track.rare_size);
    const double part = size > 0 ? std::min(2.0, track.gap / size) : 0;
    if (part > found.part) found = {part, measure};
  };
  auto track = tracks_.begin();
  for (const Moment& moment : problem.moments) {
    if (moment.population.index == population) consider(*track, "in the moment " + moment.name);
    ++track;
  }
  for (const Price& price : problem.prices) consider(*track++, "in the price " + price.name);
  return found;
}

void NumberGaps::archive(Archive& archive) {
  if (tracks_.empty()) return;
  archive.number("estimate.numbers.time", time_);
  for (const auto& [name, member] : {std::pair{"gaps", &Track::gap},
                                     {"sizes", &Track::size},
                                     {"rare_sizes", &Track::rare_size},
                                     {"most_masses", &Track::most_mass},
                                     {"masses", &Track::mass},
                                     {"gross", &Track::gross},
                                     {"spent", &Track::spent}}) {
    std::vector<double> values;
    for (const Track& track : tracks_) values.push_back(track.*member);
    archive.numbers(std::string("estimate.numbers.") + name, values);
    for (std::size_t k = 0; k < tracks_.size(); ++k) tracks_[k].*member = values.at(k);
  }
}

}  // namespace fpk
