#pragma once

#include <vector>

#include "equilibrium/accelerator.hpp"
#include "march/schedule.hpp"
#include "scheme/player.hpp"

namespace fpk {

/// The map F from a guess of all densities at all times to the densities that answer it, and the
/// iteration to its fixed point. One sweep of F looks ahead in the guess, finds each player's best
/// response backwards in time, and marches forward.
class Equilibrium {
 public:
  /// The first guess holds the initial densities at all times. `foresight` is what `march` was
  /// given as its future. Collective.
  Equilibrium(const Problem& problem, const Settings& settings, March& march, Couplings& foresight,
              std::vector<double> times, int window);

  /// Applies F to the guess. It gives up, and returns false, if asked to stop. Collective.
  bool sweep(Observer& observer);

  /// The figures of the latest sweep, in all and for each population. Non-players have NaN.
  const SweepReport& report() const { return report_; }
  const std::vector<std::array<double, 2>>& costs_and_exploitabilities() const { return costs_; }

  /// Moves on to the next guess. Collective.
  void update();

  /// Repeats the march of the latest sweep for the record. Returns as `sweep` does. Collective.
  bool replay(const Recorder& recorder, Observer& observer);

  /// Frees what only further sweeps would need.
  void settle() { accelerator_->forget(); }

  void archive(Archive& archive);

 private:
  /// Where a population's part of an iterate starts.
  struct Offsets {
    std::size_t density = 0;
    std::size_t energy = 0;
    std::size_t effort = 0;
  };

  Player::Conduct conduct(std::span<double> iterate, std::size_t population) const;
  void show(std::size_t level, double fraction);
  bool sweep_backward(Observer& observer);
  bool sweep_forward(Observer& observer, const Recorder* recorder);

  const Problem& problem_;
  bool midpoint_;
  March& march_;
  Couplings& foresight_;
  std::vector<double> times_;
  std::vector<std::unique_ptr<Player>> players_;  ///< Null for those who do not play.
  std::vector<Field> shown_;

  std::vector<Offsets> offsets_;
  std::size_t active_ = 0;
  std::vector<double> guess_;
  std::vector<double> response_;
  std::optional<Accelerator> accelerator_;
  SweepReport report_;
  std::vector<std::array<double, 2>> costs_;
};

}  // namespace fpk
