// How Couplings integrate moments over time.

#include <cmath>

#include "evaluation/couplings.hpp"

namespace fpk {
namespace {

/// A panel may err by this part of the largest integrand times the whole step.
constexpr double tolerance = 1e-5;
constexpr int most_halvings = 20;

/// Switches are landed on to within rounding. This far from the end of a step, the formulas of the
/// step itself hold.
double inset(double time, double horizon) { return 1e-13 * time + 1e-22 * horizon; }

/// Means of a moment over time by Simpson's rule, on panels that are halved until they agree.
class Simpson {
 public:
  explicit Simpson(std::function<Weighing(double)> weigh) : weigh_(std::move(weigh)) {}

  double at(double time) {
    const Weighing found = weigh_(time);
    largest_ = std::max(largest_, found.gross);
    return found.net;
  }

  /// `values` are those at both ends and in the middle.
  double mean(double from, double to, const std::array<double, 3>& values, int halvings) {
    const double left = at(std::lerp(from, to, 0.25));
    const double right = at(std::lerp(from, to, 0.75));
    const double whole = (values[0] + 4 * values[1] + values[2]) / 6;
    const double halves = (values[0] + 4 * left + 2 * values[1] + 4 * right + values[2]) / 12;
    if (halvings == most_halvings ||
        !(std::abs(halves - whole) > std::ldexp(tolerance * largest_, halvings)))
      return halves + (halves - whole) / 15;
    const double middle = std::lerp(from, to, 0.5);
    const double first = mean(from, middle, {values[0], left, values[1]}, halvings + 1);
    return (first + mean(middle, to, {values[1], right, values[2]}, halvings + 1)) / 2;
  }

 private:
  std::function<Weighing(double)> weigh_;
  double largest_ = 0;
};

}  // namespace

/// The present densities, as formulas would weigh them at another time.
class Couplings::AtTime final : public CouplingValues {
 public:
  AtTime(Couplings& couplings, double time) : couplings_(couplings), time_(time) {}

  double number(const Input& input) override {
    if (input == input::t) return time_;
    if (input.kind != Input::Kind::moment) return couplings_.number(input);
    const MomentSignal& moment = couplings_.moments_[input.index];
    return moment.timed && !moment.timing.shifted() ? weigh(input.index).net
                                                    : couplings_.number(input);
  }
  const Field& field(const Input& input, const Grid& grid) override {
    return couplings_.field(input, grid);
  }

  Weighing weigh(int index) {
    const Moment& moment = couplings_.problem_.moments[index];
    Sampler& weight = couplings_.moments_[index].weight;
    weight.update(*this);
    return Weighing::of(weight, (*couplings_.densities_)[moment.population.index],
                        moment.normalise);
  }

 private:
  Couplings& couplings_;
  double time_;
};

Weighing Couplings::weigh(int index) { return AtTime(*this, time_).weigh(index); }

/// The densities are taken as linear in time. But a formula may jump or bend within a step that
/// suits them, so its own dependence on the time is integrated closely.
double Couplings::mean_over_step(int index) {
  MomentSignal& moment = moments_[index];
  if (!moment.timed) return (moment.last_instant + moment.instant) / 2;
  if (std::exchange(moment.mean_state, state_) == state_) return moment.mean;
  const double last = moment.history.last_time();
  const double from = last + inset(last, problem_.end_time);
  const double to = std::max(from, time_ - inset(time_, problem_.end_time));
  Simpson simpson([&](double time) { return AtTime(*this, time).weigh(index); });
  const std::array values{simpson.at(from), simpson.at(std::lerp(from, to, 0.5)), simpson.at(to)};
  return moment.mean = simpson.mean(from, to, values, 0) + (moment.last_instant - values[0]) / 2;
}

/// A moment now, or its integral up to now.
double Couplings::present(int index) {
  MomentSignal& moment = moments_[index];
  integrate(moment.depth);
  if (!moment.timing.integrates()) return moment.instant;
  if (moment.history.empty()) return 0;
  const double step = time_ - moment.history.last_time();
  return moment.history.last()[0] + (step != 0 ? step * mean_over_step(index) : 0);
}

void Couplings::record_moment(int index) {
  MomentSignal& moment = moments_[index];
  const double value = present(index);
  moment.history.append(time_)[0] = value;
  moment.last_instant =
      moment.timed && moment.timing.integrates()
          ? AtTime(*this, time_ + inset(time_, problem_.end_time)).weigh(index).net
          : moment.instant;
}

}  // namespace fpk
