#pragma once

#include <memory>

#include "fpk/solver/settings.hpp"
#include "scheme/player.hpp"

namespace fpk {

/// All that sets one scheme apart. Only the choice of a scheme and messages name one.
class Method {
 public:
  virtual ~Method() = default;

  virtual Scheme scheme() const = 0;
  virtual const char* name() const = 0;

  /// Its name, with its order if that is high.
  std::string title() const {
    return has_high_order() ? std::string(name()) + " of order " + std::to_string(order_in_space())
                            : name();
  }

  /// How the length of a step can be controlled.
  enum class Control {
    none,      ///< Shorter steps do not make the result better.
    doubling,  ///< By comparing a step with its two halves.
    embedded   ///< By `StepReport::excess`. Such a scheme is stable at any step.
  };
  virtual Control control() const = 0;

  /// The order at which the error falls with spacing and step, on smooth problems.
  virtual int order() const = 0;
  /// The same with the spacing alone.
  virtual int order_in_space() const { return order(); }
  bool has_high_order() const { return order() > 2; }
  /// Cell means would split into axes at second order only.
  NodeValues node_values() const {
    return has_high_order() ? NodeValues::points : NodeValues::means;
  }
  /// By which the cells of its coarse run are wider. At high order, half of them would say nothing.
  double coarsening() const { return has_high_order() ? 1.5 : 2; }

  /// Why it cannot solve a problem, as the end of a sentence that starts with "cannot"; or empty.
  virtual std::string refusal(const Problem& problem, const Settings& settings) const = 0;

  /// The part of a step at which a player's coefficients are taken.
  virtual double coefficient_time() const = 0;

  /// Whether the work of a step lies only where there is mass.
  virtual bool follows_mass(const Problem& /*problem*/) const { return false; }
  /// Whether it then skips the empty ends of each row too, and not just what is round the support.
  virtual bool trims_rows() const { return false; }
  /// Whether `SpaceTimeEquations` are its own, so that it can solve for all times at once. It then
  /// has no `player`.
  virtual bool solves_space_time() const { return false; }

  /// Collective.
  virtual std::unique_ptr<Stepper> stepper(const Problem& problem, Grids& grids,
                                           Couplings& couplings) const = 0;

  virtual std::unique_ptr<Player> player(const Population& /*population*/, const Grid& /*grid*/,
                                         const std::vector<double>& /*times*/) const {
    return nullptr;
  }

  /// The memory of a stepper with its densities, and of a player on so many time levels.
  virtual Footprint stepper_footprint(const Problem& problem, Grids& grids) const = 0;
  virtual double player_bytes(const Population& /*population*/, const Grid& /*grid*/,
                              double /*levels*/) const {
    return 0;
  }
};

/// All schemes, in the order of `Scheme`.
std::span<const Method* const> methods();
/// Without an order in space, it is the lowest that the scheme has.
const Method& method_of(Scheme scheme, int order = 0);

}  // namespace fpk
