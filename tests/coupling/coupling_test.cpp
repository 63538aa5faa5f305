#include <numbers>

#include "coupling/convolver.hpp"
#include "coupling/mollifier.hpp"
#include "coupling/moments.hpp"
#include "grid/halo.hpp"
#include "support.hpp"

namespace fpk::test {
namespace {

LineFunction on_lines(const Function& kernel) {
  return [kernel](const double* x, const Point& rest, double* out, int count) {
    for (int i = 0; i < count; ++i) out[i] = kernel({x[i], rest[1], rest[2]});
  };
}

double bumpy(const Point& at) { return 1.5 + std::sin(7 * at[0] + 5 * at[1] + 3 * at[2]); }

std::vector<Box> boxes() {
  const Axis ring{0, 1, 16, {Boundary::periodic, Boundary::periodic}};
  return {{{{0, 2, 50}}},
          {{ring}},
          {{{-1, 1, 37}, ring}},
          {{ring, {0, 1, 9}}},
          {{{0, 1, 9}, ring, {0, 1, 8}}}};
}

Field convolved(const Field& density, const Function& kernel,
                Convolver::Method method = Convolver::Method::cheaper) {
  Field result(density.grid());
  Convolver(density.grid(), on_lines(kernel), {"", "kernel"}, method).apply(density, result);
  return result;
}

}  // namespace

TEST(Coupling, TheMollifierIsADirectSumOnEveryTarget) {
  std::vector<std::pair<Box, double>> cases{{cube(2, 0, 1, 37), 1.0 / 37},
                                            {cube(3, 0, 1, 9), 1.0 / 9},
                                            // Rows so long that planes are cut into strips.
                                            {{{{0, 4, 400}, {0, 0.2, 20}, {0, 0.13, 13}}}, 0.0024},
                                            {{{{0, 1, 150}, {0, 1, 5}}}, 0.035}};
  for (const Box& box : boxes()) cases.emplace_back(box, box.dimension() == 1 ? 0.61 : 0.09);
  for (const auto& given : cases) {
    const Box& box = given.first;
    const double deviation = given.second;
    const Grid grid(box);
    Field source = sampled(grid, bumpy);
    Index radius = Mollifier(grid, deviation).halo();
    for (int a = 0; a < grid.dimension(); ++a) {
      if (radius[a] == grid.axis(a).cells)  // It has been folded into the box.
        radius[a] = static_cast<int>(std::ceil(6 * deviation / grid.axis(a).spacing() - 1e-9));
    }
    Field direct(grid);
    for_each_node(grid.owned(), [&](const Index& node) {
      double total = 0;
      for_each_node(Block::of({}).grown(radius), [&](const Index& offset) {
        Index from{};
        double weight = 1;
        for (int a = 0; a < grid.dimension(); ++a) {
          from[a] = fold(grid.axis(a), node[a] + offset[a]);
          weight *= std::exp(-std::pow(offset[a] * grid.axis(a).spacing() / deviation, 2) / 2);
        }
        direct[node] += weight * bumpy(grid.position(from));
        total += weight;
      });
      direct[node] /= total;
    });
    for_each_vector_target([&] {
      Field smoothed(grid);
      Mollifier mollifier(grid, deviation);
      source.reserve(mollifier.halo());
      fetch_halos(std::array{Halo{&source, mollifier.halo()}});
      mollifier.apply(source, smoothed);
      EXPECT_LT(distance(gathered(smoothed), gathered(direct)), 1e-13) << describe(box);
      EXPECT_NEAR(mass(smoothed), mass(source), 1e-13);

      const Block region = grid.whole().slab(grid.dimension() - 1, 2, 9);
      Field negated(grid);
      const auto negate = [](const Row& row, const double* values, double* out) {
        std::transform(values, values + row.count, out, std::negate());
      };
      mollifier.apply(source, negate, region.intersection(grid.owned()), negated);
      smoothed.clear_around(grid.owned(), region);
      smoothed.scale(grid.owned(), -1);
      EXPECT_EQ(gathered(negated), gathered(smoothed)) << describe(box);
    });
  }
}

TEST(Coupling, TheMollifierGivesTheSameForASourceWhoseSupportIsKnown) {
  const Axis line{0, 1, 120};
  const Axis ring{0, 1, 120, {Boundary::periodic, Boundary::periodic}};
  const Axis across{0, 0.1, 12};
  for (const Box& box :
       {Box{{line}}, Box{{line, across}}, Box{{ring, across}}, Box{{line, across, across}}}) {
    const Grid grid(box);
    Mollifier mollifier(grid, 0.03);
    const auto mollified = [&](Field& source) {
      source.reserve(mollifier.halo());
      fetch_halos(std::array{Halo{&source, mollifier.halo(), mollifier.support(source), true}});
      Field result(grid);
      mollifier.apply(source, result);
      return gathered(result);
    };
    for (const auto& [from, to] : {std::pair{0, 3}, {5, 30}, {57, 58}, {43, 110}, {115, 120}}) {
      const Block support = grid.whole().slab(0, from, to);
      Field source = sampled(grid, bumpy);
      source.clear_around(grid.owned(), support);
      const auto unknown = mollified(source);
      source.set_support(support);
      EXPECT_LT(distance(mollified(source), unknown), 1e-14) << describe(box) << ' ' << from;
    }
  }
}

// By Poisson's sum, a sampled Gaussian has the transform of the whole one, repeated.
TEST(Coupling, TheMollifierDampsEveryWaveAsAGaussianDoes) {
  const Grid grid(cube(1, 0, 400, 400));
  for (double deviation = 0.3; deviation < 40; deviation *= 1.07) {
    const auto transform = [&](double angle) {
      double total = 0;
      for (int k = -5; k <= 5; ++k)
        total += std::exp(-std::pow(deviation * (angle + 2 * k * std::numbers::pi), 2) / 2);
      return total;
    };
    const Mollifier mollifier(grid, deviation);
    for (int wave = 0; wave <= 400; ++wave) {
      const double angle = wave * std::numbers::pi / 400;
      const double exact = transform(angle) / transform(0);
      ASSERT_NEAR(mollifier.damping(0, angle), exact, 1e-3 * exact + 2e-9) << deviation;
    }
  }
}

TEST(Coupling, GhostsOutsideASupportAreZeroWhateverTheyWere) {
  for (const Box& box : boxes()) {
    const Grid grid(box);
    Mollifier mollifier(grid, 0.09);
    const auto smoothed = [&](bool by_support) {
      Field source = sampled(grid, bumpy);
      source.fill_halo(mollifier.halo());
      const Block support = grid.whole().slab(0, 0, 6).slab(grid.dimension() - 1, 2, 7);
      source.clear_around(grid.owned(), support);
      if (by_support) source.set_support(support);
      fetch_halos(
          std::array{Halo{&source, mollifier.halo(), mollifier.support(source), by_support}});
      Field result(grid);
      mollifier.apply(source, result);
      return gathered(result);
    };
    EXPECT_EQ(smoothed(true), smoothed(false)) << describe(box);
  }
}

TEST(Coupling, MomentsAreTheSameBitsInAnySupport) {
  const Grid grid(Box{{{0, 1, 300}, {0, 1, 8}}});
  const Source first(grid, [](const Point& at) { return std::exp(at[0]); });
  const Source second(grid, bumpy);
  for_each_vector_target([&] {
    const auto moments = [&](int slack) {
      Field density = sampled(grid, bumpy);
      const Block occupied = grid.whole().slab(0, 75, 203).slab(1, 2, 7);
      density.clear_around(grid.owned(), occupied);
      density.set_support(grid.spread(occupied, grid.on_all_axes(slack)));
      std::array<double, 3> sums{};
      sums[2] =
          add_integrals(std::array{Integral{&first, sums.data()}, Integral{&second, &sums[1]}},
                        density, steady_support(density));
      return sums;
    };
    for (const int slack : {1, 7, 45, 300}) EXPECT_EQ(moments(slack), moments(0)) << slack;
  });
}

TEST(Coupling, StencilAndTransformAgree) {
  const auto lopsided = [](const Point& at) {
    return (0.3 + at[0] - 2 * at[1]) *
           std::exp(-4 * (at[0] * at[0] + at[1] * at[1] + at[2] * at[2]));
  };
  for (const Box& box : boxes()) {
    const Grid grid(box);
    const Field density = sampled(grid, bumpy);
    EXPECT_LT(distance(gathered(convolved(density, lopsided, Convolver::Method::stencil)),
                       gathered(convolved(density, lopsided, Convolver::Method::fft))),
              1e-13)
        << describe(box);
  }
}

TEST(Coupling, AConvolutionReachesPastTheSupportEachTime) {
  const Grid grid(Box{{{0, 2, 30}, {-1, 0, 12}}});
  const auto kernel = [](const Point& at) { return std::exp(-at[0] * at[0] - at[1] * at[1]); };
  for (const auto method : {Convolver::Method::stencil, Convolver::Method::fft}) {
    Convolver convolver(grid, on_lines(kernel), {"", "kernel"}, method);
    Field result(grid);
    for (const int start : {0, 20, 9}) {
      const Block support = grid.whole().slab(0, start, start + 5).slab(1, 0, 4);
      Field density = sampled(grid, bumpy);
      density.clear_around(grid.owned(), support);
      const Field expected = convolved(density, kernel);
      density.set_support(support);
      convolver.apply(density, result);
      EXPECT_LT(distance(gathered(result), gathered(expected)), 1e-13);
    }
  }
}

TEST(Coupling, ALinearKernelGivesTheOffsetFromTheMean) {
  const Grid grid(Box{{{0, 2, 30}, {-1, 0, 12}}});
  const Field density = sampled(grid, bumpy);
  const Statistics found = statistics(density);
  EXPECT_LT(
      distance(convolved(density, [](const Point& offset) { return offset[0] + 3 * offset[1]; }),
               [&](const Point& at) {
                 return found.mass * (at[0] - found.mean[0] + 3 * (at[1] - found.mean[1]));
               }),
      1e-12);
}

// The potential of a unit Gaussian under -log r is -(log r + E1(r^2 / 2 s^2) / 2).
TEST(Coupling, ASingularKernelConvergesAtSecondOrder) {
  constexpr double variance = 0.04;
  const auto square = [](const Point& at) {
    return std::max(at[0] * at[0] + at[1] * at[1], 1e-20);
  };
  std::vector<double> errors;
  for (const int cells : {32, 64}) {
    const Grid grid(cube(2, -1.2, 1.2, cells));
    const Field density = sampled(grid, [&](const Point& at) {
      return std::exp(-square(at) / (2 * variance)) / (2 * pi * variance);
    });
    errors.push_back(distance(
        convolved(density, [](const Point& at) { return -std::log(std::hypot(at[0], at[1])); }),
        [&](const Point& at) {
          return (std::expint(-square(at) / (2 * variance)) - std::log(square(at))) / 2;
        }));
  }
  EXPECT_LT(errors[1], 2e-3);
  EXPECT_GT(std::log2(errors[0] / errors[1]), 1.8);
}

TEST(Coupling, StatisticsOfAUniformDensity) {
  const Grid grid(Box{{{100, 102, 40}, {0, 1, 10}}});
  const Statistics found = statistics(sampled(grid, [](const Point&) { return 3.0; }));
  EXPECT_NEAR(found.mass, 6, 1e-13);
  EXPECT_NEAR(found.mean[0], 101, 1e-12);
  // The trapezoidal rule adds spacing^2 / 6 on each axis.
  EXPECT_NEAR(found.variance, 5.0 / 12 + (0.0025 + 0.01) / 6, 1e-12);
  EXPECT_EQ(found.minimum, 3);
  EXPECT_EQ(found.maximum, 3);
}

}  // namespace fpk::test
