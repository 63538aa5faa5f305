#include "finite_volume/policy_solver.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "parallel/error.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

constexpr std::size_t batch_size = 64;
/// The size of a control is a power of four, up to this one.
constexpr int largest_power = 40;
/// The part of the pace at which an effect matters, and the powers past that which are looked at.
constexpr double matters = 0.51;
constexpr int powers_beyond = 6;
/// While the effect is below this part, so many powers are passed at once.
constexpr double negligible = 1e-6;
constexpr int leap = 4;
/// A difference below this part of the value is rounding, on which no choice should hang.
constexpr double flat = 1e-14;
/// A saving below this part of the difference of the value over a cell is no reason to press on a
/// wall.
constexpr double slight_saving = 0.01;

bool is_way(const Transition& transition) {
  return transition.side >= 0 && transition.law.gain > 0;
}

double size_at(std::ptrdiff_t place) {
  return std::ldexp(1.0, 2 * (static_cast<int>(place) - largest_power));
}

/// The least size whose effect matters. One that falls again, as a sine does, may come to matter
/// only by chance and many periods away, so half of the most that it does is enough.
double size_by(std::span<const double> effects) {
  const auto first_to_reach = [&](double level) {
    return std::ranges::find_if(effects, [&](double effect) { return effect >= level; }) -
           effects.begin();
  };
  const std::ptrdiff_t first = first_to_reach(matters);
  const auto seen = effects.first(std::min(first + powers_beyond + 1, std::ssize(effects)));
  const auto differences = [](double effect, double next) {
    return effect > 1e-3 && next < 0.9 * effect;
  };
  if (std::ranges::adjacent_find(seen, differences) != seen.end())
    return size_at(first_to_reach(std::min(std::ranges::max(seen), matters) / 2));
  return first < std::ssize(effects) ? size_at(first) : HUGE_VAL;
}

Controls scaled(double factor, const Controls& lever) {
  return {factor * lever[0], factor * lever[1], factor * lever[2]};
}

/// Whether some control would cost less if it could point out through a barred way. The value's
/// fall along that axis says how much matters.
bool presses(const ControlSearch::Node& node, const ControlledJump& barred) {
  double difference = 0;
  for (const ControlledJump& way : node.cost.ways) {
    if (way.axis == barred.axis && !way.barred)
      difference = std::max(difference, std::abs(way.difference));
  }
  const Controls slope = node.jets[channel::cost].moved(node.step).slope;
  for (int j = 0; difference > 0 && j < node.cost.count; ++j) {
    const double outward = barred.width * node.cost.drift[barred.axis].slope[j];
    if (outward != 0 && node.policy.controls[j] != node.bounds[outward > 0 ? 1 : 0][j] &&
        -slope[j] / outward > slight_saving * difference)
      return true;
  }
  return false;
}

}  // namespace

PolicySolver::PolicySolver(const Transitions& transitions, const Grid& grid, const Lattice& lattice,
                           double horizon)
    : transitions_(transitions),
      terms_(*transitions.control_terms()),
      grid_(grid),
      lattice_(lattice),
      horizon_(horizon),
      has_exits_(transitions.has_exits()),
      batch_(batch_size) {
  search_.setup = {static_cast<int>(transitions.population().controls.size()), terms_.channels(),
                   terms_.used(),
                   [this](std::span<const int> nodes, std::span<const Controls> controls,
                          double* out) { terms_.evaluate(nodes, controls, out); }};
  search_.setup.speed = 0;
}

