#include "rates/face_rates.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

TEST(Generator, AJumpsRateSlopeAndIntegralAgree) {
  constexpr double nudge = 1e-5;
  for (const double central : {0.0, 0.4, 1.0}) {
    for (const double noise : {0.0, 0.01, 0.7, 30.0}) {
      const JumpLaw law{noise, 0.3, 1.5, 1, 1, central};
      EXPECT_NEAR(law.at(0).rate, law.rate(), 1e-14 * law.rate());
      EXPECT_NEAR(law.rate() - law.rate_back(), 0.3, 1e-13);
      for (const double gradient : {-40.0, -0.9, -0.1, 0.37, 3.0}) {
        const JumpLaw::Response above = law.at(gradient + nudge);
        const JumpLaw::Response below = law.at(gradient - nudge);
        EXPECT_GE(law.at(gradient).rate, 0);
        EXPECT_NEAR(law.at(gradient).rate, (above.integral - below.integral) / (2 * nudge), 1e-6);
        EXPECT_NEAR(law.at(gradient).slope, (above.rate - below.rate) / (2 * nudge), 1e-6);
      }
    }
  }
}

TEST(Generator, FittedJumpsBetweenUnequalCellsBalanceABoltzmannDensity) {
  const face::Node lower{.diffusion = 0.5, .drift = 2, .width = 0.7, .gap = 0.9};
  const face::Node upper{.diffusion = 0.5, .drift = 3, .width = 1.2, .gap = 0.9};
  const double up = face::law_between(lower, upper, 1).rate();
  const double down = face::law_between(face::reversed(upper), face::reversed(lower), 1).rate();
  EXPECT_NEAR(std::log(up * lower.width / (down * upper.width)), 0.9 * 2.5 / 0.5, 1e-13);
}

TEST(Generator, JumpsInRoughNoiseHaveTheMeanAndTheVarianceOfTheirNode) {
  const face::Node node{.diffusion = 2, .drift = 1.5};
  const double up = face::law_between(node, {.diffusion = 5}, 1).rate();
  const double down = face::law_between(face::reversed(node), {.diffusion = 0.5}, 1).rate();
  EXPECT_NEAR(up - down, node.drift, 1e-14);
  EXPECT_NEAR(up + down, 2 * node.diffusion, 1e-14);
  const face::Node wall{.drift = 1.5, .on_wall = true, .width = 0.5};
  EXPECT_NEAR(face::law_between(wall, node, 1).rate(), wall.drift, 1e-14);
}

}  // namespace
}  // namespace fpk::test
