#include "expression/derivative.hpp"

#include "expression/formulas.hpp"
#include "expression/operations.hpp"

namespace fpk::test {
namespace {

Coefficient by_x(const Coefficient& function) { return derivative(function, input::x); }

}  // namespace

TEST(Expression, DerivativesOfFormulasAreExact) {
  const Coefficient f = formula_of("y * x^3 + exp(x * y) / y + x^y");
  const double x = 1.3;
  const double y = 0.7;
  const double power = std::pow(x, y);
  EXPECT_NEAR(value_at(by_x(f), x, y), 3 * y * x * x + std::exp(x * y) + y * power / x, 1e-14);
  EXPECT_NEAR(value_at(by_x(by_x(f)), x, y),
              6 * y * x + y * std::exp(x * y) + y * (y - 1) * power / (x * x), 1e-14);
  EXPECT_NEAR(value_at(derivative(by_x(f), input::y), x, y),
              3 * x * x + x * std::exp(x * y) + power / x * (1 + y * std::log(x)), 1e-14);
  const Coefficient none = derivative(f, input::t);
  EXPECT_EQ(none.inputs(), f.inputs());
  EXPECT_EQ(value_at(none, x, y), 0);
}

TEST(Expression, EachOperationHasTheSlopeOfItsValues) {
  for (const Operation& operation : operations()) {
    const std::string name(operation.name);
    if (name[0] == '_') continue;
    std::string text = name + (operation.arity == 2 ? "(x, y)" : "(x)");
    if (name == "acosh") text = "acosh(2 + x)";
    if (operation.arity == 2 && std::isalpha(name[0]) == 0) text = "x " + name + " y";
    if (operation.arity == 3) text = "x > y ? x^2 : 3 * y";
    const Coefficient f = formula_of(text);
    constexpr double h = 1e-6;
    for (const auto& [x, y] : {std::pair{0.3, 0.8}, {0.9, 0.4}}) {
      EXPECT_NEAR(value_at(by_x(f), x, y),
                  (value_at(f, x + h, y) - value_at(f, x - h, y)) / (2 * h), 1e-8)
          << text;
      EXPECT_NEAR(value_at(derivative(f, input::y), x, y),
                  (value_at(f, x, y + h) - value_at(f, x, y - h)) / (2 * h), 1e-8)
          << text;
    }
  }
}

TEST(Expression, ABranchThatIsNotTakenLeavesTheDerivativeFinite) {
  for (const char* text : {"sqrt(max(x, 0))", "x > 0 ? sqrt(x) : 2", "max(0, x)^0.3"}) {
    EXPECT_EQ(value_at(by_x(formula_of(text)), -1), 0) << text;
    EXPECT_EQ(value_at(by_x(by_x(formula_of(text))), -1), 0) << text;
  }
  EXPECT_EQ(value_at(by_x(formula_of("x * sqrt(x)")), 0), 0);
  EXPECT_EQ(value_at(by_x(formula_of("max(0, x) + max(x, 0)")), 0), 2);
}

TEST(Expression, OpaqueFunctionsAreDifferencedInAnyUnits) {
  for (const double unit : {1e-9, 1.0, 1e3}) {
    const Coefficient f([unit](double x) { return 2 + std::exp(x / unit); }, input::x);
    for (const double x : {-0.7, 0.0, 1e-30, 1e-4, 1.0}) {
      EXPECT_NEAR(value_at(by_x(f), x * unit) * unit, std::exp(x), 1e-6) << unit << " " << x;
      if (std::abs(x) < 0.5) continue;
      EXPECT_NEAR(value_at(by_x(f), x * unit) * unit, std::exp(x), 1e-9);
      EXPECT_NEAR(value_at(by_x(by_x(f)), x * unit) * unit * unit, std::exp(x), 1e-5);
    }
  }
  const Coefficient logarithm([](double x) { return std::log(x); }, input::x);
  EXPECT_NEAR(value_at(by_x(logarithm), 1e-100) * 1e-100, 1, 1e-7);
}

TEST(Expression, DifferencesKeepToWhereAFunctionHolds) {
  const Coefficient f(
      [](double x) {
        if (x < 0) throw std::domain_error("negative");
        return x > 1 ? NAN : 1 + x + x * x;
      },
      input::x);
  for (const double x : {0.0, 1e-20, 1.0}) EXPECT_NEAR(value_at(by_x(f), x), 1 + 2 * x, 1e-9);
}

TEST(Expression, TheChainRulePassesThroughAnOpaqueCall) {
  const Coefficient f =
      formula_of("x * f(x^2, y)", [](const double* const* in, double* out, int count) {
        for (int i = 0; i < count; ++i) out[i] = std::sin(in[0][i]) * in[1][i];
      });
  EXPECT_NEAR(value_at(by_x(f), 0.5, 3), 3 * (std::sin(0.25) + 0.5 * std::cos(0.25)), 1e-9);
}

}  // namespace fpk::test