/// A control matters once it changes how fast a member crosses the box, or leaves it, by the pace
/// of the game.
void PolicySolver::find_sizes() {
  ControlSearch::Setup& setup = search_.setup;
  const std::vector<int>& nodes = terms_.open();
  const std::size_t count = nodes.size();
  std::vector<Controls> anchors(count);
  for (std::size_t k = 0; k < count; ++k) {
    for (int j = 0; j < setup.count; ++j)
      anchors[k][j] = std::clamp(0.0, terms_.bounds(nodes[k])[0][j], terms_.bounds(nodes[k])[1][j]);
  }
  std::vector<double> plain(count * setup.channels);
  std::vector<double> moved(plain.size());
  const auto change = [&](const std::vector<Controls>& tried) {
    terms_.evaluate(nodes, tried, moved.data());
    double most = 0;
    for (const int c : setup.used) {
      if (c == channel::cost || c >= channel::rates + std::ssize(terms_.rates())) continue;
      const double cells = c < channel::rates ? std::pow(grid_.axis((c - channel::drift) % 3).cells,
                                                         c < channel::noise ? 1 : 2)
                                              : 1;
      for (std::size_t k = c * count; k < (c + 1) * count; ++k) {
        if (std::isfinite(moved[k] - plain[k]))
          most = std::max(most, std::abs(moved[k] - plain[k]) / cells);
      }
    }
    return most;
  };
  double pace = change(anchors);
  plain = moved;
  for (const Transition& transition : transitions_.all()) {
    if (is_way(transition) && transition.population != Transition::out)
      pace = std::max(
          pace, transition.law.noise /
                    (transition.law.width * std::pow(grid_.axis(transition.side / 2).cells, 2)));
  }
  pace = global_max(pace);
  const double impatience = std::max(transitions_.population().discount, 1 / horizon_);
  pace = impatience > 0 ? impatience : (pace > 0 ? pace : 1);
  setup.speed = pace * most_cells(grid_.box());

  std::vector<Controls> controls;
  for (int j = 0; j < setup.count; ++j) {
    const auto effect_at = [&](int at) {
      double effect = 0;
      for (const double step : {size_at(at), -size_at(at)}) {
        controls = anchors;
        for (std::size_t k = 0; k < count; ++k)
          controls[k][j] = std::clamp(anchors[k][j] + step, terms_.bounds(nodes[k])[0][j],
                                      terms_.bounds(nodes[k])[1][j]);
        if (controls != anchors) effect = std::max(effect, change(controls) / pace);
      }
      return effect;
    };
    std::vector<double> effects(2 * largest_power + 1);
    int at = 0;
    while (at + leap < std::ssize(effects) && effect_at(at + leap) < negligible) at += leap;
    for (int beyond = 0; at < std::ssize(effects) && beyond <= powers_beyond; ++at) {
      effects[at] = effect_at(at);
      if (beyond > 0 || effects[at] >= matters) ++beyond;
    }
    double widest = 0;
    for (const int node : nodes)
      widest = std::max(widest, terms_.bounds(node)[1][j] - terms_.bounds(node)[0][j]);
    reduce({}, effects);
    const double size = std::min(size_by(effects), global_max(widest));
    setup.sizes[j] = std::isnormal(size) ? size : 1;
  }
}

