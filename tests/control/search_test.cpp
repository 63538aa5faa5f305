#include "control/control_search.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

/// The best control at a node without noise, whose value drops by `drop` along the jump upwards.
double best(const std::function<double(double)>& cost, double drop, double upper) {
  ControlSearch search;
  search.setup = {1,
                  channel::rates,
                  {channel::cost, channel::drift},
                  [&](std::span<const int> nodes, std::span<const Controls> controls, double* out) {
                    for (std::size_t k = 0; k < nodes.size(); ++k) {
                      out[channel::cost * nodes.size() + k] = cost(controls[k][0]);
                      out[channel::drift * nodes.size() + k] = controls[k][0];
                    }
                  }};
  search.setup.reach = 16;
  ControlSearch::Node node;
  node.looks_around = true;
  node.bounds = {{{-HUGE_VAL}, {upper}}};
  node.policy = search.start(node.bounds);
  node.cost.ways = {{.width = -1, .difference = -drop}, {.width = 1, .difference = drop}};
  search.explore({&node, 1});
  return node.policy.controls[0];
}

TEST(Control, TheSearchFindsASmoothMinimumABoundAndTheDeeperOfTwoWells) {
  const auto smooth = [](double u) { return std::cosh(u); };
  EXPECT_NEAR(best(smooth, 2, HUGE_VAL), std::asinh(2), 1e-8);
  EXPECT_NEAR(best(smooth, -0.3, HUGE_VAL), std::asinh(-0.3), 1e-8);
  EXPECT_EQ(best(smooth, 2, 1), 1);
  const auto wells = [](double u) { return std::min(u * u, std::pow(u - 6, 2) - 1); };
  EXPECT_NEAR(best(wells, 0.1, HUGE_VAL), 6.05, 1e-8);
}

}  // namespace
}  // namespace fpk::test
