#pragma once

#include <functional>
#include <span>
#include <vector>

#include "control/node_cost.hpp"

namespace fpk {

/// Finds, for each node of a batch, the named controls u within their bounds that minimise
///
///     running cost(u) - sum over jumps of rate(u) (value here - value there),
///
/// by sequential quadratic programming in a trust region. Gradients and Hessians are differences,
/// for all nodes in one call. Unlike exact ones, they show a kink as a large curvature.
class ControlSearch {
 public:
  /// Which nodes may have several minima. Walls and exits can cause them by themselves.
  enum class Rugged { nowhere, at_edges, anywhere };

  /// The controls of a node, and the lengths of its differences. Both start the next search.
  struct Policy {
    Controls controls{};
    Controls differences{};
  };

  struct Node {
    int number = 0;
    Rugged kind = Rugged::anywhere;
    bool looks_around = false;
    Policy policy;
    std::array<Controls, 2> bounds{};
    /// The differences of the value along the transitions of the channels from `channel::rates` on.
    std::vector<double> differences;
    /// All but its jets, barrier and rounding are given.
    NodeCost cost;

    /// A search leaves these: the jets of all channels, and the step from them to the policy.
    std::vector<Jet> jets;
    Controls step{};
    Jet whole;          ///< The cost near there.
    double mixing = 0;  ///< The part of the running cost that `Setup::blend` adds.
    int failed = -1;    ///< A channel that is finite for no control that was tried.
  };

  struct Setup {
    int count = 1;  ///< Of controls.
    int channels = 0;
    std::vector<int> used;
    /// As `ControlTerms::evaluate`.
    std::function<void(std::span<const int>, std::span<const Controls>, double*)> evaluate;
    /// A size of each control at which it matters, and a speed in cells at which drifts do.
    Controls sizes{1, 1, 1};
    double speed = 1;
    /// No control goes further than so many sizes from the one that is nearest to zero.
    double reach = 1;
    /// Adds blend (u - lower)(u - upper) / (upper - lower)^2 to the cost.
    Controls blend{};
  };

  Setup setup;

  /// The bounds within the reach.
  std::array<Controls, 2> box(const std::array<Controls, 2>& bounds) const;
  /// A policy within the bounds, and off them.
  Policy start(const std::array<Controls, 2>& bounds) const;

  /// Replaces the usual mobility of each node on a ridge by its own: how far a slope moves its
  /// drift,
  /// by the curvature of its cost over a fixed range of the controls.
  void find_mobilities(std::span<Node> nodes);
  /// Takes each policy down to the nearest minimum, by sequential quadratic programming.
  void descend(std::span<Node> nodes);
  /// The same, but nodes that look around, or fail, also try other minima. Returns where they found
  /// lower ones.
  Rugged explore(std::span<Node> nodes);
  /// Whether a node that has been searched would do better far beyond the reach.
  bool escapes(Node node);

 private:
  /// Where the descent of a node stands.
  struct Descent {
    Controls trial{};
    Controls radius{};
    double value = 0;      ///< At the policy.
    double noise = 0;      ///< In that value.
    double backtrack = 0;  ///< The part of a step that the next failure keeps; 0 before the first.
    double boost = 1;      ///< Of the barrier.
    std::array<double, 3> weights{};
    bool stuck = false;
    bool shrunk = false;  ///< Whether a difference has been shortened.
  };

  template <int most>
  int count() const {
    return most == 1 ? 1 : setup.count;
  }
  template <int most>
  void descend_with(std::span<Node> nodes);
  template <int most>
  Controls offsets(const Node& node, const Controls& at, int which) const;
  template <int most>
  void evaluate(std::span<Node> nodes, std::span<const int> active);
  template <int most>
  int take_jets(Node& node, const Controls& at, std::size_t first) const;
  void compose(Node& node, const Controls& at) const;
  template <int most>
  double rounding_at(const NodeCost& cost, const Controls& at) const;
  void raise_barrier(Node& node, double boost) const;
  template <int most>
  bool fit_differences(Node& node, Descent& descent) const;
  bool backtrack(Node& node, Descent& descent) const;
  template <int most>
  bool advance(Node& node, Descent& descent, std::size_t first, bool last) const;

  void values_at(Node& node, std::span<const Controls> trials, std::vector<double>& values);
  const std::vector<double>& ladder_of(int j, std::array<double, 2> range, bool in_order);
  bool propose(Node& node, int line);

  struct Ladder {
    std::array<double, 3> made_for{};
    std::vector<double> samples;
  };

  std::array<std::array<Ladder, 2>, 3> ladders_;  ///< By control: the last of either kind.
  std::vector<Descent> descents_;
  std::vector<int> numbers_;
  std::vector<Controls> trials_;
  std::vector<double> samples_;
  std::vector<double> values_;
};

}  // namespace fpk
