#pragma once

#include <deque>
#include <functional>
#include <span>
#include <vector>

#include "fpk/solver/settings.hpp"
#include "grid/archive.hpp"

namespace fpk {

/// In the order of `Iteration`.
inline constexpr std::array iteration_names{"anderson", "picard", "fictitious-play", "newton",
                                            "auto"};

/// Picks the next guess of a fixed point x = F(x), from a vector that is shared out among ranks.
///
/// - Fictitious play takes the mean of all responses so far.
/// - Picard moves part of the way to the response. The part shrinks when the residual swings back.
/// - Anderson starts as Picard, so as to head for the fixed point that learning finds. Then it
///   combines recent steps so that their residuals cancel. It refuses a step against the
///   residual, and goes back to Picard for a spell if the residual stops falling.
class Anderson {
 public:
  /// Saves or restores a vector that is laid out like the iterate.
  using VectorArchive = std::function<void(const std::string&, std::span<double>)>;

  /// The first `active` of the `size` entries decide the step; the rest are only carried along.
  Anderson(Iteration method, std::size_t active, std::size_t size, int window);

  /// Anderson's steps from the start, to any fixed point: also one that plain steps run away from.
  static Anderson unguarded(std::size_t size, int window);

  /// How many vectors of the iterate's size it keeps at most.
  static int vectors(Iteration method, int window);

  /// Replaces `guess`, and returns the largest change. Collective.
  double update(std::span<double> guess, std::span<const double> response);

  /// Drops the record of past steps, for another map, and keeps its memory.
  void restart();
  /// Frees that memory.
  void forget();
  void archive(Archive& archive, const VectorArchive& vector);

 private:
  /// A step, and the change of the residual over it. A plain step is `damping` times its residual,
  /// and is not stored.
  struct Pair {
    std::vector<double> step;
    std::vector<double> change;
    double damping = 0;

    bool is_plain() const { return step.empty(); }
  };

  std::vector<double> empty_vector();
  void measure(std::span<const double> guess, std::span<const double> response);
  void adapt_damping();
  /// The weights of the recorded steps in the next one; none for a plain step.
  std::vector<double> choose_weights();
  std::vector<double> least_squares() const;
  void drop_oldest();
  /// For a checkpoint, whose format has every step.
  std::span<double> plain_step(std::size_t pair);
  double move(std::span<double> guess, std::span<const double> response,
              const std::vector<double>& weights, Pair* record) const;

  Iteration method_;
  std::size_t active_;
  std::size_t size_;
  std::size_t window_;

  bool guarded_ = true;
  int updates_ = 0;
  double damping_ = 1;
  double norm_ = 0;       ///< Of the latest residual, squared.
  int plain_sweeps_ = 8;  ///< The length of the latest spell without acceleration.
  int plain_until_ = plain_sweeps_;
  double best_norm_ = 0;
  int improved_at_ = 0;
  std::deque<Pair> pairs_;    ///< Until `measure`, the last holds minus the residual as its change.
  std::vector<double> gram_;  ///< The products of the changes, `window_` to a row.
  std::vector<double> projections_;  ///< The products of the residual with the changes,
  std::vector<double> alignments_;   ///< and with the steps.
  std::vector<std::vector<double>> spare_;
};

}  // namespace fpk
