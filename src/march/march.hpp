#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <vector>

#include "control/policy.hpp"
#include "fpk/solver/settings.hpp"
#include "march/observer.hpp"
#include "scheme/stability.hpp"

namespace fpk {

/// All populations, moving forward in time together.
///
/// `markov` takes its coefficients at the start of a step. `remap` takes them at the middle, from
/// a half step that predicts the densities there.
class March {
 public:
  /// How steps are fitted to the time that they must land on.
  enum class Pace {
    even,       ///< All alike.
    continuous  ///< As long as is stable, then the rest: the result is continuous in the data.
  };

  /// The densities start as zeros. `future` answers the signals that look ahead. Collective.
  March(const Problem& problem, const Settings& settings, Grids& grids, const Couplings* future);

  /// Goes back to time zero, with whatever `densities()` hold now. Collective.
  void rewind();

  /// Makes a population follow a policy, which may change between steps. Null removes it.
  void steer(int population, const Policy* policy) { policies_[population] = policy; }

  /// Takes one step of at most `longest` towards `target`. Collective.
  void step(double target, double longest, Pace pace, Observer& observer);

  /// Samples the coefficients at the present time. Collective.
  void sample();

  double time() const { return time_; }
  std::int64_t steps() const { return steps_; }
  std::vector<Field>& densities() { return densities_; }
  const Motion& motion(int population) const { return dynamics_[population].motion(); }

  std::vector<Statistics> statistics();  ///< Collective.
  std::vector<Portrait> portraits();     ///< Collective.
  void archive(Archive& archive);
  /// Whether the user has heard that the step is too long, which a march says once.
  bool& told() { return told_; }

 private:
  void sample(std::vector<Field>& densities, bool lean);
  double stable_step(double longest, Pace pace, Observer& observer);
  void predict(double step);
  void move(std::vector<Field>& densities, double step);

  const Problem& problem_;
  bool midpoint_;
  bool fixed_step_;
  bool coupled_ = false;
  bool absorbing_ = false;
  std::vector<Field> densities_;
  std::vector<Field> predicted_;
  Couplings couplings_;
  std::deque<Dynamics> dynamics_;
  std::vector<std::unique_ptr<Transport>> transports_;
  std::vector<const Policy*> policies_;
  std::optional<Stability> stability_;
  Motion steered_;
  std::vector<double> lost_;
  bool told_ = false;

  double time_ = 0;
  double last_step_ = 0;
  std::int64_t steps_ = 0;
  std::vector<double> absorbed_;
  Stability::Rate rate_;
  std::int64_t next_check_ = 0;  ///< The step at which the rate is measured again.
  int check_interval_ = 1;
};

}  // namespace fpk
