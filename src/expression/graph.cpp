#include "expression/graph.hpp"

#include <algorithm>
#include <bit>
#include <cassert>

namespace fpk {

using Kind = Graph::Node::Kind;

/// `detail` tells apart nodes of one kind, operation and operands.
int Graph::add(Node node, std::uint64_t detail) {
  const void* function = node.opaque ? static_cast<const void*>(node.opaque.get()) : node.operation;
  const auto [entry, is_new] =
      numbers_.try_emplace({node.kind, detail, function,
                            node.name.empty() ? node.operands : std::vector<int>(), node.name},
                           static_cast<int>(nodes_.size()));
  node.varies = node.kind == Kind::input ||
                std::ranges::any_of(node.operands, [&](int each) { return nodes_[each].varies; });
  if (is_new) nodes_.push_back(std::move(node));
  return entry->second;
}

int Graph::constant(double value) {
  return add({Kind::constant, value}, std::bit_cast<std::uint64_t>(value));
}

int Graph::input(const Input& input) {
  return add({.kind = Kind::input, .input = input}, std::bit_cast<std::uint64_t>(input));
}

int Graph::parameter(std::string name, int value) {
  return add({.kind = Kind::parameter, .operands = {value}, .name = std::move(name)});
}

int Graph::apply(std::string_view name, const std::vector<int>& operands) {
  const Operation* operation = find_operation(name, static_cast<int>(operands.size()));
  assert(operation != nullptr);
  const auto is_constant = [&](int node) { return nodes_[node].kind == Kind::constant; };
  if (std::ranges::all_of(operands, is_constant)) {
    std::vector<const double*> values(operands.size());
    std::ranges::transform(operands, values.begin(), [&](int node) { return &nodes_[node].value; });
    double value = 0;
    operation->rows.evaluate(values.data(), &value, 1);
    return constant(value);
  }
  if (name == "pow" && is_constant(operands[1])) {
    const double exponent = nodes_[operands[1]].value;
    if (exponent == 1) return operands[0];
    if (exponent == 2 || exponent == 3 || exponent == 4)
      return apply("*", {apply("pow", {operands[0], constant(exponent - 1)}), operands[0]});
  }
  return add({.kind = Kind::operation, .operation = operation, .operands = operands});
}

int Graph::call(Coefficient::RowFunction function, std::vector<int> operands) {
  Node node{.kind = Kind::opaque, .operands = std::move(operands)};
  node.opaque = std::make_shared<const Coefficient::RowFunction>(std::move(function));
  return add(std::move(node));
}

int Graph::copy(const Graph& from, int root, Parameters parameters, const Leaves& leaves) {
  std::vector<int> copies(root + 1);
  for (const int number : from.leading_to(root)) {
    Node node = from[number];
    for (int& operand : node.operands) operand = copies[operand];
    if (node.kind == Kind::constant) {
      copies[number] = constant(node.value);
    } else if (node.kind == Kind::input) {
      copies[number] = leaves ? leaves(node.input) : input(node.input);
    } else if (node.kind == Kind::operation) {
      copies[number] = apply(node.operation->name, node.operands);
    } else if (node.kind == Kind::parameter && parameters == Parameters::folded) {
      copies[number] = node.operands[0];
    } else {
      copies[number] = add(std::move(node));
    }
  }
  return copies[root];
}

std::vector<int> Graph::leading_to(int node) const {
  std::vector<bool> needed(node + 1);
  needed[node] = true;
  std::vector<int> found;
  for (int each = node; each >= 0; --each) {
    if (!needed[each]) continue;
    found.push_back(each);
    for (const int operand : nodes_[each].operands) needed[operand] = true;
  }
  std::ranges::reverse(found);
  return found;
}

}  // namespace fpk
