#include "expression/polynomial.hpp"

#include <algorithm>
#include <iterator>

#include "expression/expression.hpp"

namespace fpk {

void Polynomial::add(Terms& sum, const Monomial& monomial, int factor) {
  const auto [entry, is_new] = sum.try_emplace(monomial, factor);
  if (!is_new) entry->second = graph_.apply("+", {entry->second, factor});
}

auto Polynomial::expand(const Graph::Node& node, const std::vector<Terms>& known)
    -> std::optional<Terms> {
  const Terms& left = known[node.operands.front()];
  const Terms& right = known[node.operands.back()];
  const bool divides = node.is("/") && right.size() == 1 && right.contains({});
  if (!(divides || node.is("*") || node.is("+") || node.is("-"))) return {};
  const bool multiplies = divides || node.is("*");
  Terms sum = multiplies || node.operands.size() == 1 ? Terms() : left;
  for (const auto& [monomial, factor] : right) {
    if (!multiplies) add(sum, monomial, node.is("-") ? graph_.apply("-", {factor}) : factor);
    for (auto other = left.begin(); multiplies && other != left.end(); ++other) {
      Monomial product;
      std::ranges::merge(monomial, other->first, std::back_inserter(product));
      add(sum, product, graph_.apply(node.operation->name, {other->second, factor}));
    }
  }
  return sum;
}

std::optional<Polynomial> Polynomial::of(const Coefficient& coefficient, Input::Kind kind,
                                         int degree) {
  Polynomial found;
  if (!coefficient) return found;
  const Expression formula = Expression::of(coefficient).folded();
  found.graph_ = formula.graph();
  std::vector<Terms> known(formula.root() + 1);
  const auto varies = [&](int node) { return !known[node].rbegin()->first.empty(); };
  for (const int number : formula.graph().leading_to(formula.root())) {
    const Graph::Node& node = formula.graph()[number];
    std::optional terms = Terms{{{}, number}};
    if (node.kind == Graph::Node::Kind::input && node.input.kind == kind)
      terms = Terms{{{node.input.index}, found.graph_.constant(1)}};
    if (std::ranges::any_of(node.operands, varies)) terms = found.expand(node, known);
    const auto is_too_high = [&](const auto& term) { return std::ssize(term.first) > degree; };
    if (!terms || std::ranges::any_of(*terms, is_too_high)) return {};
    known[number] = std::move(*terms);
  }
  found.terms_ = std::move(known.back());
  return found;
}

std::vector<Polynomial::Monomial> Polynomial::monomials() const {
  std::vector<Monomial> all;
  all.reserve(terms_.size());
  for (const auto& term : terms_) all.push_back(term.first);
  return all;
}

Coefficient Polynomial::factor(const Monomial& monomial) const {
  const auto found = terms_.find(monomial);
  return found != terms_.end() ? Expression(graph_, found->second).coefficient() : Coefficient();
}

bool Polynomial::are_alike(const Monomial& one, const Monomial& other) const {
  return terms_.contains(one) && terms_.contains(other) && terms_.at(one) == terms_.at(other);
}

}  // namespace fpk
