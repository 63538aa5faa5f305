#include "evaluation/sampler.hpp"

#include "casefile/formula.hpp"
#include "evaluation/reactions.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

/// One population on the unit square, with the density 1 + x at a time that can be set.
struct Square final : CouplingValues {
  Problem problem;
  Population& m = problem.add_population("m", cube(2, 0, 1, 20));
  Grid grid{m.box};
  Field density = sampled(grid, [](const Point& at) { return 1 + at[0]; });
  double time = 0;

  double number(const Input& /*input*/) override { return time; }
  const Field& field(const Input& /*input*/, const Grid& /*grid*/) override { return density; }

  Coefficient formula(const char* text) const {
    return formula::compile(
        {"f", text}, {{}, {{"x", input::x}, {"y", input::y}, {"t", input::t}, {"m", m.density}}});
  }
  Sampler sampler(Role role) const { return {term_of(m, role).value(), grid}; }

  /// The largest error of the rows that `found` gives.
  double error(const std::function<const double*(const Row&)>& found, const Function& exact) const {
    std::vector<double> errors;
    for_each_row(grid.owned(), [&](const Row& row) {
      const double* values = found(row);
      for (int i = 0; i < row.count; ++i)
        errors.push_back(values[i] - exact(grid.position(shifted(row.first, 0, i))));
    });
    return largest(errors);
  }
};

}  // namespace

TEST(Evaluation, ASamplerChangesOnlyWithWhatItReads) {
  Square square;
  square.m.drift[0] = square.formula("y * t");
  Sampler drift = square.sampler(Role::drift);
  square.time = 2;
  drift.update(square);
  const std::int64_t revision = drift.revision();
  drift.update(square);
  EXPECT_EQ(drift.revision(), revision);
  square.time = 3;
  drift.update(square);
  EXPECT_NE(drift.revision(), revision);
  EXPECT_FALSE(drift.varies(0));
  EXPECT_EQ(square.error([&](const Row& row) { return drift.row(row); },
                         [](const Point& at) { return 3 * at[1]; }),
            0);
}

TEST(Evaluation, TheSensitivityOfADiffusionIsThatOfItsRoot) {
  Square square;
  square.m.diffusion = square.formula("m^3 / 2");
  Sampler root = square.sampler(Role::diffusion);
  root.update(square);
  EXPECT_LT(square.error([&](const Row& row) { return root.sensitivity(row, 0); },
                         [](const Point& at) { return 1.5 * std::sqrt(1 + at[0]); }),
            1e-3);
}

TEST(Evaluation, ARateIsAveragedOverTheCellsThatItsJumpCuts) {
  Square square;
  square.m.diffusion = 1.0;
  square.m.death_rate = square.formula("x < 0.51");
  Sampler rate = square.sampler(Role::death_rate);
  rate.update(square);
  EXPECT_LT(
      square.error([&](const Row& row) { return rate.row(row); },
                   [](const Point& at) { return std::clamp((0.535 - at[0]) / 0.05, 0.0, 1.0); }),
      1e-9);
}

TEST(Evaluation, AValueOutOfRangeOnOneRankFailsOnAll) {
  Square square;
  square.m.diffusion = square.formula("x + y > 1.99 ? -m : 1");
  Sampler diffusion = square.sampler(Role::diffusion);
  diffusion.update(square);
  for_each_row(square.grid.owned(), [&](const Row& row) { diffusion.row(row); });
  EXPECT_SAYS(error_of(raise_deferred), "must not be negative, but is -2 at x = 1, y = 1");
}

TEST(Evaluation, ASourceIsKnownWithoutItsOwnDensity) {
  Square square;
  square.m.source = square.formula("y - m^2 + (x > 0.52 ? m * log(m) : 0)");
  Reactions reactions(square.problem, 0, square.grid, nullptr);
  reactions.update(square);
  const std::vector<double>& empty = reactions.source_if_empty(square);
  EXPECT_EQ(
      square.error([&](const Row& row) { return &empty[square.grid.owned().offset(row.first)]; },
                   [](const Point& at) { return at[0] > 0.52 ? 0 : at[1]; }),
      0);
}

}  // namespace fpk::test
