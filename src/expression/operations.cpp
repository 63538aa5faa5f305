#include "expression/operations.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace fpk {
namespace {

using Switch = Operation::Switch;

template <class Function>
Operation unary(std::string_view name, Function function, Switch switches = Switch::nowhere) {
  return {name, 1, switches, Coefficient(function, Input{})};
}

template <class Function>
Operation binary(std::string_view name, Function function, Switch switches = Switch::nowhere) {
  const auto with_constant = [](int operand, double value) {
    return operand == 0 ? Coefficient([value](double b) { return Function()(value, b); }, Input{})
                        : Coefficient([value](double a) { return Function()(a, value); }, Input{});
  };
  return {name, 2, switches, Coefficient(function, Input{}, Input{}), with_constant};
}

template <class Compare>
Operation comparison(std::string_view name, Switch switches) {
  // GCC would not vectorise a conversion from bool.
  return binary(
      name, [](double a, double b) { return Compare()(a, b) ? 1.0 : 0.0; }, switches);
}

double step(double x, double at_zero) { return x == 0 ? at_zero : (x > 0 ? 1 : (x < 0 ? 0 : x)); }

std::vector<Operation> table() {
  return {
      unary("-", std::negate<>()),
      binary("+", std::plus<>()),
      binary("-", std::minus<>()),
      binary("*", std::multiplies<>()),
      binary("/", std::divides<>()),
      // The product of the chain rule, in which zero cancels what is not finite.
      binary("_times", [](double a, double b) { return (b == 0 ? 0 : a) * (a == 0 ? 0 : b); }),
      comparison<std::less<>>("<", Switch::at_equality),
      comparison<std::less_equal<>>("<=", Switch::at_equality),
      comparison<std::greater<>>(">", Switch::at_equality),
      comparison<std::greater_equal<>>(">=", Switch::at_equality),
      // These two differ from their surroundings at single points, which no integral sees.
      comparison<std::equal_to<>>("==", Switch::nowhere),
      comparison<std::not_equal_to<>>("!=", Switch::nowhere),
      binary("&&", [](double a, double b) { return (a != 0 ? 1.0 : 0.0) * (b != 0 ? 1.0 : 0.0); }),
      binary("||", [](double a, double b) { return std::abs(a) + std::abs(b) != 0 ? 1.0 : 0.0; }),
      {"?", 3, Switch::nowhere,
       Coefficient([](double when, double a, double b) { return when != 0 ? a : b; }, Input{},
                   Input{}, Input{})},
      binary("pow", [](double a, double b) { return std::pow(a, b); }),
      binary("min", [](double a, double b) { return b < a || std::isnan(b) ? b : a; }),
      binary("max", [](double a, double b) { return b > a || std::isnan(b) ? b : a; }),
      binary("atan2", [](double y, double x) { return std::atan2(y, x); }),
      binary(
          "mod", [](double a, double b) { return a - b * std::floor(a / b); }, Switch::repeatedly),
      binary(
          "heaviside", [](double x, double at_zero) { return step(x, at_zero); }, Switch::at_zero),
      unary(
          "sign", [](double x) { return 2 * step(x, 0.5) - 1; }, Switch::at_zero),
      unary(
          "floor", [](double x) { return std::floor(x); }, Switch::repeatedly),
      unary(
          "ceil", [](double x) { return std::ceil(x); }, Switch::repeatedly),
      unary(
          "rint", [](double x) { return std::rint(x); }, Switch::repeatedly),
      unary("abs", [](double x) { return std::abs(x); }),
      unary("sqrt", [](double x) { return std::sqrt(x); }),
      unary(
          "exp", [](double x) { return std::exp(x); }, Switch::at_underflow),
      unary("log", [](double x) { return std::log(x); }),
      unary("log2", [](double x) { return std::log2(x); }),
      unary("log10", [](double x) { return std::log10(x); }),
      unary(
          "erf", [](double x) { return std::erf(x); }, Switch::near_zero),
      unary(
          "erfc", [](double x) { return std::erfc(x); }, Switch::near_zero),
      unary("gamma", [](double x) { return std::tgamma(x); }),
      unary("sin", [](double x) { return std::sin(x); }),
      unary("cos", [](double x) { return std::cos(x); }),
      unary("tan", [](double x) { return std::tan(x); }),
      unary("asin", [](double x) { return std::asin(x); }),
      unary("acos", [](double x) { return std::acos(x); }),
      unary("atan", [](double x) { return std::atan(x); }),
      unary("sinh", [](double x) { return std::sinh(x); }),
      unary("cosh", [](double x) { return std::cosh(x); }),
      unary(
          "tanh", [](double x) { return std::tanh(x); }, Switch::near_zero),
      unary(
          "sech", [](double x) { return 1 / std::cosh(x); }, Switch::near_zero),
      unary("asinh", [](double x) { return std::asinh(x); }),
      unary("acosh", [](double x) { return std::acosh(x); }),
      unary("atanh", [](double x) { return std::atanh(x); }),
  };
}

}  // namespace

std::span<const Operation> operations() {
  static const std::vector<Operation> all = table();
  return all;
}

const Operation* find_operation(std::string_view name, int arity) {
  const auto found = std::ranges::find_if(operations(), [&](const Operation& each) {
    return each.name == name && each.arity == arity;
  });
  return found != operations().end() ? &*found : nullptr;
}

}  // namespace fpk
