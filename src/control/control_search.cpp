#include "control/control_search.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace fpk {
namespace {

/// Second differences are kept at this part of the size of the cost. Slopes then have 11 digits.
constexpr double curved = 1e-9;
/// The shortest and the longest difference, as parts of a control's size.
constexpr double shortest = 1e-7;
constexpr double longest = 1e-3;
constexpr double usual = 3e-5;
constexpr int most_iterations = 200;
/// The mobility of a node is at most this many times the usual one.
constexpr double most_mobile = 8;

int points_for(int count) { return 1 + 2 * count + count * (count - 1) / 2; }

/// Zero, if it is lost in the rounding of terms of that size.
double significant(double difference, double size) {
  return std::abs(difference) > 2e-15 * size ? difference : 0;
}

}  // namespace

std::array<Controls, 2> ControlSearch::box(const std::array<Controls, 2>& bounds) const {
  std::array<Controls, 2> found{};
  for (int j = 0; j < setup.count; ++j) {
    const double anchor = std::clamp(0.0, bounds[0][j], bounds[1][j]);
    found[0][j] = std::max(bounds[0][j], anchor - setup.reach * setup.sizes[j]);
    found[1][j] = std::min(bounds[1][j], anchor + setup.reach * setup.sizes[j]);
  }
  return found;
}

ControlSearch::Policy ControlSearch::start(const std::array<Controls, 2>& bounds) const {
  Policy policy;
  for (int j = 0; j < setup.count; ++j) {
    const double inset = std::min(setup.sizes[j] / 4, (bounds[1][j] - bounds[0][j]) / 2);
    policy.controls[j] =
        bounds[0][j] >= 0 ? bounds[0][j] + inset : (bounds[1][j] <= 0 ? bounds[1][j] - inset : 0);
    policy.differences[j] = usual * setup.sizes[j];
  }
  return policy;
}

/// Where the first or the second neighbour of a point lies along each control. Both keep within the
/// bounds.
template <int most>
Controls ControlSearch::offsets(const Node& node, const Controls& at, int which) const {
  Controls found{};
  for (int j = 0; j < count<most>(); ++j) {
    const double below = at[j] - node.bounds[0][j];
    const double above = node.bounds[1][j] - at[j];
    const double length = std::min(std::max(node.policy.differences[j], 1e-14 * std::abs(at[j])),
                                   (below + above) / 4);
    const double way = above >= below ? length : -length;
    found[j] =
        (at[j] + (which == 0 ? way : (std::min(below, above) > length ? -way : 2 * way))) - at[j];
  }
  return found;
}

template <int most>
void ControlSearch::evaluate(std::span<Node> nodes, std::span<const int> active) {
  numbers_.clear();
  trials_.clear();
  for (const int i : active) {
    const Controls& at = descents_[i].trial;
    const std::array around{offsets<most>(nodes[i], at, 0), offsets<most>(nodes[i], at, 1)};
    trials_.push_back(at);
    for (int j = 0; j < count<most>(); ++j) {
      for (const Controls& offset : around) trials_.emplace_back(at)[j] += offset[j];
      for (int k = 0; k < j; ++k) {
        trials_.emplace_back(at)[j] += around[0][j];
        trials_.back()[k] += around[0][k];
      }
    }
    numbers_.resize(trials_.size(), nodes[i].number);
  }
  samples_.resize(std::max(samples_.size(), trials_.size() * setup.channels));
  setup.evaluate(numbers_, trials_, samples_.data());
}

/// Returns a channel that is not finite, or -1.
template <int most>
int ControlSearch::take_jets(Node& node, const Controls& at, std::size_t first) const {
  const Controls near = offsets<most>(node, at, 0);
  const Controls far = offsets<most>(node, at, 1);
  for (const int c : setup.used) {
    const double* sample = &samples_[c * trials_.size() + first];
    if (!std::isfinite(std::accumulate(sample, sample + points_for(count<most>()), 0.0))) {
      // A moment has no say in the choice.
      if (c < channel::rates + std::ssize(node.differences)) return c;
    }
    Jet& jet = node.jets[c] = {*sample++};
    Controls rises{};
    double size = 2 * std::abs(jet.value);
    for (int j = 0; j < count<most>(); sample += 2 + j++) {
      const double a = near[j];
      const double b = far[j];
      if (a == 0 || b == 0 || a == b) continue;
      rises[j] = sample[0] - jet.value;
      const double other = sample[1] - jet.value;
      size += std::abs(rises[j]) + std::abs(other) + std::abs(rises[j] / a * at[j]);
      jet.slope[j] = (rises[j] * b / a - other * a / b) / (b - a);
      jet.hessian[j][j] = 2 * significant(rises[j] - other * a / b, size) / (a * (a - b));
      for (int k = 0; k < j; ++k) {
        if (near[k] != 0)
          jet.hessian[j][k] = jet.hessian[k][j] =
              significant(sample[2 + k] - jet.value - rises[j] - rises[k], size) / (a * near[k]);
      }
    }
  }
  return -1;
}