/// Rates times lengths must add up to the drift, or a player would gain by going to and fro. So a
/// short way is crossed the sooner. Where nothing leaves, the node of a half cell counts as on its
/// wall. If that constrains, a player may rest there, so noise must take it the same way as drift.
void PolicySolver::add_ways(const Index& index, int a, const Flows::State& state,
                            const Flows& flows, ControlSearch::Node& node) const {
  const int own = transitions_.population().density.index;
  const int first = transitions_.first(node.number);
  const auto transitions =
      std::span(transitions_.all()).subspan(first, transitions_.first(node.number + 1) - first);
  const bool on_wall = grid_.on_wall(a, index[a]);
  const double width = grid_.width(a, index[a]);
  double outlets = 0;
  for (const Transition& transition : transitions)
    outlets += on_wall && is_way(transition) && transition.side / 2 == a &&
                       transition.population == Transition::out
                   ? transition.law.width
                   : 0;

  NodeCost& cost = node.cost;
  int jumps = 0;
  double narrowest = 1;
  for (int k = 0; k < std::ssize(transitions); ++k) {
    const Transition& transition = transitions[k];
    if (!is_way(transition) || transition.side / 2 != a) continue;
    const JumpLaw law = transition.law.widened(state.viscosity);
    const double gap = grid_.gap(a, index[a] + transition.side % 2 - 1);
    if (law.length != gap || law.width != 1 / grid_.stretch(a, index[a]))
      node.kind = ControlSearch::Rugged::at_edges;
    const bool from_wall = on_wall && transition.population == own;
    const Boundary side = grid_.axis(a).sides[(transition.side + (from_wall ? 1 : 0)) % 2];
    const bool drains = has_exits_ || side == Boundary::absorb;
    const double reach = side == Boundary::constrain && !drains ? law.length / gap : 1;
    const double open = from_wall ? std::min(outlets / law.width, 1.0) : 1;
    const double factor = width * (2 - open) / (drains ? law.length : gap);
    const double difference = flows.best.choices[first + k].difference;
    if (transition.population == own) {
      cost.pairs[a].at(jumps++) = static_cast<int>(cost.ways.size());
      narrowest = std::min(narrowest, law.width * grid_.stretch(a, index[a]));
    }
    const double length = transition.population == own ? gap / grid_.stretch(a, index[a]) : 1;
    const bool is_flat =
        std::abs(difference) <= flat * std::abs(state.values[own][lattice_.owned()[node.number]]);
    cost.ways.push_back({.axis = a,
                         .width = (transition.side % 2 * 2 - 1) * factor * law.width * length,
                         .spread = reach * law.width / law.length * length,
                         .drift = factor * law.drift * length,
                         .noise = reach * law.noise * length,
                         .difference = is_flat ? 0 : difference / length,
                         .upwind_fraction = open / (2 - open),
                         .length = length});
  }
  cost.mobility[a] = jumps == 2
                         ? narrowest * regularisation.mobility[a] *
                               std::pow(grid_.cells_per_length(a) / grid_.stretch(a, index[a]), 2)
                         : 0;
  for (int side = 0; on_wall && side < 2; ++side) {
    const double drift = transitions_.drift_out(index, a, side);
    if (!std::isnan(drift))
      cost.ways.push_back({.axis = a, .width = 2.0 * side - 1, .drift = drift, .barred = true});
  }
}

void PolicySolver::pose(const Index& index, const Flows::State& state, ControlSearch::Node& node,
                        Flows& flows) const {
  const int own = transitions_.population().density.index;
  const int place = lattice_.owned()[node.number];
  node.bounds = terms_.bounds(node.number);
  node.differences.assign(terms_.rates().size(), 0);
  for (int k = transitions_.first(node.number); k < transitions_.first(node.number + 1); ++k) {
    const Transition& transition = transitions_.all()[k];
    const double difference = flows.best.choices[k].difference =
        Flows::difference(transition, own, place, state.values[own], state);
    if (transition.channel >= 0)
      node.differences[transition.channel - channel::rates] += transition.law.width * difference;
  }
  node.cost.count = search_.setup.count;
  node.cost.ways.clear();
  node.kind = ControlSearch::Rugged::anywhere;
  for (int a = 0; a < grid_.dimension(); ++a) add_ways(index, a, state, flows, node);
}

void PolicySolver::complain(const Error& error) {
  settled_for_.reset();
  defer(error);
}

void PolicySolver::check_ranges(const ControlSearch::Node& node) {
  const auto refuse = [&](int channel, const char* why) {
    std::vector<std::string> values;
    for (const Control& control : transitions_.population().controls)
      values.push_back(fmt::format("{} = {:g}", control.name, node.policy.controls[values.size()]));
    complain(Error(terms_.place_of(channel),
                   fmt::format("{} {}, for {}; mend its formula there, or bound the control", why,
                               terms_.describe(node.number), fmt::join(values, ", "))));
  };
  if (node.failed >= 0) return refuse(node.failed, "is not finite");
  for (const int c : terms_.used()) {
    if (c >= channel::noise && c < channel::rates + std::ssize(terms_.rates()) &&
        node.jets[c].value < 0)
      refuse(c, "is negative");
  }
}

