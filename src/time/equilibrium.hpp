#pragma once

#include <vector>

#include "nonlinear/anderson.hpp"
#include "time/march.hpp"
#include "time/monitor.hpp"

namespace fpk {

/// The map F from a guess of all densities at all times to the densities that answer it, and the
/// iteration to its fixed point. One sweep of F looks ahead in the guess, finds each player's best
/// response backwards in time, and marches forward.
class Equilibrium {
 public:
  /// The first guess holds the initial densities at all times. `guessed` is what `march` was
  /// given as its future. Collective.
  Equilibrium(const Problem& problem, const Method& method, Iteration iteration, March& march,
              Couplings& guessed, std::vector<double> times, int window);

  /// Applies F to the guess. Collective.
  void sweep(Listener& listener);

  /// The figures of the latest sweep, in all and for each population. Non-players have NaN.
  const SweepReport& report() const { return report_; }
  const std::vector<Player::Score>& scores() const { return scores_; }

  /// Moves on to the next guess. Collective.
  void update();

  /// Repeats the march of the latest sweep: back to its start, then on by one level at each call.
  /// Collective.
  void rewind();
  void next_level(Listener& listener);
  std::size_t level() const { return level_; }

  /// Null for those who do not play.
  Player* player(std::size_t population) { return players_[population].get(); }

  /// Frees what only further sweeps would need.
  void settle() { anderson_->forget(); }

  void archive(Archive& archive);

 private:
  /// Where a population's part of an iterate starts.
  struct Offsets {
    std::size_t density = 0;
    std::size_t energy = 0;
    std::size_t effort = 0;
  };

  Play play(std::span<double> iterate, std::size_t population) const;
  void show(std::size_t level, double fraction);
  void sweep_backward(Listener& listener);
  bool score_players();
  void sweep_forward(Listener& listener);

  const Problem& problem_;
  double coefficient_time_;
  March& march_;
  Couplings& guessed_;
  std::vector<double> times_;
  std::vector<std::unique_ptr<Player>> players_;
  std::vector<Field> shown_;
  std::size_t level_ = 0;  ///< That the march has reached.

  std::vector<Offsets> offsets_;
  std::size_t active_ = 0;
  std::vector<double> guess_;
  std::vector<double> response_;
  std::optional<Anderson> anderson_;
  SweepReport report_;
  std::vector<Player::Score> scores_;
};

}  // namespace fpk
