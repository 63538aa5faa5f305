#include "expression/algebra.hpp"

#include <algorithm>

#include "expression/expression.hpp"

namespace fpk {
namespace {

int add(Graph& graph, const Coefficient& coefficient, const Graph::Leaves& leaves = {}) {
  const Expression part = Expression::of(coefficient);
  return graph.copy(part.graph(), part.root(), Graph::Parameters::kept, leaves);
}

}  // namespace

Coefficient variable(const Input& input) {
  Graph graph;
  const int root = graph.input(input);
  return Expression(std::move(graph), root).coefficient();
}

Coefficient combined(std::string_view operation, const std::vector<Coefficient>& operands) {
  Graph graph;
  std::vector<int> nodes(operands.size());
  std::ranges::transform(operands, nodes.begin(),
                         [&](const Coefficient& each) { return add(graph, each); });
  const int root = graph.apply(operation, nodes);
  return Expression(std::move(graph), root).coefficient();
}

Coefficient substituted(const Coefficient& whole,
                        const std::function<Coefficient(const Input&)>& replacement) {
  Graph graph;
  const int root = add(graph, whole, [&](const Input& input) {
    const Coefficient part = replacement(input);
    return part ? add(graph, part) : graph.input(input);
  });
  return Expression(std::move(graph), root).coefficient();
}

}  // namespace fpk
