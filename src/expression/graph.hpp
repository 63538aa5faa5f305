#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "expression/operations.hpp"

namespace fpk {

/// The nodes of one or more formulas, by number. A node comes after its operands, and parts that
/// are alike are one node.
///
/// What is constant is worked out at once, and small whole powers become products. Nothing is
/// reordered, so a formula rounds as it is written.
class Graph {
 public:
  struct Node {
    enum class Kind { constant, input, parameter, operation, opaque };
    Kind kind;
    double value = 0;
    Input input = {};
    const Operation* operation = nullptr;
    std::vector<int> operands = {};
    std::shared_ptr<const Coefficient::RowFunction> opaque = {};
    std::string name = {};  ///< Of a parameter. Its one operand is its value.
    bool varies = false;    ///< Whether it depends on any input.

    bool is(std::string_view text) const { return operation != nullptr && operation->name == text; }
  };

  enum class Parameters { kept, folded };
  /// The node that takes the place of an input.
  using Leaves = std::function<int(const Input&)>;

  int constant(double value);
  int input(const Input& input);
  /// A symbol for a node that reads no input. A name keeps the first value that it is given.
  int parameter(std::string name, int value);
  /// There must be an operation of that name, for so many operands.
  int apply(std::string_view name, const std::vector<int>& operands);
  /// A function of which only values are known, such as one of Python's.
  int call(Coefficient::RowFunction function, std::vector<int> operands);
  /// Adds a node of another graph, with all that it depends on.
  int copy(const Graph& from, int root, Parameters parameters, const Leaves& leaves = {});

  const Node& operator[](int node) const { return nodes_[node]; }
  /// A node and all that it depends on, in rising order.
  std::vector<int> leading_to(int node) const;

 private:
  using Key = std::tuple<Node::Kind, std::uint64_t, const void*, std::vector<int>, std::string>;

  int add(Node node, std::uint64_t detail = 0);

  std::vector<Node> nodes_;
  std::map<Key, int> numbers_;
};

}  // namespace fpk
