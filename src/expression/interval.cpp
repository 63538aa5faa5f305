#include "expression/interval.hpp"

#include <algorithm>
#include <array>
#include <numbers>

namespace fpk {
namespace {

using Kind = Graph::Node::Kind;
using Operands = std::span<const Interval>;

constexpr Interval everything{-HUGE_VAL, HUGE_VAL, true};

/// The ends of an interval, and the places within it at which most operations turn, jump or end.
struct Knots {
  std::array<double, 7> values;
  int count = 0;

  explicit Knots(const Interval& interval) {
    const auto [lower, upper, has_nan] = interval;
    if (has_nan) add(NAN);
    if (interval.empty()) return;
    add(lower);
    if (lower < upper) add(upper);
    if (std::signbit(lower) && !std::signbit(upper)) {
      add(-0.0);
      add(0.0);
    }
    for (const double one : {-1, 1}) {
      if (lower < one && one < upper) add(one);
    }
  }
  void add(double value) { values[count++] = value; }
  const double* begin() const { return values.data(); }
  const double* end() const { return values.data() + count; }
};

bool is_unbounded(const Interval& interval) {
  return !interval.empty() && (std::isinf(interval.lower) || std::isinf(interval.upper));
}

double value_of(const Operation& operation, std::array<double, 3> at) {
  const std::array<const double*, 3> rows{at.data(), &at[1], &at[2]};
  double value = 0;
  operation.rows.evaluate(rows.data(), &value, 1);
  return value;
}

/// For an operation that is monotone in each operand between its knots.
Interval monotone(const Operation& operation, Operands in) {
  const auto knots = [&](std::size_t k) { return Knots(k < in.size() ? in[k] : Interval{0, 0}); };
  const std::array all{knots(0), knots(1), knots(2)};
  Interval found;
  for (const double a : all[0]) {
    for (const double b : all[1]) {
      for (const double c : all[2]) found.include(value_of(operation, {a, b, c}));
    }
  }
  return found;
}

Interval square(const Operation& /*operation*/, Operands in) {
  Interval found;
  for (const double a : Knots(in[0])) found.include(a * a);
  return found;
}

/// A negative base has values at whole exponents alone.
Interval power(const Operation& operation, Operands in) {
  return in[0].lower < 0 && in[1].width() > 0 ? everything : monotone(operation, in);
}

Interval equality(const Operation& operation, Operands in) {
  Interval found = monotone(operation, in);
  if (std::max(in[0].lower, in[1].lower) <= std::min(in[0].upper, in[1].upper))
    found.include(value_of(operation, {0, 0}));
  return found;
}

Interval modulo(const Operation& operation, Operands in) {
  const Interval turns = monotone(*find_operation("/", 2), in);
  if (std::floor(turns.lower) == std::floor(turns.upper) && !turns.has_nan && !is_unbounded(in[1]))
    return monotone(operation, in);
  return {std::min(0.0, in[1].lower), std::max(0.0, in[1].upper),
          turns.has_nan || is_unbounded(turns) || is_unbounded(in[1])};
}

/// They turn, or have poles, at multiples of pi / 2.
Interval trigonometric(const Operation& operation, Operands in) {
  constexpr double quarter = std::numbers::pi / 2;
  const bool has_poles = operation.name == "tan";
  const auto [lower, upper, has_nan] = in[0];
  if (in[0].width() >= 4 * quarter || is_unbounded(in[0])) {
    const double most = has_poles ? HUGE_VAL : 1;
    return {-most, most, has_nan || is_unbounded(in[0])};
  }
  Interval found = monotone(operation, in);
  for (int k = 0; k < 4; ++k) {
    const double multiple = std::ceil(lower / quarter) + k;
    if (!(multiple * quarter <= upper)) break;
    if (has_poles && std::fmod(multiple, 2) != 0) return {-HUGE_VAL, HUGE_VAL, has_nan};
    found.include(value_of(operation, {multiple * quarter}));
  }
  return found;
}

Interval gamma_function(const Operation& operation, Operands in) {
  constexpr double least_at = 1.4616321449683623;
  if (in[0].lower < 0) return everything;
  Interval found = monotone(operation, in);
  if (in[0].lower < least_at && least_at < in[0].upper) found.include(std::tgamma(least_at));
  return found;
}

auto* rule_of(const Graph::Node& node) {
  if ((node.is("*") || node.is("_times")) && node.operands[0] == node.operands[1]) return square;
  if (node.is("pow")) return power;
  if (node.is("==") || node.is("!=")) return equality;
  if (node.is("mod")) return modulo;
  if (node.is("sin") || node.is("cos") || node.is("tan")) return trigonometric;
  return node.is("gamma") ? gamma_function : monotone;
}

}  // namespace

IntervalProgram::IntervalProgram(const Coefficient& function)
    : formula_(Expression::of(function).folded()), values_(formula_.root() + 1) {
  const std::vector<Input>& inputs = function.inputs();
  for (const int number : formula_.graph().leading_to(formula_.root())) {
    const Graph::Node& node = formula_.graph()[number];
    if (node.kind == Kind::opaque) {
      steps_.clear();
      return;
    }
    if (node.kind == Kind::constant) values_[number].include(node.value);
    const auto place = std::ranges::find(inputs, node.input) - inputs.begin();
    steps_.push_back({number, node.kind == Kind::input ? static_cast<int>(place) : -1,
                      node.kind == Kind::operation ? rule_of(node) : nullptr});
  }
}

Interval IntervalProgram::operator()(std::span<const Interval> box) {
  std::array<Interval, 3> operands;
  for (const auto& [number, input, rule] : steps_) {
    if (input >= 0) values_[number] = box[input];
    if (rule == nullptr) continue;
    const Graph::Node& node = formula_.graph()[number];
    std::ranges::transform(node.operands, operands.begin(), [&](int k) { return values_[k]; });
    values_[number] = rule(*node.operation, {operands.data(), node.operands.size()});
  }
  return values_.back();
}

}  // namespace fpk