void PolicySolver::book(ControlSearch::Node& node, const Flows::State& state, Flows& flows) {
  const int i = node.number;
  check_ranges(node);
  if (node.failed >= 0) return;
  const NodeCost& cost = node.cost;
  const auto box = search_.box(node.bounds);
  std::array<bool, 3> free{};
  for (int j = 0; j < cost.count; ++j)
    free[j] = node.policy.controls[j] > box[0][j] && node.policy.controls[j] < box[1][j];
  const NodeCost::Levers levers(node.whole, free, cost.count);
  if (survey != nullptr) survey->look(node, box, terms_);

  Flows::Steered& steered = flows.steered;
  steered.controls[i] = node.policy.controls;
  const auto is_pressed = [&](const ControlledJump& way) {
    return way.barred && presses(node, way) &&
           cost.noise[way.axis].moved(node.step).value +
                   transitions_.diffusion(grid_.owned().node_at(i), way.axis) >
               Transitions::no_noise * search_.setup.speed;
  };
  if (std::ranges::any_of(cost.ways, is_pressed)) steered.pressed.push_back(i);
  flows.best.refunds[i] = -(node.jets[channel::cost].moved(node.step).value + node.mixing +
                            cost.motions(node.step, motions_));
  const double mass = state.weights[i] * state.density[i];
  std::array<std::size_t, 3> next{};
  for (int a = 1; a < grid_.dimension(); ++a)
    next[a] =
        std::ranges::count_if(cost.ways, [&](const ControlledJump& way) { return way.axis < a; });
  for (int k = transitions_.first(i); k < transitions_.first(i + 1); ++k) {
    const Transition& transition = transitions_.all()[k];
    Flows::Choice& choice = flows.best.choices[k];
    double inflow = transition.outside;
    Controls inflow_lever{};
    choice.rate = transition.law.drift;
    if (transition.channel >= 0) {
      const Jet rate = node.jets[transition.channel].moved(node.step);
      choice.rate = transition.law.width * std::max(rate.value, 0.0);
      steered.levers[k] = levers.of(scaled(transition.law.width, rate.slope));
    } else if (is_way(transition)) {
      const int a = transition.side / 2;
      const std::size_t way = next[a]++;
      const NodeCost::Motion& motion = motions_[way];
      const double length = cost.ways[way].length;
      choice.rate = motion.rate / length;
      steered.noises[k] = motion.noise / length;
      choice.slope = motion.extra > 0 ? cost.mobility[a] / (2 * length * length) : 0;
      steered.levers[k] = levers.of(scaled(1 / length, motion.slope));
      // The two rates of a face differ by its speed. A short way is crossed the sooner, but lets
      // no more in.
      const double beyond = state.weights[i] * transition.outside;
      const double part = beyond != 0 ? transition.law.width / std::abs(cost.ways[way].width) : 1;
      inflow = beyond * (motion.rate - part * motion.speed);
      for (int j = 0; j < cost.count; ++j)
        inflow_lever[j] =
            beyond * (motion.slope[j] - part * cost.ways[way].width * cost.drift[a].slope[j]);
      inflow_lever = levers.of(inflow_lever);
    }
    choice.gain = choice.rate * choice.difference;
    const double moving = transition.flux_factor * mass;
    flows.fluxes[k] = moving * choice.rate - inflow;
    flows.flux_slopes[k] = moving * choice.slope;
    for (int j = 0; j < cost.count; ++j)
      steered.flux_levers[k][j] = moving * steered.levers[k][j] - inflow_lever[j];
  }
  const std::size_t moments = terms_.integrands().size();
  for (std::size_t m = 0; m < moments; ++m) {
    const int c = terms_.channels() - static_cast<int>(moments - m);
    const Jet integrand = node.jets[c].moved(node.step);
    if (!std::isfinite(integrand.value))
      complain(Error(terms_.place_of(c),
                     fmt::format("is not finite {}; mend its formula there", terms_.describe(i))));
    steered.integrands[i * moments + m] = integrand.value;
    steered.integrand_levers[i * moments + m] = levers.of(integrand.slope);
  }
}

