#pragma once

#include <algorithm>
#include <array>
#include <vector>

namespace fpk {

/// A number for each named control.
using Controls = std::array<double, 3>;

/// Most players have one control. So what runs for each node is compiled for `most` = 1 as well,
/// and then passes over the entries of the others, which are zero.
template <int most = 3>
double dot(const Controls& one, const Controls& other) {
  double sum = one[0] * other[0];
  for (int j = 1; j < most; ++j) sum += one[j] * other[j];
  return sum;
}

/// What depends on the controls of a node: its running cost, its drift and its diffusion along each
/// axis, and then any rates and integrands.
namespace channel {
constexpr int cost = 0;
constexpr int drift = 1;
constexpr int noise = 4;
constexpr int rates = 7;
}  // namespace channel

/// A function of the controls, to second order about a point.
struct Jet {
  double value = 0;
  Controls slope{};
  std::array<Controls, 3> hessian{};

  void add(double factor, const Jet& other);
  /// The same function about a point that is `step` away.
  template <int most = 3>
  Jet moved(const Controls& step) const {
    Jet found{value};
    for (int j = 0; j < most; ++j) {
      std::copy_n(hessian[j].begin(), most, found.hessian[j].begin());
      found.slope[j] = slope[j] + dot<most>(hessian[j], step);
      found.value += (slope[j] + found.slope[j]) * step[j] / 2;
    }
    return found;
  }
};

/// A jump along an axis. With the drift b and the diffusion D of the node, it has the speed
/// s = drift + width b, the noise n = noise + spread D, and the rate
///
///     s / 2 + (n^4 + s^4 / 16)^(1/4).
///
/// The rates of an axis so give the node exactly its drift. They are central where noise prevails,
/// upwind where there is none, and smooth in between.
struct ControlledJump {
  int axis = 0;
  double width = 0;  ///< Negative, if it leads down.
  double spread = 0;
  double drift = 0;
  double noise = 0;
  double difference = 0;  ///< Of the value along it.
  /// At a positive speed, just this part of what the root adds to n counts. A closed half cell has
  /// none:
  /// noise leaves it twice as fast as a whole one, but drift alone does not.
  double upwind_fraction = 1;
  /// It leads through a side that constrains. Its difference is minus the node's `barrier`.
  bool barred = false;
  /// Its length over the width of the cell. It stands for a jump of that width with the same speed,
  /// so that the differences of the two ways of an axis cancel where the value is straight.
  double length = 1;
};

/// What a player at one node minimises: the running cost, less the rate of each way times its
/// difference.
///
/// On a ridge of the value both ways of an axis pay, and the best control would jump from one to
/// the other. So a player may add a rate e to both, at the cost ((r + e)(r' + e) - r r') /
/// mobility. For a quadratic cost without noise that is the scheme of Engquist and Osher.
class NodeCost {
 public:
  /// What the ways come to.
  struct Motion {
    double speed;
    double rate;
    double extra;    ///< The part of it that is e.
    Controls slope;  ///< Of the rate, at fixed differences.
    double noise;
  };

  /// Takes a slope into the space in which the inverse curvature is the identity. The product of
  /// two such levers is how one rate answers the difference of another transition.
  class Levers {
   public:
    Levers(const Jet& jet, const std::array<bool, 3>& free, int count);
    Controls of(const Controls& slope) const {
      const double second = slope[1] - lower_[1][0] * slope[0];
      const double third = slope[2] - lower_[2][0] * slope[0] - lower_[2][1] * second;
      return {scales_[0] * slope[0], scales_[1] * second, scales_[2] * third};
    }

   private:
    std::array<Controls, 3> lower_{};
    Controls scales_{};
  };

  int count = 1;  ///< Of controls.
  std::vector<ControlledJump> ways;
  /// By axis: its two ways, if they may be mixed, and the mobility.
  std::array<std::array<int, 2>, 3> pairs{};
  std::array<double, 3> mobility{};
  double barrier = 0;
  /// A diffusion that rounds off the corner where a drift changes its sign.
  double rounding = 0;
  /// Drifts count to first order. Their curvature belongs into `cost`.
  Jet cost;
  std::array<Jet, 3> drift;
  std::array<Jet, 3> noise;
  bool steers_noise = false;  ///< If not, `noise` is zero.

  /// At a step from the point of the jets. `weights` gets the derivative by each drift.
  Jet at(const Controls& step, std::array<double, 3>* weights = nullptr) const;
  /// Its value alone, at no step.
  double value() const;
  /// The step within a box to the nearest minimum. Steps within `short_step` are not checked,
  /// unless they turn a corner. `here` is the jet at no step, and is taken along.
  Controls best_step(const Controls& lower, const Controls& upper, const Controls& short_step,
                     Jet& here) const;

  /// The ways at a step, without the rounding. Returns the cost of the extra rates.
  double motions(const Controls& step, std::vector<Motion>& found) const;
  /// The speed out of a barred side, or 0 if that is no more than rounding.
  double trespass(const ControlledJump& way, const Controls& step) const {
    return way.barred && speed(way, step) > rest * rest * rounding ? speed(way, step) : 0;
  }
  bool trespasses(const Controls& step) const;

 private:
  /// A speed of up to this many times the rounding is rest.
  static constexpr double rest = 1e3;

  /// A barrier stands a little outside, so that a cost with a pole at rest stays finite.
  template <int most = 3>
  double speed(const ControlledJump& way, const Controls& step) const {
    return way.drift +
           way.width * (drift[way.axis].value + dot<most>(drift[way.axis].slope, step)) -
           (way.barred ? rest / 2 * rounding : 0);
  }
  double extra(int axis, double rates) const;
  template <int size>
  Jet at(const Controls& step, std::array<double, 3>& weights) const;
  template <int most>
  bool is_smooth(const Controls& from, const Controls& step) const;
  double search_line(const Controls& from, const Controls& direction, double longest,
                     Jet& here) const;
  template <int most>
  Controls best_step_of(const Controls& lower, const Controls& upper, const Controls& short_step,
                        Jet& here) const;
  template <int most>
  void plain_motions(const Controls& step, std::vector<Motion>& found) const;
};

}  // namespace fpk
