#include "expression/expression.hpp"

#include <algorithm>
#include <optional>

#include "expression/evaluate.hpp"
#include "expression/row_program.hpp"

namespace fpk {
namespace {

using Switch = Operation::Switch;

/// A bell curve begins and ends about where its exponent passes this.
constexpr double least_exponent = -16;

Switch switch_of(const Graph::Node& node) {
  return node.operation != nullptr ? node.operation->switches : Switch::nowhere;
}

std::vector<Input> inputs_of(const Graph& graph, int root) {
  std::vector<Input> inputs;
  for (const int node : graph.leading_to(root)) {
    if (graph[node].kind == Graph::Node::Kind::input) inputs.push_back(graph[node].input);
  }
  return inputs;
}

std::optional<int> add_margin(Graph& graph, int condition) {
  const Graph::Node node = graph[condition];
  if (node.is(">") || node.is(">=")) return graph.apply("-", node.operands);
  if (node.is("<") || node.is("<=")) return graph.apply("-", {node.operands[1], node.operands[0]});
  if (!node.is("&&") && !node.is("||")) return {};
  const std::optional<int> left = add_margin(graph, node.operands[0]);
  const std::optional<int> right = left ? add_margin(graph, node.operands[1]) : left;
  if (!left || !right) return {};
  return graph.apply(node.is("&&") ? "min" : "max", {*left, *right});
}

}  // namespace

/// The row function of a coefficient that has not forgotten its formula.
struct Expression::Rows {
  Expression expression;
  bool jumps;
  RowProgram program;

  void operator()(const double* const* inputs, double* out, int count) {
    program(inputs, out, count);
  }
};

Expression Expression::of(const Coefficient& coefficient) {
  if (const auto* rows = coefficient.rows_.target<Rows>()) return rows->expression;
  Graph graph;
  std::vector<int> operands(coefficient.inputs().size());
  std::ranges::transform(coefficient.inputs(), operands.begin(),
                         [&](const Input& input) { return graph.input(input); });
  double value = 0;
  const int root = operands.empty() && !try_evaluating(coefficient, nullptr, &value, 1)
                       ? graph.constant(value)
                       : graph.call(coefficient.rows_, std::move(operands));
  return {std::move(graph), root};
}

Expression Expression::folded() const {
  Graph graph;
  const int root = graph.copy(*graph_, root_, Graph::Parameters::folded);
  return {std::move(graph), root};
}

Coefficient Expression::coefficient() const { return coefficient(inputs_of(*graph_, root_)); }

Coefficient Expression::coefficient(const std::vector<Input>& inputs) const {
  const Expression plain = folded();
  const Graph& graph = plain.graph();
  const bool jumps = std::ranges::any_of(graph.leading_to(plain.root_), [&](int node) {
    return graph[node].operation != nullptr && graph[node].operation->jumps();
  });
  return Coefficient::from_rows(Rows{*this, jumps, {graph, plain.root_, inputs}}, inputs);
}

std::vector<Coefficient> Expression::switching_functions(bool smooth) const {
  Graph graph = *graph_;
  std::vector<int> roots;
  for (const int number : graph_->leading_to(root_)) {
    const Graph::Node& node = (*graph_)[number];
    const Switch kind = switch_of(node);
    int root = -1;
    if (kind == Switch::at_equality) root = graph.apply("-", node.operands);
    if (kind == Switch::at_zero || (smooth && kind == Switch::near_zero)) root = node.operands[0];
    if (smooth && kind == Switch::at_underflow)
      root = graph.apply("-", {node.operands[0], graph.constant(least_exponent)});
    if (root >= 0 && graph[root].varies) roots.push_back(root);
  }
  Expression part(std::move(graph), 0);
  std::vector<Coefficient> found;
  for (const int root : roots) {
    part.root_ = root;
    found.push_back(part.coefficient());
  }
  return found;
}

bool Expression::jumps(const Coefficient& coefficient) {
  const auto* rows = coefficient.rows_.target<Rows>();
  return rows != nullptr && rows->jumps;
}

bool Expression::is_smooth(const Coefficient& coefficient) {
  const Expression whole = of(coefficient).folded();
  return std::ranges::none_of(whole.graph().leading_to(whole.root_), [&](int number) {
    const Graph::Node& node = whole.graph()[number];
    const auto is_this = [&](const char* name) { return node.is(name); };
    return node.opaque || (node.operation != nullptr && node.operation->jumps()) ||
           std::ranges::any_of(std::array{"abs", "min", "max", "sqrt", "pow", "atan2"}, is_this);
  });
}

bool Expression::may_jump(const Coefficient& coefficient, const Input& input) {
  const Expression whole = of(coefficient);
  const Graph& graph = whole.graph();
  return std::ranges::any_of(graph.leading_to(whole.root_), [&](int number) {
    const Graph::Node& node = graph[number];
    return (node.opaque || (node.operation != nullptr && node.operation->jumps())) &&
           std::ranges::count(inputs_of(graph, number), input) > 0;
  });
}

Coefficient Expression::margin_of(const Coefficient& coefficient) {
  if (!jumps(coefficient)) return {};
  const Expression whole = of(coefficient).folded();
  Graph graph = whole.graph();
  const std::optional<int> root = add_margin(graph, whole.root_);
  if (!root) return {};
  return Expression(std::move(graph), *root).coefficient(coefficient.inputs());
}

}  // namespace fpk
