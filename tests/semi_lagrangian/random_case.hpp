#pragma once

#include <deque>

#include "evaluation/motion.hpp"
#include "support.hpp"

namespace fpk::test {

/// A grid, a motion, a step and a density, all drawn from a seed. Among them are jumps, Dirac
/// masses, degenerate noise and steps that cross the box several times.
class RandomCase {
 public:
  explicit RandomCase(unsigned seed)
      : random_(seed), grid(draw_box()), density(sampled(grid, draw_density())) {
    step = std::array{0.002, 0.03, 0.3, 4.0}[below(4)];
    for (int a = 0; a < grid.dimension(); ++a) motion.drift[a] = draw_coefficient(1.5);
    motion.volatility.resize(below(4));
    for (Motion::Vector& column : motion.volatility) {
      for (int a = 0; a < grid.dimension(); ++a) column[a] = draw_coefficient(0.7);
    }
  }

 private:
  int below(int count) { return static_cast<int>(random_() % count); }
  double between(double lower, double upper) {
    return lower + (upper - lower) * below(1 << 20) / (1 << 20);
  }

  Box draw_box() {
    Box box{std::vector<Axis>(1 + below(3))};
    const bool long_rows = box.dimension() < 3 && below(4) == 0;
    for (Axis& axis : box.axes) {
      axis.lower = between(-2, 1);
      axis.upper = axis.lower + between(0.5, 2);
      axis.cells = long_rows && &axis == box.axes.data() ? 400 + below(400)
                                                         : 7 + below(36 / box.dimension());
      const bool periodic = below(4) == 0;
      for (Boundary& side : axis.sides) {
        const std::array walls{Boundary::reflect, Boundary::reflect, Boundary::project,
                               Boundary::absorb};
        side = periodic ? Boundary::periodic : walls[below(4)];
      }
    }
    return box;
  }

  Function draw_wave(double size) {
    const Point number{between(-4, 4), between(-4, 4), between(-4, 4)};
    const double phase = between(0, 6);
    const double height = between(-size, size);
    return [=](const Point& at) {
      return height * std::sin(number[0] * at[0] + number[1] * at[1] + number[2] * at[2] + phase);
    };
  }

  Function draw_density() {
    const Function wave = draw_wave(1);
    Index node{};
    for (int a = 0; a < 3; ++a) node[a] = below(grid.whole().end[a]);
    const Point spike = grid.position(node);
    const int kind = below(3);
    return [=](const Point& at) {
      return kind == 0 ? 1.1 + wave(at) : (at == spike || (kind == 1 && wave(at) > 0) ? 1.0 : 0.0);
    };
  }

  const RowSource* draw_coefficient(double size) {
    const int kind = below(6);
    if (kind < 2) return nullptr;
    const Function wave = draw_wave(size);
    if (kind == 2)
      return &sources_.emplace_back(
          grid, [value = wave({})](const Point&) { return value; }, false);
    if (kind == 3)
      return &sources_.emplace_back(
          grid, [=](const Point& at) { return wave(at) > 0 ? size / 2 : -size / 3; });
    return &sources_.emplace_back(grid, wave);
  }

  std::mt19937 random_;
  std::deque<Source> sources_;

 public:
  Grid grid;
  Field density;
  Motion motion;
  double step = 0;
};

}  // namespace fpk::test
