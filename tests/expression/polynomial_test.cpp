#include "expression/polynomial.hpp"

#include "expression/algebra.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

const Coefficient u = variable({Input::Kind::control, 0});
const Coefficient v = variable({Input::Kind::control, 1});
const Coefficient x = variable(input::x);

double at(const Coefficient& coefficient, double argument) {
  const double* row = &argument;
  double value = 0;
  coefficient.evaluate(&row, &value, 1);
  return value;
}

TEST(Expression, APolynomialHasTheFactorsOfItsExpansion) {
  // (u - x)^2 / exp(x) - u v
  const Coefficient square = combined("pow", {combined("-", {u, x}), 2.0});
  const Polynomial found =
      Polynomial::of(
          combined("-", {combined("/", {square, combined("exp", {x})}), combined("*", {u, v})}),
          Input::Kind::control, 2)
          .value();
  EXPECT_EQ(found.monomials(), (std::vector<Polynomial::Monomial>{{}, {0}, {0, 0}, {0, 1}}));
  EXPECT_NEAR(at(found.factor({}), 3), 9 * std::exp(-3), 1e-15);
  EXPECT_NEAR(at(found.factor({0}), 3), -6 * std::exp(-3), 1e-15);
  EXPECT_NEAR(at(found.factor({0, 0}), 3), std::exp(-3), 1e-15);
  EXPECT_EQ(at(found.factor({0, 1}), 3), -1);
}

TEST(Expression, AKinkAQuotientOrAHighPowerIsNoPolynomial) {
  for (const Coefficient& other : {combined("abs", {u}), combined("/", {x, u}),
                                   combined("pow", {u, 3.0}), combined(">", {u, x})})
    EXPECT_FALSE(Polynomial::of(other, Input::Kind::control, 2));
}

}  // namespace
}  // namespace fpk::test
