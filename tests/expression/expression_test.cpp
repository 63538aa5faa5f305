#include "expression/expression.hpp"

#include "expression/algebra.hpp"
#include "expression/formulas.hpp"
#include "expression/interval.hpp"

namespace fpk::test {
namespace {

/// By recursion over the graph, at one point.
double value_of(const Graph& graph, int number, const std::vector<double>& point) {
  const Graph::Node& node = graph[number];
  if (node.kind == Graph::Node::Kind::constant) return node.value;
  if (node.kind == Graph::Node::Kind::input) return point[node.input.index];
  std::array<double, 3> operands{};
  for (std::size_t k = 0; k < node.operands.size(); ++k)
    operands.at(k) = value_of(graph, node.operands[k], point);
  const std::array<const double*, 3> rows{operands.data(), &operands[1], &operands[2]};
  double value = 0;
  node.operation->rows.evaluate(rows.data(), &value, 1);
  return value;
}

int random_formula(Graph& graph, std::mt19937& random) {
  std::vector<int> nodes{graph.constant(0.5), graph.constant(2), graph.constant(-3)};
  for (int a = 0; a < 3; ++a) nodes.push_back(graph.input(input::coordinate(a)));
  for (unsigned count = random() % 25; count > 0; --count) {
    const std::size_t choices = random() % 2 == 0 ? 5 : operations().size();
    const Operation& operation = operations()[random() % choices];
    std::vector<int> operands(operation.arity);
    for (int& operand : operands) operand = nodes[nodes.size() - 1 - random() % 6];
    nodes.push_back(graph.apply(operation.name, operands));
  }
  return nodes[nodes.size() - 1 - random() % 3];
}

}  // namespace

TEST(Expression, RowsAgreeWithPointsWhicheverInputsVary) {
  constexpr int count = 300;
  for (unsigned seed = 0; seed < 400; ++seed) {
    std::mt19937 random(seed);
    Graph graph;
    const int root = random_formula(graph, random);
    const Coefficient formula = Expression(graph, root).coefficient();
    std::array<std::vector<double>, 3> rows;
    for (int a = 0; a < 3; ++a) {
      for (int i = 0; i < count; ++i) rows.at(a).push_back(std::sin(a + 1 + ((seed >> a) % 2) * i));
    }
    std::vector<const double*> inputs;
    for (const Input& input : formula.inputs()) inputs.push_back(rows.at(input.index).data());
    std::vector<double> found(count);
    formula.evaluate(inputs.data(), found.data(), count);
    for (int i = 0; i < count; i += 13) {
      const double expected = value_of(graph, root, {rows[0][i], rows[1][i], rows[2][i]});
      ASSERT_TRUE(found[i] == expected || (std::isnan(found[i]) && std::isnan(expected))) << seed;
    }
  }
}

TEST(Expression, IntervalsHoldAllValuesOfRandomFormulas) {
  for (unsigned seed = 0; seed < 10000; ++seed) {
    std::mt19937 random(seed);
    std::uniform_real_distribution<double> unit;
    Graph graph;
    const int root = random_formula(graph, random);
    const Coefficient formula = Expression(graph, root).coefficient();
    std::vector<Interval> box;
    for (std::size_t k = 0; k < formula.inputs().size(); ++k) {
      const double lower = 8 * unit(random) - 4;
      box.push_back({lower, lower + std::pow(10, 1 - 3 * unit(random))});
    }
    const Interval bound = IntervalProgram(formula)(box);
    for (int trial = 0; trial < 30; ++trial) {
      std::vector<double> point(3);
      for (std::size_t k = 0; k < box.size(); ++k)
        point[formula.inputs()[k].index] = std::lerp(box[k].lower, box[k].upper, unit(random));
      const double value = value_of(graph, root, point);
      const double slack = std::isfinite(value) ? 1e-13 * std::abs(value) : 0;
      ASSERT_TRUE(std::isnan(value) ? bound.has_nan
                                    : bound.lower <= value + slack && value - slack <= bound.upper)
          << seed << ": " << value << " is not from " << bound.lower << " to " << bound.upper;
    }
  }
}

TEST(Expression, IntervalsAreTightWhereEachInputAppearsOnce) {
  for (const auto& [text, lower, upper] : {std::tuple{"x^2", 0.0, 4.0},
                                           {"exp(-x^2)", std::exp(-4), 1},
                                           {"sin(x)", -std::sin(1), 1},
                                           {"cos(3 * x)", -1, 1},
                                           {"1 / x", -HUGE_VAL, HUGE_VAL},
                                           {"sqrt(x + 0.25)", 0, 1.5},
                                           {"mod(x + 11, 5)", 0, 3},
                                           {"x > 3 ? 7 : 5", 5, 5},
                                           {"abs(x - 0.3) < 1e-30", 0, 1}}) {
    const Interval found = IntervalProgram(formula_of(text))(std::array{Interval{-1, 2}});
    EXPECT_DOUBLE_EQ(found.lower, lower) << text;
    EXPECT_DOUBLE_EQ(found.upper, upper) << text;
  }
}

TEST(Expression, WhatIsMadeOfFormulasIsAFormula) {
  const auto put = [](const Coefficient& whole, const Coefficient& part) {
    return substituted(
        whole, [&](const Input& input) { return input == input::y ? part : Coefficient(); });
  };
  const Coefficient whole = formula_of("x * y + (x > 1)");
  const Coefficient cubic = put(whole, combined("*", {variable(input::x), variable(input::x)}));
  EXPECT_EQ(cubic.inputs(), std::vector{input::x});
  EXPECT_EQ(value_at(cubic, 2), 9);
  EXPECT_TRUE(Expression::jumps(cubic));
  EXPECT_TRUE(IntervalProgram(put(whole, 3.0)));
  const Coefficient mixed = put(whole, {[](double y) { return 2 * y; }, input::y});
  EXPECT_EQ(value_at(mixed, 2, 5), 21);
  EXPECT_FALSE(IntervalProgram(mixed));
  EXPECT_TRUE(Expression::may_jump(mixed, input::y));
  EXPECT_FALSE(Expression::may_jump(whole, input::y));
}

TEST(Expression, PartsThatAreAlikeOrConstantAreOneNode) {
  Graph graph;
  const auto wave = [&] { return graph.apply("sin", {graph.input(input::x)}); };
  const int first = wave();
  EXPECT_EQ(wave(), first);
  const int sum = graph.apply("+", {graph.constant(1), graph.constant(2)});
  EXPECT_EQ(sum, graph.constant(3));
  EXPECT_NE(graph.input(input::x), graph.input(input::t));
}

TEST(Expression, ItKnowsWhereItSwitches) {
  Graph graph;
  const int t = graph.input(input::t);
  const int late = graph.apply(">", {t, graph.constant(2)});
  const int front = graph.apply("tanh", {graph.apply("-", {t, graph.constant(5)})});
  const int product = graph.apply("*", {late, front});
  const Expression pulse(graph, product);
  std::vector<double> values;
  for (const Coefficient& function : pulse.switching_functions(true)) {
    const double time = 0;
    const double* row = &time;
    function.evaluate(&row, &values.emplace_back(), 1);
  }
  EXPECT_EQ(values, (std::vector<double>{-2, -5}));
  EXPECT_EQ(pulse.switching_functions(false).size(), 1);
  EXPECT_TRUE(Expression::jumps(pulse.coefficient()));
  EXPECT_FALSE(Expression::jumps(Expression(graph, front).coefficient()));
}

}  // namespace fpk::test
