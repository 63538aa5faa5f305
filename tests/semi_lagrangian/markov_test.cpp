#include "semi_lagrangian/markov.hpp"

#include "random_case.hpp"

namespace fpk::test {
namespace {

/// The scheme as the paper states it, one node and one branch at a time.
class PlainMarkov {
 public:
  explicit PlainMarkov(const RandomCase& given) : case_(given), grid_(given.grid) {}

  std::vector<double> advance(const std::vector<double>& density) {
    next_.assign(density.size(), 0);
    const std::vector<Motion::Vector>& columns = case_.motion.volatility;
    for_each_node(grid_.whole(), [&](const Index& node) {
      const double mass = density[grid_.whole().offset(node)] * grid_.volume(node);
      const auto count = static_cast<double>(columns.size());
      if (columns.empty()) send(node, mass, {}, 0);
      for (const Motion::Vector& column : columns) {
        for (const int sign : {1, -1})
          send(node, mass / (2 * count), column, sign * std::sqrt(count * case_.step));
      }
    });
    for_each_node(grid_.whole(), [&](const Index& node) {
      next_[grid_.whole().offset(node)] /= grid_.volume(node);
    });
    return next_;
  }

 private:
  /// Returns the end in cells, and thins `mass` if the opposite branch meets an absorbing wall.
  static double travel(const Axis& axis, double centre, double noise, double& mass) {
    const double n = axis.cells;
    if (axis.periodic()) return centre + noise - n * std::floor((centre + noise) / n);
    centre = std::clamp(centre, 0.0, n);
    const double behind = noise > 0 ? centre : n - centre;
    if (axis.sides[noise > 0 ? 0 : 1] == Boundary::absorb && behind < std::abs(noise)) {
      mass *= 2 * behind / (behind + std::abs(noise));
    }
    double end = centre + noise;
    while (end < 0 || end > n) {
      const double wall = end < 0 ? 0 : n;
      end = axis.sides[end < 0 ? 0 : 1] == Boundary::reflect ? 2 * wall - end : wall;
    }
    return end;
  }

  void send(const Index& node, double mass, const Motion::Vector& column, double root) {
    const auto cells = [&](const RowSource* source, int a) {
      return source == nullptr ? 0
                               : dynamic_cast<const Source&>(*source)(grid_.position(node)) /
                                     grid_.axis(a).spacing();
    };
    Point end{};
    for (int a = 0; a < grid_.dimension(); ++a) {
      end[a] = travel(grid_.axis(a), node[a] + case_.step * cells(case_.motion.drift[a], a),
                      root * cells(column[a], a), mass);
    }
    for (int corner = 0; corner < 1 << grid_.dimension(); ++corner) {
      Index target{};
      double part = mass;
      for (int a = 0; a < grid_.dimension(); ++a) {
        const Axis& axis = grid_.axis(a);
        target[a] = std::min(static_cast<int>(end[a]), axis.cells - 1) + (corner >> a & 1);
        part *= 1 - std::abs(end[a] - target[a]);
        target[a] %= axis.nodes();
        const bool on_wall = target[a] == 0 || target[a] == axis.cells;
        if (on_wall && axis.sides[target[a] == 0 ? 0 : 1] == Boundary::absorb) part = 0;
      }
      next_[grid_.whole().offset(target)] += part;
    }
  }

  const RandomCase& case_;
  const Grid& grid_;
  std::vector<double> next_;
};

void compare_with_plain_loop(unsigned seeds) {
  for (unsigned seed = 0; seed < seeds; ++seed) {
    RandomCase given(seed);
    Markov markov(given.grid);
    std::vector<double> plain = gathered(given.density);
    const double start = largest(plain);
    for (int step = 0; step < 3; ++step) {
      markov.advance(given.density, given.motion, given.step);
      plain = PlainMarkov(given).advance(plain);
    }
    EXPECT_LE(distance(gathered(given.density), plain), 1e-12 * std::max(start, largest(plain)))
        << "seed " << seed;
  }
}

}  // namespace

TEST(Transport, MarkovAgreesWithAPlainLoop) { compare_with_plain_loop(300); }

TEST(Transport, MarkovAgreesWithAPlainLoopOnEveryTarget) {
  for_each_vector_target([] { compare_with_plain_loop(60); });
}

TEST(Transport, MarkovCountsItsRunsWhereRowsBreak) {
  const Grid grid(Box{{{0, 1, 400}, {0, 1, 59}}});
  const Source drift(grid,
                     [](const Point& at) { return at[1] < 0.5 ? -0.5 : 3 * std::sin(40 * at[0]); });
  Motion motion;
  motion.drift[0] = &drift;
  Field density = sampled(grid, [](const Point& at) { return std::abs(at[0] - 0.5) < 0.4; });
  Markov markov(grid);
  markov.advance(density, motion, 1.0 / 400);
  const Runs runs = markov.runs();
  for (int slice = 0; slice < 3; ++slice) {
    EXPECT_GE(runs[slice], 10);                     // It has ten rows.
    EXPECT_GT(runs[slice + 3], runs[slice] + 100);  // The jump turns ten times in each.
  }
}

// A mobility makes the scheme store its velocities, as it does for a drift.
TEST(Transport, MarkovTakesAPlainSlopeAsItDoesAnyOther) {
  for_each_vector_target([] {
    for (unsigned seed = 0; seed < 80; ++seed) {
      const auto after_a_step = [seed](bool mobile) {
        RandomCase given(seed);
        const Source one(given.grid, [](const Point&) { return 1.0; });
        Field height = sampled(given.grid, [](const Point& at) {
          return std::sin(2 * at[0] - at[1] * at[2] + at[1]);
        });
        height.fill_halo(given.grid.on_all_axes(1));
        height.extrapolate_past_walls();
        given.motion.volatility.clear();
        if (seed % 2 == 1) given.motion.drift[1] = given.motion.drift[2] = nullptr;
        given.motion.slopes = {{&height, mobile ? &one : nullptr}};
        Markov(given.grid).advance(given.density, given.motion, given.step);
        return gathered(given.density);
      };
      const std::vector<double> expected = after_a_step(true);
      EXPECT_LE(distance(after_a_step(false), expected), 1e-11 * largest(expected)) << seed;
    }
  });
}

}  // namespace fpk::test
