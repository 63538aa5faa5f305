#include "expression/derivative.hpp"

#include <numbers>
#include <optional>

#include "expression/differencer.hpp"
#include "expression/expression.hpp"

namespace fpk {
namespace {

using Kind = Graph::Node::Kind;

/// A node with its graph, so that a rule reads as a formula.
struct Symbol {
  Graph* graph;
  int node;

  Symbol number(double value) const { return {graph, graph->constant(value)}; }
  Symbol apply(std::string_view name) const { return {graph, graph->apply(name, {node})}; }
  Symbol apply(std::string_view name, Symbol other) const {
    return {graph, graph->apply(name, {node, other.node})};
  }
  bool is_constant() const { return (*graph)[node].kind == Kind::constant; }
  bool equals(double value) const { return is_constant() && (*graph)[node].value == value; }
};

Symbol operator-(Symbol a) { return a.apply("-"); }
Symbol operator-(Symbol a, Symbol b) { return a.apply("-", b); }
Symbol operator/(Symbol a, Symbol b) { return a.apply("/", b); }

Symbol operator+(Symbol a, Symbol b) {
  if (a.equals(0) || b.equals(0)) return a.equals(0) ? b : a;
  return a.apply("+", b);
}

Symbol operator*(Symbol a, Symbol b) {
  if (a.equals(0) || b.equals(1)) return a;
  if (b.equals(0) || a.equals(1)) return b;
  return a.apply(a.is_constant() || b.is_constant() || a.node == b.node ? "*" : "_times", b);
}

/// The derivative of f = name(x).
std::optional<Symbol> unary_rule(std::string_view name, Symbol f, Symbol x) {
  const Symbol one = x.number(1);
  const auto bell = [&] {
    return x.number(2 * std::numbers::inv_sqrtpi) * (-(x * x)).apply("exp");
  };
  if (name == "-") return -one;
  if (name == "abs") return x.apply("sign");
  if (name == "sqrt") return x.number(0.5) / f;
  if (name == "exp") return f;
  if (name == "log") return one / x;
  if (name == "log2") return x.number(std::numbers::log2e) / x;
  if (name == "log10") return x.number(std::numbers::log10e) / x;
  if (name == "erf") return bell();
  if (name == "erfc") return -bell();
  if (name == "sin") return x.apply("cos");
  if (name == "cos") return -x.apply("sin");
  if (name == "tan") return one + f * f;
  if (name == "asin") return one / (one - x * x).apply("sqrt");
  if (name == "acos") return -one / (one - x * x).apply("sqrt");
  if (name == "atan") return one / (one + x * x);
  if (name == "sinh") return x.apply("cosh");
  if (name == "cosh") return x.apply("sinh");
  if (name == "tanh") return x.apply("sech") * x.apply("sech");
  if (name == "sech") return -(f * x.apply("tanh"));
  if (name == "asinh") return one / (x * x + one).apply("sqrt");
  if (name == "acosh") return one / (x * x - one).apply("sqrt");
  if (name == "atanh") return one / (one - x * x);
  return {};
}

/// The derivative of f = name(a, b, ...) by operand number `k`.
std::optional<Symbol> binary_rule(std::string_view name, Symbol f, Symbol a, Symbol b, int k) {
  const Symbol zero = a.number(0);
  const Symbol one = a.number(1);
  if (name == "+") return one;
  if (name == "-") return k == 0 ? one : -one;
  if (name == "*" || name == "_times") return k == 0 ? b : a;
  if (name == "/") return k == 0 ? one / b : -(f / b);
  if (name == "pow") return k == 0 ? b * a.apply("pow", b - one) : f * a.apply("log");
  if (name == "atan2") return (k == 0 ? b : -a) / (a * a + b * b);
  if (name == "mod") return k == 0 ? one : -(a / b).apply("floor");
  if (name == "?") return k == 0 ? zero : a.apply(k == 1 ? "!=" : "==", zero);
  if (name == "==" || name == "!=" || name == "&&" || name == "||") return zero;
  if (name != "min" && name != "max") return {};
  // A tie goes to what varies, so that max(0, u) and max(u, 0) have one slope at u = 0.
  const bool wins_ties = (k == 0) == (*a.graph)[a.node].varies;
  const Symbol own = k == 0 ? a : b;
  const Symbol other = k == 0 ? b : a;
  return (name == "min" ? own : other).apply(wins_ties ? "<=" : "<", name == "min" ? other : own);
}

Symbol partial(Symbol f, int k) {
  Graph& graph = *f.graph;
  const Graph::Node node = graph[f.node];
  if (node.kind == Kind::parameter) return f.number(1);
  if (node.kind == Kind::opaque)
    return {&graph,
            graph.call(differenced(*node.opaque, std::ssize(node.operands), k), node.operands)};
  const Operation& operation = *node.operation;
  const Symbol first{&graph, node.operands[0]};
  if (const std::optional<Symbol> found =
          operation.arity == 1
              ? unary_rule(operation.name, f, first)
              : binary_rule(operation.name, f, first, {&graph, node.operands[1]}, k))
    return *found;
  if (operation.jumps()) return f.number(0);
  const auto rows = [&operation](const double* const* inputs, double* out, int count) {
    operation.rows.evaluate(inputs, out, count);
  };
  return {&graph, graph.call(differenced(rows, operation.arity, k), node.operands)};
}

/// By the chain rule, from the leaves up.
Coefficient differentiate(const Coefficient& of,
                          const std::function<bool(const Graph::Node&)>& is_variable) {
  if (!of) return {};
  const Expression whole = Expression::of(of);
  Graph graph = whole.graph();
  const Symbol zero{&graph, graph.constant(0)};
  std::vector<Symbol> slopes(whole.root() + 1, zero);
  for (const int number : whole.graph().leading_to(whole.root())) {
    const Graph::Node& node = whole.graph()[number];
    if (is_variable(node)) slopes[number] = zero.number(1);
    for (int k = 0; k < std::ssize(node.operands); ++k) {
      if (const Symbol inner = slopes[node.operands[k]]; !inner.equals(0))
        slopes[number] = slopes[number] + partial({&graph, number}, k) * inner;
    }
  }
  return Expression(std::move(graph), slopes.back().node).coefficient(of.inputs());
}

}  // namespace

Coefficient derivative(const Coefficient& of, Input by) {
  const auto is_it = [&](const Graph::Node& node) {
    return node.kind == Kind::input && node.input == by;
  };
  return differentiate(of, is_it);
}

Coefficient derivative(const Coefficient& of, const std::string& parameter) {
  const auto is_it = [&](const Graph::Node& node) {
    return node.kind == Kind::parameter && node.name == parameter;
  };
  return differentiate(of, is_it);
}

}  // namespace fpk
