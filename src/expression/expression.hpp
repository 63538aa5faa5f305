#pragma once

#include <memory>
#include <vector>

#include "expression/graph.hpp"

namespace fpk {

/// A formula that can be evaluated, and asked where it switches.
class Expression {
 public:
  Expression(Graph graph, int root)
      : graph_(std::make_shared<const Graph>(std::move(graph))), root_(root) {}

  /// The formula that a coefficient was made from. Any other function is one opaque node, or a
  /// constant if it has no inputs.
  static Expression of(const Coefficient& coefficient);

  const Graph& graph() const { return *graph_; }
  int root() const { return root_; }
  /// The same, with numbers in the place of its parameters.
  Expression folded() const;

  /// It reads its inputs in the order in which they first appear,
  Coefficient coefficient() const;
  /// or takes these, among which must be all that it reads.
  Coefficient coefficient(const std::vector<Input>& inputs) const;

  /// Functions whose signs change where it may change suddenly: one for each comparison and each
  /// single step, and if `smooth` for each function such as tanh that may be as steep as a step.
  std::vector<Coefficient> switching_functions(bool smooth) const;

  /// Whether a coefficient is a formula that has a comparison or a step.
  static bool jumps(const Coefficient& coefficient);
  /// Whether it is a formula that can have no jump and no kink.
  static bool is_smooth(const Coefficient& coefficient);
  /// Whether a comparison, a step or an opaque function in it depends on an input.
  static bool may_jump(const Coefficient& coefficient, const Input& input);
  /// If it is a formula of comparisons joined by `and` and `or`: a function of the same inputs that
  /// is positive where it holds and negative where it fails, and is as continuous as what they
  /// compare. Otherwise it is empty.
  static Coefficient margin_of(const Coefficient& coefficient);

 private:
  struct Rows;

  std::shared_ptr<const Graph> graph_;
  int root_;
};

}  // namespace fpk
