#pragma once

#include <deque>

#include "evaluation/sampler.hpp"
#include "semi_lagrangian/line_remap.hpp"

namespace fpk {

/// The part of a population's equation that lies along one axis, in Stratonovich's form:
///
///     dm/dt = -(u m)' + sum over noises of (s (s m)')' / 2,    u = b - V' - sum of s s' / 2.
///
/// Calls that are not const are collective.
class LineMotion {
 public:
  /// The samplers are those of all the population's motion. It must have no correlated noise.
  LineMotion(std::deque<Sampler>& samplers, const Grid& grid, int axis);

  int axis() const { return axis_; }
  bool moves() const { return drift_ != nullptr || potential_ != nullptr || !noises_.empty(); }
  /// Whether it reads any population.
  bool is_coupled() const;
  /// Those of all its terms, but for the coordinates.
  const std::vector<Input>& inputs() const { return inputs_; }
  /// The most fields that it holds.
  int fields() const;

  /// Returns whether it has changed by more than rounding.
  bool update(CouplingValues& values);

  /// The halves of a step are each other's adjoints: the noise and then the drift, or the reverse.
  enum class Part { first_half, second_half, whole };
  /// Returns the work, in units of about a nanosecond a node.
  double advance(Field& density, double step, Part part);

 private:
  struct Noise {
    Sampler* sampler;
    line_remap::Velocity velocity;
  };

  bool may_be_straight() const;
  double take_lines(const Sampler& sampler, CouplingValues& values,
                    line_remap::Velocity& velocity) const;
  bool lines_hold(CouplingValues& values);
  void take_samples(const Sampler* sampler, line_remap::Velocity& velocity) const;
  void sample_drift(CouplingValues& values);
  void measure(line_remap::Velocity& velocity) const;
  void add_drift(double duration);
  void add_noises(double duration);
  int repeats(double count) const;

  const Grid& grid_;
  int axis_;
  Sampler* drift_ = nullptr;
  Sampler* potential_ = nullptr;
  std::deque<Noise> noises_;
  bool is_known_straight_;  ///< Whether the formula of the drift says so.
  std::vector<Input> inputs_;
  std::vector<double> numbers_;  ///< What they were at the last update.
  line_remap::Velocity velocity_;
  std::vector<line_remap::Stage> stages_;
};

}  // namespace fpk