void ControlSearch::compose(Node& node, const Controls& at) const {
  NodeCost& cost = node.cost;
  cost.cost = node.jets[channel::cost];
  for (std::size_t r = 0; r < node.differences.size(); ++r)
    cost.cost.add(-node.differences[r], node.jets[channel::rates + r]);
  for (const int c : setup.used) {
    if (c >= channel::drift && c < channel::noise) cost.drift[c - channel::drift] = node.jets[c];
    if (c < channel::noise || c >= channel::rates) continue;
    cost.noise[c - channel::noise] = node.jets[c];
    cost.steers_noise = true;
  }
  node.mixing = 0;
  for (int j = 0; j < setup.count; ++j) {
    const double below = at[j] - node.bounds[0][j];
    const double above = node.bounds[1][j] - at[j];
    if (setup.blend[j] == 0 || !std::isnormal(below + above)) continue;
    const double factor = setup.blend[j] / std::pow(below + above, 2);
    node.mixing -= factor * below * above;
    cost.cost.slope[j] += factor * (below - above);
    cost.cost.hessian[j][j] += 2 * factor;
  }
  cost.cost.value += node.mixing;
}

template <int most>
double ControlSearch::rounding_at(const NodeCost& cost, const Controls& at) const {
  double speed = setup.speed;
  for (const Jet& drift : cost.drift)
    speed += std::abs(drift.value) + std::abs(dot<most>(drift.slope, at));
  return 1e-13 * speed;
}

/// An exact penalty must pass the multiplier of its constraint.
void ControlSearch::raise_barrier(Node& node, double boost) const {
  NodeCost& cost = node.cost;
  cost.barrier = 0;
  double barrier = 0;
  for (const ControlledJump& way : cost.ways) {
    if (!way.barred) continue;
    const Controls slope = cost.at({}).slope;
    double gradient = 0;
    double effect = 0;
    for (int j = 0; j < setup.count; ++j) {
      gradient +=
          std::abs(slope[j] * setup.sizes[j]) + std::abs(cost.cost.slope[j] * setup.sizes[j]);
      effect += std::abs(cost.drift[way.axis].slope[j] * setup.sizes[j]);
    }
    if (effect > 0) barrier = std::max(barrier, 10 * gradient / effect);
  }
  cost.barrier = boost * (barrier == 0 && cost.trespasses({}) ? 1 : barrier);
}

/// Sets the lengths of the next differences, and returns whether these were near enough to those.
template <int most>
bool ControlSearch::fit_differences(Node& node, Descent& descent) const {
  const Controls& at = descent.trial;
  double size = 0;
  Controls curvatures{};
  const auto weigh = [&](double weight, const Jet& jet) {
    size += weight * std::abs(jet.value);
    for (int j = 0; j < count<most>(); ++j) {
      size += weight * std::abs(jet.slope[j] * at[j]);
      curvatures[j] += weight * std::abs(jet.hessian[j][j]);
    }
  };
  weigh(1, node.jets[channel::cost]);
  for (std::size_t r = 0; r < node.differences.size(); ++r)
    weigh(std::abs(node.differences[r]), node.jets[channel::rates + r]);
  for (const ControlledJump& way : node.cost.ways) {
    weigh(std::abs(way.difference * way.width), node.cost.drift[way.axis]);
    weigh(std::abs(way.difference * way.spread), node.cost.noise[way.axis]);
    descent.noise += 1e-14 * std::abs(way.difference) * (way.noise + std::abs(way.drift));
  }
  descent.noise += 1e-14 * size;
  bool fits = true;
  for (int j = 0; j < count<most>(); ++j) {
    double& length = node.policy.differences[j];
    const double room = std::min(at[j] - node.bounds[0][j], node.bounds[1][j] - at[j]);
    const double least = std::max(
        usual * std::min(room, std::abs(at[j])),
        room > 0 ? std::min(shortest * setup.sizes[j], usual * room) : shortest * setup.sizes[j]);
    const double limit =
        std::min(longest * std::max(setup.sizes[j], std::abs(at[j])), 100 * length);
    const double wanted = std::max(
        least, curvatures[j] > 0 ? std::min(std::sqrt(curved * size / curvatures[j]), limit)
                                 : (descent.shrunk ? length : limit));
    descent.shrunk = descent.shrunk || 10 * wanted < length;
    fits = fits && wanted < 30 * length && length < 30 * wanted;
    length = wanted;
  }
  return fits;
}

