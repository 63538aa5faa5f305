#include "finite_volume/flows.hpp"

#include <cmath>

namespace fpk {
namespace {

using Choices = std::span<Flows::Choice>;

/// Sets the choices of a node from their differences, and returns half the squared speed of the
/// control.
double choose(const Transitions& all, std::span<const Transition> transitions, Choices choices,
              double price, double viscosity) {
  const double mobility = 1 / price;
  double energy = 0;
  for (std::size_t k = 0; k < transitions.size(); ++k) {
    Flows::Choice& choice = choices[k];
    const double wanted = choice.difference * mobility;
    const double gradient = all.allowed(transitions[k], wanted);
    const JumpLaw::Response response = transitions[k].law.widened(viscosity).at(gradient);
    choice = {choice.difference, response.rate, gradient == wanted ? response.slope * mobility : 0,
              (response.integral + (wanted - gradient) * response.rate) * price};
    energy += gradient * response.rate - response.integral;
  }
  return energy;
}

/// The price at which that energy is `most`, by Newton's method on their logarithms.
double limiting_price(const Transitions& all, std::span<const Transition> transitions,
                      Choices choices, double price, double viscosity, double energy, double most) {
  std::array<double, 2> bracket{price, HUGE_VAL};
  for (int iteration = 0; iteration < 100 && std::abs(energy - most) > 1e-13 * most; ++iteration) {
    bracket[energy > most ? 0 : 1] = price;
    double curvature = 0;
    for (const Flows::Choice& choice : choices)
      curvature += choice.slope * choice.difference * choice.difference / price;
    double next =
        energy > 0 && curvature > 0 ? price * std::pow(energy / most, energy / curvature) : 0;
    if (std::abs(next - price) <= 1e-13 * price) break;
    if (!(next > bracket[0] && next < bracket[1]))
      next = std::min(std::sqrt(bracket[0] * bracket[1]), 1e3 * price);
    energy = choose(all, transitions, choices, price = next, viscosity);
  }
  return price;
}

void steer(const Transitions& transitions, const Lattice& lattice, const Flows::State& state,
           std::span<const double> value, Flows::Policy& policy) {
  const int own = transitions.population().density.index;
  const double most = std::pow(transitions.population().max_speed, 2) / 2;
  policy.choices.resize(transitions.all().size());
  policy.prices = transitions.prices();
  policy.refunds.assign(policy.prices.size(), 0);
  for (std::size_t i = 0; i < policy.prices.size(); ++i) {
    const int place = lattice.owned()[i];
    const auto some =
        std::span(transitions.all())
            .subspan(transitions.first(i), transitions.first(i + 1) - transitions.first(i));
    const Choices choices = std::span(policy.choices).subspan(transitions.first(i), some.size());
    for (std::size_t k = 0; k < some.size(); ++k)
      choices[k].difference =
          value.empty() ? 0 : Flows::difference(some[k], own, place, value, state);
    double& price = policy.prices[i];
    const double energy = choose(transitions, some, choices, price, state.viscosity);
    if (energy <= most || most == 0) continue;
    price = limiting_price(transitions, some, choices, price, state.viscosity, energy, most);
    policy.refunds[i] = (price - transitions.prices()[i]) * most;
  }
}

}  // namespace

void Flows::compute(const Transitions& transitions, const Lattice& lattice, const State& state) {
  const std::span<const double> value = state.values[transitions.population().density.index];
  steer(transitions, lattice, state, value, best);
  if (!state.followed.empty()) steer(transitions, lattice, state, state.followed, followed);
  costs = transitions.costs();
  source = transitions.source();
  const Policy& policy = of_mass();
  fluxes.resize(policy.choices.size());
  flux_slopes.resize(fluxes.size());
  for (std::size_t i = 0; i < policy.prices.size(); ++i) {
    const double mass = state.weights[i] * state.density[i];
    for (int k = transitions.first(i); k < transitions.first(i + 1); ++k) {
      const Choice& choice = policy.choices[k];
      const Transition& transition = transitions.all()[k];
      fluxes[k] = transition.flux_factor * mass * choice.rate;
      flux_slopes[k] = transition.flux_factor * mass * choice.slope;
      if (transition.outside == 0) continue;
      // The two fitted rates of a face differ by its drift.
      const double mobility = transition.law.gain / policy.prices[i];
      const double beyond = state.weights[i] * transition.outside;
      fluxes[k] -=
          mobility > 0
              ? beyond * (choice.rate - transition.law.drift - mobility * choice.difference)
              : transition.outside;
      flux_slopes[k] -= beyond * (choice.slope - mobility);
    }
  }
}

}  // namespace fpk
