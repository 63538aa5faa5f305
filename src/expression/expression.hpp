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

  /// It reads its inputs in the order in which they first appear.
  Coefficient coefficient() const;

  /// Functions whose signs change where it may change suddenly: one for each comparison and each
  /// single step, and if `smooth` for each function such as tanh that may be as steep as a step.
  std::vector<Coefficient> switching_functions(bool smooth) const;

  /// Whether a coefficient is a formula that has a comparison or a step.
  static bool jumps(const Coefficient& coefficient);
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