/// After a trial that is no better. Returns whether there is nothing left to try.
bool ControlSearch::backtrack(Node& node, Descent& descent) const {
  if (descent.backtrack == 0 || descent.trial == node.policy.controls) {
    // The policy itself has failed: its differences may reach past a pole, or it lies beyond one.
    Controls& lengths = node.policy.differences;
    const bool shortens = lengths[0] > shortest * setup.sizes[0];
    for (double& length : lengths) length /= 100;
    if (shortens) return false;
    node.policy = start(node.bounds);
    descent.trial = node.policy.controls;
    descent.backtrack = 0;
    return std::exchange(descent.stuck, true);
  }
  descent.stuck = true;
  for (int j = 0; j < setup.count; ++j) {
    const double step = descent.backtrack * (descent.trial[j] - node.policy.controls[j]);
    descent.trial[j] = node.policy.controls[j] + step;
    descent.radius[j] = std::max(std::abs(step), node.policy.differences[j]);
    descent.stuck = descent.stuck && std::abs(step) <= 0.1 * node.policy.differences[j];
  }
  if (descent.stuck) descent.trial = node.policy.controls;
  descent.backtrack = 0.25;
  return false;
}

/// Takes up the samples about a trial. Returns whether the node is done.
template <int most>
bool ControlSearch::advance(Node& node, Descent& descent, std::size_t first, bool last) const {
  const Controls at = descent.trial;
  NodeCost& cost = node.cost;
  node.failed = take_jets<most>(node, at, first);
  if (node.failed >= 0) return backtrack(node, descent) || last;
  compose(node, at);
  const bool begins = descent.backtrack == 0;
  if (begins) cost.rounding = rounding_at<most>(cost, at);
  std::array<double, 3> weights{};
  Jet& here = node.whole = cost.at({}, &weights);
  if (!begins && at != node.policy.controls && !last && here.value > descent.value + descent.noise)
    return backtrack(node, descent);

  node.policy.controls = at;
  descent.noise = 0;
  const bool fits = fit_differences<most>(node, descent);
  if (const double rounding = rounding_at<most>(cost, at);
      std::ranges::any_of(cost.ways, &ControlledJump::barred) || rounding > 4 * cost.rounding ||
      4 * rounding < cost.rounding) {
    cost.rounding = rounding;
    raise_barrier(node, descent.boost);
    here = cost.at({}, &weights);
  }
  descent.value = here.value;
  descent.noise += 1e-2 * cost.rounding * cost.barrier;
  bool bent = false;
  for (int a = 0; a < 3; ++a) {
    const auto& hessian = cost.drift[a].hessian;
    if (most == 1 ? hessian[0][0] == 0 : hessian == Jet().hessian) continue;
    bent = true;
    for (Jet* jet : {&cost.cost, &here})
      jet->add(begins ? weights[a] : descent.weights[a], {0, {}, hessian});
  }

  const auto [lowest, highest] = box(node.bounds);
  Controls lower{};
  Controls upper{};
  Controls tolerance{};
  for (int j = 0; j < count<most>(); ++j) {
    lower[j] = std::max(lowest[j] - at[j], -descent.radius[j]);
    upper[j] = std::min(highest[j] - at[j], descent.radius[j]);
    tolerance[j] = 0.1 * std::min(node.policy.differences[j],
                                  usual * std::max(setup.sizes[j], std::abs(at[j])));
  }
  const bool stays = last || (descent.stuck && !begins && fits);
  node.step = stays ? Controls{} : cost.best_step(lower, upper, tolerance, here);
  bool done = fits;
  for (int j = 0; j < count<most>(); ++j) {
    const double step = node.step[j];
    descent.trial[j] = step <= lowest[j] - at[j]
                           ? lowest[j]
                           : (step >= highest[j] - at[j] ? highest[j] : at[j] + step);
    descent.radius[j] *= descent.backtrack == 0.25 ? 1 : 4;
    done = done && std::abs(step) <= tolerance[j];
  }
  if (done && !last && descent.boost < 1e8 && cost.trespasses(node.step)) {
    descent.boost *= 100;
    done = false;
  }
  if (done || last) {
    node.policy.controls = descent.trial;
    return true;
  }
  if (bent) cost.at(node.step, &weights);
  descent.weights = weights;
  descent.backtrack = 0.5;
  descent.stuck = false;
  return false;
}

