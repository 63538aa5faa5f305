// How a ControlSearch looks for other minima than the nearest.

#include <algorithm>
#include <cmath>
#include <utility>

#include "control/control_search.hpp"

namespace fpk {
namespace {

/// The samples along each control, and within the box of several.
constexpr int samples = 25;
/// Their multiples fill a cube evenly.
constexpr Controls strides{0.8191725133961645, 0.6710436067037893, 0.5497004779019703};

/// The size below which two values of a node are alike.
double margin_of(const ControlSearch::Node& node, double value) {
  double size = std::abs(value) + std::abs(node.cost.cost.value);
  for (const ControlledJump& way : node.cost.ways)
    size += std::abs(way.difference) *
            (way.noise + std::abs(way.drift) + std::abs(node.cost.drift[way.axis].value) +
             1e13 * node.cost.rounding);
  return 1e-10 * size;
}

}  // namespace

/// It spoils the node's jets.
void ControlSearch::values_at(Node& node, std::span<const Controls> trials,
                              std::vector<double>& values) {
  numbers_.assign(trials.size(), node.number);
  samples_.resize(std::max(samples_.size(), trials.size() * setup.channels));
  setup.evaluate(numbers_, trials, samples_.data());
  values.clear();
  for (std::size_t k = 0; k < trials.size(); ++k) {
    for (const int c : setup.used) node.jets[c] = {samples_[c * trials.size() + k]};
    compose(node, trials[k]);
    const double value = node.cost.value();
    values.push_back(std::isfinite(value) ? value : HUGE_VAL);
  }
}

/// The samples of a control within a range: `in_order`, or shuffled to fill a box. They are even
/// within its size, and spread out beyond it.
const std::vector<double>& ControlSearch::ladder_of(int j, std::array<double, 2> range,
                                                    bool in_order) {
  auto& [made_for, ladder] = ladders_[j][in_order ? 1 : 0];
  const auto [lowest, highest] = range;
  const double scale = setup.sizes[j] / 4;
  if (const std::array wanted{lowest, highest, scale}; std::exchange(made_for, wanted) == wanted)
    return ladder;
  const double anchor = std::clamp(0.0, lowest, highest);
  const double from = std::asinh((lowest - anchor) / scale);
  const double to = std::asinh((highest - anchor) / scale);
  ladder.resize(samples);
  for (int k = 0; k < samples; ++k) {
    const double part = in_order ? k / (samples - 1.0) : std::fmod(0.5 + k * strides[j], 1.0);
    ladder[k] = std::clamp(anchor + scale * std::sinh(std::lerp(from, to, part)), lowest, highest);
  }
  // Doing nothing may save a fixed cost, or lie in a corner.
  if (in_order && from < 0 && to > 0)
    ladder[std::clamp<long>(std::lround(from / (from - to) * (samples - 1)), 1, samples - 2)] =
        anchor;
  return ladder;
}

/// Moves the policy to the lowest sample that lies in another hollow, along one control or, for
/// `line` = -1, anywhere. Returns whether there is one.
bool ControlSearch::propose(Node& node, int line) {
  const Controls own = node.policy.controls;
  const auto [lowest, highest] = box(node.bounds);
  trials_.assign(samples, own);
  for (int j = 0; j < setup.count; ++j) {
    if (line >= 0 && j != line) continue;
    const std::vector<double>& ladder = ladder_of(j, {lowest[j], highest[j]}, line >= 0);
    for (int k = 0; k < samples; ++k) trials_[k][j] = ladder[k];
  }
  const auto place =
      line < 0 ? trials_.end()
               : std::ranges::lower_bound(trials_, own[line], {},
                                          [&](const Controls& trial) { return trial[line]; });
  const std::size_t centre = place - trials_.begin();
  trials_.insert(place, own);
  const double margin = node.failed < 0 ? margin_of(node, node.whole.value) : 0;
  values_at(node, trials_, values_);

  std::size_t best = centre;
  for (std::size_t k = 0; k < values_.size(); ++k) {
    if (k == centre || values_[k] == HUGE_VAL || (best != centre && values_[k] >= values_[best]))
      continue;
    const double between =
        *std::max_element(&values_[std::min(k, centre)], &values_[std::max(k, centre)] + 1);
    if (line < 0 || values_[k] + margin < between) best = k;
  }
  if (best == centre) return false;
  node.policy = start(node.bounds);
  node.policy.controls = trials_[best];
  return true;
}

bool ControlSearch::escapes(Node node) {
  if (std::ranges::any_of(node.cost.ways, &ControlledJump::barred)) return false;
  const double margin = margin_of(node, node.whole.value);
  trials_.assign(1, node.policy.controls);
  for (int j = 0; j < setup.count; ++j) {
    for (const double far : {-1e6, -1e4, -1e2, 1e2, 1e4, 1e6}) {
      const double control = std::clamp(far * setup.sizes[j], node.bounds[0][j], node.bounds[1][j]);
      if (std::abs(control - node.policy.controls[j]) > 2 * setup.reach * setup.sizes[j])
        trials_.emplace_back(node.policy.controls)[j] = control;
    }
  }
  values_at(node, trials_, values_);
  return std::ranges::min(values_) + margin < values_[0];
}

ControlSearch::Rugged ControlSearch::explore(std::span<Node> nodes) {
  descend(nodes);
  Rugged found = Rugged::nowhere;

  std::vector<Node> rivals;
  std::vector<Node*> owners;
  Node rival;
  for (int line = setup.count > 1 ? -1 : 0; line < setup.count; ++line) {
    rivals.clear();
    owners.clear();
    for (Node& node : nodes) {
      if ((!node.looks_around && node.failed < 0) || !propose(rival = node, line)) continue;
      rivals.push_back(rival);
      owners.push_back(&node);
    }
    descend(rivals);
    for (std::size_t k = 0; k < rivals.size(); ++k) {
      const auto standing = [](Node node) {
        node.cost.barrier = 0;
        return std::pair(node.cost.trespasses(node.step), node.cost.at(node.step).value);
      };
      if (rivals[k].failed >= 0) continue;
      if (owners[k]->failed < 0) {
        auto own = standing(*owners[k]);
        own.second -= margin_of(*owners[k], own.second);
        if (!(standing(rivals[k]) < own)) continue;
      }
      *owners[k] = rivals[k];
      found = std::max(found, rivals[k].kind);
    }
  }
  return found;
}

}  // namespace fpk