void PolicySolver::solve_batch(std::size_t count, const Flows::State& state, std::span<double> kept,
                               Flows& flows) {
  const std::span nodes(batch_.data(), count);
  const std::size_t controls = search_.setup.count;
  search_.find_mobilities(nodes);
  const ControlSearch::Rugged found = search_.explore(nodes);
  if (survey != nullptr) survey->found_lower(found);
  for (ControlSearch::Node& node : nodes) {
    book(node, state, flows);
    if (survey != nullptr && explored > 0 && node.looks_around && node.failed < 0 &&
        search_.escapes(node))
      survey->found_escape();
    if (kept.empty() || node.failed >= 0) continue;
    std::copy_n(node.policy.controls.begin(), controls, &kept[2 * controls * node.number]);
    std::copy_n(node.policy.differences.begin(), controls,
                &kept[2 * controls * node.number + controls]);
  }
}

void PolicySolver::compute(const Flows::State& state, int level, bool is_trial, Flows& flows) {
  ControlSearch::Setup& setup = search_.setup;
  if (setup.speed == 0) find_sizes();
  if (!is_trial) settled_for_ = sampled == 1 ? std::optional(regularisation) : std::nullopt;
  setup.reach = regularisation.reach;
  // Viscosity softens a linear control too.
  setup.blend = scaled(
      1 + 4 * state.viscosity /
              (setup.speed * std::pow(longest_side(grid_.box()) / most_cells(grid_.box()), 2)),
      regularisation.blend);

  const std::size_t nodes = state.density.size();
  const std::size_t transitions = transitions_.all().size();
  flows.costs = transitions_.costs();
  flows.source = transitions_.source();
  flows.best.prices = transitions_.prices();
  flows.best.refunds.assign(nodes, 0);
  flows.best.choices.assign(transitions, {});
  for (std::vector<double>* each : {&flows.fluxes, &flows.flux_slopes, &flows.steered.noises})
    each->assign(transitions, 0);
  for (std::vector<Controls>* each : {&flows.steered.levers, &flows.steered.flux_levers})
    each->assign(transitions, {});
  flows.steered.controls.assign(nodes, {});
  flows.steered.pressed.clear();
  flows.steered.integrands.assign(nodes * terms_.integrands().size(), 0);
  flows.steered.integrand_levers.assign(flows.steered.integrands.size(), {});

  if (level >= std::ssize(policies_)) policies_.resize(level + 1);
  std::vector<double>& policy = policies_[level];
  if (policy.empty() && level > 0) policy = policies_[level - 1];
  const std::size_t controls = setup.count;
  policy.resize(2 * controls * nodes);
  std::vector<bool> is_held(nodes);
  for (const Transitions::Held& held : transitions_.held()) is_held[held.node] = true;

  const std::span<double> kept = is_trial ? std::span<double>() : policy;
  std::size_t count = 0;
  for_each_node(grid_.owned(), [&](const Index& index) {
    const std::ptrdiff_t i = grid_.owned().offset(index);
    const int draw = index[0] + 3 * index[1] + 7 * index[2] + 5 * level;
    if (state.weights[i] == 0 || is_held[i] || (sampled > 1 && draw % sampled != 0)) return;
    ControlSearch::Node& node = batch_[count++];
    node.number = static_cast<int>(i);
    pose(index, state, node, flows);
    node.looks_around =
        node.kind <= regularisation.rugged || (explored > 0 && draw % explored == 0);
    std::copy_n(&policy[2 * controls * i], controls, node.policy.controls.begin());
    std::copy_n(&policy[2 * controls * i + controls], controls, node.policy.differences.begin());
    if (node.policy.differences[0] == 0) node.policy = search_.start(node.bounds);
    if (count == batch_size) solve_batch(std::exchange(count, 0), state, kept, flows);
  });
  solve_batch(count, state, kept, flows);
}

}  // namespace fpk