void ControlSearch::find_mobilities(std::span<Node> nodes) {
  descents_.resize(nodes.size());
  std::vector<int> ridges;
  std::vector<Policy> policies;
  for (int i = 0; i < std::ssize(nodes); ++i) {
    Node& node = nodes[i];
    const NodeCost& cost = node.cost;
    bool mixes = false;
    for (int a = 0; a < 3; ++a) {
      if (cost.mobility[a] == 0) continue;
      const ControlledJump& one = cost.ways[cost.pairs[a][0]];
      const ControlledJump& other = cost.ways[cost.pairs[a][1]];
      mixes = mixes || most_mobile * cost.mobility[a] * (one.difference + other.difference) >
                           one.noise + other.noise;
    }
    if (!mixes) continue;
    ridges.push_back(i);
    policies.push_back(std::exchange(node.policy, start(node.bounds)));
    for (int j = 0; j < setup.count; ++j) node.policy.differences[j] = setup.sizes[j] / 8;
    descents_[i].trial = node.policy.controls;
    node.jets.resize(setup.channels);
  }
  if (ridges.empty()) return;
  evaluate<3>(nodes, ridges);
  for (std::size_t k = 0; k < ridges.size(); ++k) {
    Node& node = nodes[ridges[k]];
    const bool finite = take_jets<3>(node, node.policy.controls, k * points_for(setup.count)) < 0;
    node.policy = policies[k];
    const NodeCost::Levers levers(node.jets[channel::cost], {true, true, true}, setup.count);
    for (int a = 0; finite && a < 3; ++a) {
      const Controls lever = levers.of(node.jets[channel::drift + a].slope);
      double& mobility = node.cost.mobility[a];
      if (mobility > 0 && lever != Controls{})
        mobility = std::min(node.cost.ways[node.cost.pairs[a][0]].spread * dot(lever, lever),
                            most_mobile * mobility);
    }
  }
}

template <int most>
void ControlSearch::descend_with(std::span<Node> nodes) {
  descents_.assign(nodes.size(), {.radius = {HUGE_VAL, HUGE_VAL, HUGE_VAL}});
  std::vector<int> active(nodes.size());
  std::iota(active.begin(), active.end(), 0);
  for (const int i : active) {
    Node& node = nodes[i];
    node.jets.resize(setup.channels);
    node.cost.barrier = 0;
    const auto [lowest, highest] = box(node.bounds);
    for (int j = 0; j < count<most>(); ++j)
      node.policy.controls[j] = std::clamp(node.policy.controls[j], lowest[j], highest[j]);
    descents_[i].trial = node.policy.controls;
  }
  for (int iteration = 1; !active.empty(); ++iteration) {
    const bool last = iteration == most_iterations;
    for (const int i : active) {
      if (last) descents_[i].trial = nodes[i].policy.controls;
    }
    evaluate<most>(nodes, active);
    std::size_t kept = 0;
    for (std::size_t k = 0; k < active.size(); ++k) {
      const int i = active[k];
      if (!advance<most>(nodes[i], descents_[i], k * points_for(count<most>()), last))
        active[kept++] = i;
    }
    active.resize(kept);
  }
}

void ControlSearch::descend(std::span<Node> nodes) {
  setup.count == 1 ? descend_with<1>(nodes) : descend_with<3>(nodes);
}

}  // namespace fpk
