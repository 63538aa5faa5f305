#pragma once

#include <map>
#include <optional>
#include <vector>

#include "expression/graph.hpp"

namespace fpk {

/// A formula as a sum of products of some of its inputs, each times a formula of the others.
class Polynomial {
 public:
  /// The indices of the inputs of a product, in rising order.
  using Monomial = std::vector<int>;

  /// In the inputs of one kind. Empty unless the formula only adds and multiplies those, and
  /// divides them by others, up to that degree. No coefficient at all is the sum of no terms.
  static std::optional<Polynomial> of(const Coefficient& coefficient, Input::Kind kind, int degree);

  std::vector<Monomial> monomials() const;
  /// Empty if it has no such term.
  Coefficient factor(const Monomial& monomial) const;
  /// Whether it has both terms, and their factors are written alike.
  bool are_alike(const Monomial& one, const Monomial& other) const;

 private:
  using Terms = std::map<Monomial, int>;

  std::optional<Terms> expand(const Graph::Node& node, const std::vector<Terms>& known);
  void add(Terms& sum, const Monomial& monomial, int factor);

  Graph graph_;
  Terms terms_;
};

}  // namespace fpk
