#pragma once

#include <functional>
#include <memory>
#include <span>

namespace fpk {

/// Solves y = T(y) for a vector that is shared out among ranks, by PETSc's form of Anderson's
/// method. Its options -snes_* apply.
class FixedPoint {
 public:
  enum class Verdict { go_on, converged, failed };

  /// Sets its second argument to T of its first, and judges how close the two are. Collective.
  using Map = std::function<Verdict(std::span<const double>, std::span<double>)>;

  /// The vectors that one keeps.
  static constexpr int window = 20;
  static constexpr int vectors = 2 * window + 10;

  /// `size` is this rank's. Collective.
  explicit FixedPoint(std::size_t size);
  ~FixedPoint();

  /// Starts from `y`, and ends with the image that `map` called converged. Returns whether there
  /// was one. Collective.
  bool solve(const Map& map, std::span<double> y, int most_iterations);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace fpk
