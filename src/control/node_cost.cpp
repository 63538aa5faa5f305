#include "control/node_cost.hpp"

#include <algorithm>
#include <cmath>

namespace fpk {
namespace {

/// A line search ends where the slope is this part of what it was.
constexpr double level = 0.1;

/// At so many times its noise, a speed has the upwind rate to the last digit.
constexpr double overwhelming = 1e8;

/// A rate and its derivatives by speed and noise. Its Hessian is curvature (n ds - s dn)^2.
struct Rate {
  double value;
  double by_speed;
  double by_noise;
  double curvature;
};

/// A noise up to `faint` takes the 2-norm, whose curvature at rest shows Newton's method the
/// corner. The derivatives by noise hold only if that is `steered`.
[[gnu::always_inline]] inline Rate rate_of(const ControlledJump& way, double speed, double noise,
                                           double faint, bool steered) {
  const double half = speed / 2;
  if (!steered && noise <= faint && std::abs(speed) > overwhelming * noise) {
    return speed > 0 ? Rate{half + noise + way.upwind_fraction * (half - noise),
                            (1 + way.upwind_fraction) / 2, 0, 0}
                     : Rate{};
  }
  const bool sharp = noise > faint;
  const double squares = sharp
                             ? std::sqrt(noise * noise * noise * noise + half * half * half * half)
                             : noise * noise + half * half;
  if (squares == 0) return {0, 0, 1, 0};
  const double root = std::sqrt(squares);
  const double inverse = 1 / root;
  const std::array parts{half * inverse, noise * inverse};
  const std::array powers{sharp ? parts[0] * parts[0] : 1, sharp ? parts[1] * parts[1] : 1};
  const double upwind_fraction = speed > 0 ? way.upwind_fraction : 1;
  // The plain sum would cancel against the drift.
  const double rate =
      speed > 0 ? half + noise + upwind_fraction * (root - noise)
                : noise * noise * powers[1] / ((root - half) * (sharp ? 1 + powers[0] : 1));
  return {rate, (1 + upwind_fraction * parts[0] * powers[0]) / 2,
          1 + upwind_fraction * (parts[1] * powers[1] - 1),
          upwind_fraction * (sharp ? 0.75 : 0.25) * powers[0] * powers[1] * inverse * inverse *
              inverse};
}

Controls along(const Controls& from, double length, const Controls& direction) {
  return {from[0] + length * direction[0], from[1] + length * direction[1],
          from[2] + length * direction[2]};
}

Controls combined(double a, const Controls& one, double b, const Controls& other) {
  return {a * one[0] + b * other[0], a * one[1] + b * other[1], a * one[2] + b * other[2]};
}

/// Newton's direction for the free controls. A pivot that is negative, or that would lead further
/// than the width of the box, is raised.
[[gnu::always_inline]] inline Controls descent(Jet jet, const std::array<bool, 3>& free,
                                               const Controls& widths, int count) {
  Controls step{};
  std::array<Controls, 3> lower{};
  const Controls diagonal{jet.hessian[0][0], jet.hessian[1][1], jet.hessian[2][2]};
  for (int j = 0; j < count; ++j) {
    const double pivot =
        free[j] ? std::max({std::abs(jet.hessian[j][j]), std::abs(jet.slope[j]) / widths[j],
                            1e-15 * std::abs(diagonal[j])})
                : 0;
    if (pivot == 0) continue;
    step[j] = -jet.slope[j] / pivot;
    for (int k = j + 1; k < count; ++k) {
      lower[k][j] = jet.hessian[k][j] / pivot;
      jet.slope[k] -= lower[k][j] * jet.slope[j];
      jet.hessian[k] = along(jet.hessian[k], -lower[k][j], jet.hessian[j]);
    }
  }
  for (int j = count - 2; j >= 0; --j) {
    for (int k = j + 1; k < count; ++k) step[j] -= lower[k][j] * step[k];
  }
  return step;
}

}  // namespace

void Jet::add(double factor, const Jet& other) {
  value += factor * other.value;
  slope = along(slope, factor, other.slope);
  for (int j = 0; j < 3; ++j) hessian[j] = along(hessian[j], factor, other.hessian[j]);
}

NodeCost::Levers::Levers(const Jet& jet, const std::array<bool, 3>& free, int count) {
  std::array<Controls, 3> hessian = jet.hessian;
  for (int j = 0; j < count; ++j) {
    if (!free[j] || !(hessian[j][j] > 1e-15 * std::abs(jet.hessian[j][j]))) continue;
    scales_[j] = 1 / std::sqrt(hessian[j][j]);
    for (int k = j + 1; k < count; ++k) {
      lower_[k][j] = hessian[k][j] / hessian[j][j];
      hessian[k] = along(hessian[k], -lower_[k][j], hessian[j]);
    }
  }
}

double NodeCost::extra(int axis, double rates) const {
  return std::max(0.0, mobility[axis] *
                               (ways[pairs[axis][0]].difference + ways[pairs[axis][1]].difference) -
                           rates) /
         2;
}

/// The ways of an axis are summed as a function of its drift and diffusion, before the chain rule.
template <int size>
Jet NodeCost::at(const Controls& step, std::array<double, 3>& weights) const {
  constexpr int most = std::max(size, 1);
  Jet sum = cost.moved<most>(step);
  const int total = static_cast<int>(ways.size());
  for (int k = 0; k < total;) {
    const int a = ways[k].axis;
    const bool spreads = steers_noise && noise[a].moved<most>(step).value >= 0;
    const Jet spread = spreads ? noise[a].moved<most>(step) : Jet();
    std::array<double, 2> by{};     // Derivatives by drift and diffusion,
    std::array<double, 3> twice{};  // and by both.
    const auto add = [&](const ControlledJump& way, double weight) {
      const double s = speed<most>(way, step);
      const double n = way.noise + way.spread * spread.value + std::abs(way.width) * rounding;
      const Rate rate = rate_of(way, s, n, rest * std::abs(way.width) * rounding, steers_noise);
      const std::array turn{n * way.width, -s * way.spread};
      const std::array slope{rate.by_speed * way.width, rate.by_noise * way.spread};
      by = {by[0] + weight * slope[0], by[1] + weight * slope[1]};
      twice = {twice[0] + weight * rate.curvature * turn[0] * turn[0],
               twice[1] + weight * rate.curvature * turn[0] * turn[1],
               twice[2] + weight * rate.curvature * turn[1] * turn[1]};
      return std::array{rate.value, slope[0], slope[1]};
    };
    std::array<double, 3> both{};
    for (; k < total && ways[k].axis == a; ++k) {
      const double difference = ways[k].barred ? -barrier : ways[k].difference;
      const std::array<double, 3> found = add(ways[k], -difference);
      sum.value -= difference * found[0];
      if (k == pairs[a][0] || k == pairs[a][1]) both = along(both, 1, found);
    }
    if (const double added = mobility[a] > 0 ? extra(a, both[0]) : 0; added > 0) {
      sum.value -= added * added / mobility[a];
      for (const int one : pairs[a]) add(ways[one], added / mobility[a]);
      twice = along(twice, -0.5 / mobility[a],
                    {both[1] * both[1], both[1] * both[2], both[2] * both[2]});
    }
    weights[a] = by[0];
    const Controls& b = drift[a].slope;
    const Controls& d = spread.slope;
    for (int j = 0; j < size; ++j) {
      sum.slope[j] += by[0] * b[j] + by[1] * d[j];
      for (int i = 0; i < size; ++i) sum.hessian[j][i] += twice[0] * b[j] * b[i];
      for (int i = 0; spreads && i < size; ++i)
        sum.hessian[j][i] += twice[1] * (b[j] * d[i] + d[j] * b[i]) + twice[2] * d[j] * d[i] +
                             by[1] * spread.hessian[j][i];
    }
  }
  return sum;
}

Jet NodeCost::at(const Controls& step, std::array<double, 3>* weights) const {
  std::array<double, 3> unread{};
  std::array<double, 3>& found = weights != nullptr ? *weights : unread;
  return count == 1 ? at<1>(step, found) : (count == 2 ? at<2>(step, found) : at<3>(step, found));
}

double NodeCost::value() const {
  std::array<double, 3> weights{};
  return at<0>({}, weights).value;
}

/// Whether a step changes no rate's curvature by much.
template <int most>
bool NodeCost::is_smooth(const Controls& from, const Controls& step) const {
  return std::ranges::all_of(ways, [&](const ControlledJump& way) {
    const double scale =
        std::abs(speed<most>(way, from)) + way.noise + way.spread * noise[way.axis].value;
    const double change = std::abs(way.width * dot<most>(drift[way.axis].slope, step));
    return drift[way.axis].slope == Controls{} ||
           (change <= 0.01 * scale && scale > rest * rest * rounding);
  });
}

/// Newton's method within a bracket, which looks first where a drift changes its sign. `here` is
/// taken along.
double NodeCost::search_line(const Controls& from, const Controls& direction, double longest,
                             Jet& here) const {
  const double steepest = -dot(here.slope, direction);
  double noise_in_value = std::abs(cost.value) + std::abs(here.value);
  for (const ControlledJump& way : ways)
    noise_in_value += std::abs(way.difference) * (std::abs(speed(way, from)) + way.noise +
                                                  way.spread * std::abs(noise[way.axis].value));
  const double highest = here.value + 1e-14 * noise_in_value;
  std::array<double, 2> bracket{0, HUGE_VAL};
  double length = std::min(1.0, longest);
  for (int trial = 0; trial < 80; ++trial) {
    const Jet there = at(along(from, length, direction));
    const double slope = dot(there.slope, direction);
    if (there.value <= highest && slope <= level * steepest) {
      here = there;
      bracket[0] = length;
      if (slope >= -level * steepest || length == longest) break;
    } else {
      bracket[1] = length;
    }
    if (bracket[1] == HUGE_VAL) {
      length = std::min(8 * length, longest);
      continue;
    }
    if (bracket[1] - bracket[0] <= 1e-15 * bracket[1]) break;
    const auto inside = [&](double next) { return next > bracket[0] && next < bracket[1]; };
    length -= slope / (2 * (Jet{0, {}, there.hessian}.moved(direction).value));
    if (!inside(length)) length = (bracket[0] + bracket[1]) / 2;
    for (const ControlledJump& way : ways) {
      const double change = way.width * dot(drift[way.axis].slope, direction);
      const double corner = change != 0 ? -speed(way, from) / change : 0;
      if (inside(corner)) length = corner;
    }
  }
  return bracket[0];
}

template <int most>
Controls NodeCost::best_step_of(const Controls& lower, const Controls& upper,
                                const Controls& short_step, Jet& here) const {
  const int size = most == 1 ? 1 : count;
  const Controls widths = along(upper, -1, lower);
  Controls step{};
  for (int iteration = 0; iteration < 40; ++iteration) {
    const auto is_stopped = [&](int j, double way) {
      return way > 0 ? step[j] >= upper[j] : way < 0 && step[j] <= lower[j];
    };
    std::array<bool, 3> free{};
    for (int j = 0; j < size; ++j) free[j] = widths[j] > 0 && !is_stopped(j, -here.slope[j]);
    Controls direction = descent(here, free, widths, size);
    for (int j = 0; j < size; ++j) {
      if (!free[j] || !is_stopped(j, direction[j])) continue;
      free[j] = false;
      direction = descent(here, free, widths, size);
      j = -1;
    }
    const double steepest = -dot<most>(here.slope, direction);
    if (!(steepest > 0)) break;
    Controls room{HUGE_VAL, HUGE_VAL, HUGE_VAL};
    for (int j = 0; j < size; ++j) {
      if (direction[j] != 0)
        room[j] = ((direction[j] > 0 ? upper[j] : lower[j]) - step[j]) / direction[j];
    }
    const double longest = std::ranges::min(room);
    const auto is_within = [&](double length) {
      return std::abs(length * direction[0]) <= short_step[0] &&
             std::abs(length * direction[1]) <= short_step[1] &&
             std::abs(length * direction[2]) <= short_step[2];
    };
    if (longest > 1 && is_within(1) && is_smooth<most>(step, direction))
      return along(step, 1, direction);
    const double length = search_line(step, direction, longest, here);
    for (int j = 0; j < size; ++j)
      step[j] = length == room[j] ? (direction[j] > 0 ? upper[j] : lower[j])
                                  : step[j] + length * direction[j];
    if (length < longest && is_within(1e5 * length)) break;
  }
  return step;
}

Controls NodeCost::best_step(const Controls& lower, const Controls& upper,
                             const Controls& short_step, Jet& here) const {
  return count == 1 ? best_step_of<1>(lower, upper, short_step, here)
                    : best_step_of<3>(lower, upper, short_step, here);
}

template <int most>
void NodeCost::plain_motions(const Controls& step, std::vector<Motion>& found) const {
  found.clear();
  for (const ControlledJump& way : ways) {
    const Jet spread = noise[way.axis].moved<most>(step);
    const double whole = speed<most>(way, step);
    const double s = std::copysign(
        std::max(0.0, std::abs(whole) - rest * std::abs(way.width) * rounding), whole);
    const double n = way.noise + way.spread * std::max(spread.value, 0.0);
    const Rate rate = rate_of(way, s, n, 0, steers_noise);
    found.push_back({s, rate.value, 0,
                     combined(rate.by_speed * way.width, drift[way.axis].slope,
                              rate.by_noise * way.spread, spread.slope),
                     n});
  }
}

double NodeCost::motions(const Controls& step, std::vector<Motion>& found) const {
  count == 1 ? plain_motions<1>(step, found) : plain_motions<3>(step, found);
  double paid = 0;
  for (int a = 0; a < 3; ++a) {
    if (mobility[a] == 0) continue;
    Motion& one = found[pairs[a][0]];
    Motion& other = found[pairs[a][1]];
    const double added = extra(a, one.rate + other.rate);
    if (added == 0) continue;
    paid += added * (added + one.rate + other.rate) / mobility[a];
    one = {one.speed, one.rate + added, added, combined(0.5, one.slope, -0.5, other.slope),
           one.noise};
    other = {other.speed, other.rate + added, added, along({}, -1, one.slope), other.noise};
  }
  return paid;
}

bool NodeCost::trespasses(const Controls& step) const {
  return std::ranges::any_of(ways,
                             [&](const ControlledJump& way) { return trespass(way, step) > 0; });
}

}  // namespace fpk
