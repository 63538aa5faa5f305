#pragma once

#include <array>
#include <cstddef>

#include "grid/geometry.hpp"

/// The vector kernels of the Markov scheme. Neighbouring nodes move by nearly the same amount, so a
/// run of them deposits onto consecutive nodes of a few rows. They take three axes at most.
namespace fpk::deposit {

/// The longest general run, chosen so that its buffers stay in the first-level cache.
inline constexpr int longest_run = 512;

/// How the nodes of a row move along one axis in one noise branch. Lengths are in cells.
struct Move {
  double shift = 0;                  ///< Of all nodes alike.
  const double* velocity = nullptr;  ///< Null stands for zeros.
  double velocity_scale = 0;
  /// Heights add their central difference over `stride`, times its scale.
  std::ptrdiff_t stride = 0;
  double height_scale = 0;
  const double* noise = nullptr;
  double noise_scale = 0;
  double longest_noise = 0;
  /// Positions of the lower and upper walls, and of those among them that mirror the noise.
  /// They are infinite where there is no such wall.
  std::array<double, 2> walls{};
  std::array<double, 2> mirrors{};
};

/// One noise branch of part of a row.
struct Branch {
  int dimension = 1;
  bool noisy = false;
  Index first{};
  const double* mass = nullptr;
  double weight = 1;
  const double* height = nullptr;  ///< Null with noise.
  std::array<Move, max_axes> moves{};
  /// From a row to the next. Fetching that one during this one's arithmetic hides the wait for
  /// memory.
  std::ptrdiff_t pitch = 0;
  bool cached = false;  ///< Whether masses and heights need no fetching.

  /// How far the drift takes a node along an axis.
  double drift(int axis, int i) const {
    const Move& move = moves[axis];
    double moved = move.shift;
    if (move.velocity != nullptr) moved += move.velocity[i] * move.velocity_scale;
    if (height == nullptr) return moved;
    return moved + (height[i + move.stride] - height[i - move.stride]) * move.height_scale;
  }
};

/// Deposits nodes from `begin` on, for as long as they move to within one cell of `jump`, and up
/// to `end` at most. `target` is where node `begin` lands with exactly that jump. Returns how many
/// nodes it took.
int run(const Branch& branch, int begin, int end, const Point& jump, double* target,
        const Strides& stride);

/// The same, but faster, for nodes that all land in the cell just past `jump`. It ignores the
/// walls, and adds zeros to as much as one vector before each row that it reaches, and two after
/// it.
int straight_run(const Branch& branch, int begin, int end, const Point& jump, double* target,
                 const Strides& stride);

}  // namespace fpk::deposit
