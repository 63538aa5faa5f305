#include "solver/choice.hpp"

#include <fmt/format.h>

#include <cmath>

#include "evaluation/indicators.hpp"
#include "expression/expression.hpp"
#include "model/controls.hpp"
#include "model/features.hpp"
#include "parallel/reduction.hpp"
#include "time/schedule.hpp"

namespace fpk::choice {
namespace {

/// An accuracy that is this part of the default is worth the high order from the start.
constexpr double tight = 0.1;

/// Up to this cell Peclet number, diffusion is resolved and finite volumes are of second order.
constexpr double resolved = 2;
/// Up to this, their error is small even after mass has travelled far.
constexpr double well_resolved = 0.5;

/// Past this many explicit steps for each cell of the longest axis, implicit ones are cheaper.
constexpr double many_steps = 20;
/// Past this many, they are worth even their loss of order.
constexpr double too_many_steps = 2000;

const Method& remap() { return method_of(Scheme::remap); }
const Method& high_order() { return method_of(Scheme::remap, 9); }
const Method& finite_volume() { return method_of(Scheme::finite_volume); }

struct Traits {
  double crossing_steps = 0;  ///< That `remap` would take, per cell,
  double stable_steps = 0;    ///< and that it would need to stay stable.
  double peclet = 0;
  bool rough = false;
  bool circulates = false;  ///< Whether drift can go on moving mass for ever.
};

/// A fixed drift on a line, or a fixed potential, brings mass to rest. Nor does a density's own
/// pressure keep it moving.
bool circulates(const Problem& problem) {
  return std::ranges::any_of(all_terms(problem), [&](const Term& term) {
    if (term.role != Role::drift && term.role != Role::potential) return false;
    const Box& box = term.population->box;
    const auto drives = [&](const Input& input) {
      return input == input::t ||
             (input.kind == Input::Kind::moment && Timing(problem, input).shifted());
    };
    return std::ranges::any_of(term.coefficient->inputs(), drives) ||
           (term.role == Role::drift && (box.dimension() > 1 || box.axes[0].periodic()));
  });
}

/// Coefficients that read the time are looked at a few times, with the densities as they are.
Traits traits_of(Run& run) {
  const Problem& problem = run.problem();
  March& march = run.march();
  Traits traits;
  double cells = 0;
  for (const Population& population : problem.populations) {
    for (const Axis& axis : population.box.axes) cells = std::max<double>(cells, axis.cells);
  }
  traits.circulates = circulates(problem);
  const bool changes = std::ranges::any_of(all_terms(problem), [](const Term& term) {
    return term.moves && reads(*term.coefficient, input::t);
  });
  const int looks = changes ? 5 : 1;
  std::vector<double> rates;
  for (int look = looks - 1; look >= 0; --look) {
    march.couplings().set(look == 0 ? march.time() : 0.237 * look * problem.end_time,
                          march.densities());
    march.stepper().try_sampling([&] {
      double rate = 0;
      for (int p = 0; p < std::ssize(problem.populations); ++p) {
        const Dynamics& dynamics = march.stepper().dynamics()[p];
        rate = std::max(rate, indicators::crossing_rate(dynamics, dynamics.grid().box()));
        traits.peclet =
            std::max(traits.peclet, indicators::peclet_number(dynamics, run.density(p)));
        traits.rough = indicators::rough_noise(dynamics) || traits.rough;
      }
      rates.push_back(rate);
    });
  }
  std::ranges::sort(rates);  // The median, since a look may fall on a short pulse.
  if (!rates.empty()) traits.crossing_steps = rates[rates.size() / 2] * problem.end_time / cells;
  if (march.stepper().conditionally_stable() && march.time() == 0) {
    traits.stable_steps =
        march.stepper().stiffness(march.densities()).rate * problem.end_time / cells;
  }
  march.couplings().set(march.time(), march.densities());
  return traits;
}

bool could_leave_remap(const Run& run) {
  return run.method().scheme() == Scheme::remap &&
         finite_volume().refusal(run.problem(), {}).empty();
}

bool noisy_everywhere(Run& run) {
  Stepper& stepper = run.march().stepper();
  bool noisy = false;
  stepper.try_sampling(
      [&] { noisy = std::ranges::all_of(stepper.dynamics(), indicators::noisy_everywhere); });
  return noisy;
}

}  // namespace

bool suits_high_order(const Problem& problem, const Settings& settings) {
  const bool is_open = settings.order == 0 &&
                       (settings.scheme == Scheme::automatic || settings.scheme == Scheme::remap);
  if (!is_open || !high_order().refusal(problem, settings).empty()) return false;
  if (dimension_of(problem) > spatial_axes) return true;
  const auto jumps_in_space = [](const Term& term) {
    return term.role != Role::output && Expression::jumps(*term.coefficient) &&
           std::ranges::any_of(term.coefficient->inputs(), [&](const Input& input) {
             return input != input::t && Expression::may_jump(*term.coefficient, input);
           });
  };
  return given_step(problem, settings, remap()) == 0 &&
         std::ranges::all_of(problem.populations, starts_smoothly) &&
         std::ranges::none_of(all_terms(problem), jumps_in_space);
}

Choice by_statement(const Problem& problem, const Settings& settings) {
  if (!can_learn(problem) && settings.solver < Iteration::newton)
    throw InputError({"", "solver"},
                     "cannot take a price, or a cost that reads a named control or a moment of "
                     "one; use newton, or auto");
  const bool named = settings.scheme != Scheme::automatic;
  const bool is_spatial = dimension_of(problem) <= spatial_axes;
  const bool by_newton = is_game(problem) && settings.solver == Iteration::automatic && is_spatial;
  if (!named && by_newton) return {&finite_volume(), "Newton's method solves its games"};
  if (suits_high_order(problem, settings) &&
      (!is_spatial ||
       accuracy_of(problem, settings) <= tight * accuracy_of(problem, {}) * (1 + 1e-9)))
    return {&high_order(), is_spatial ? "the problem is smooth, and the accuracy tight"
                                      : "there are more than three axes"};
  const Method& wanted = named ? method_of(settings.scheme, settings.order) : remap();
  const std::string refusal = wanted.refusal(problem, settings);
  if (refusal.empty()) {
    if (named) return {&wanted, ""};
    return {&wanted, is_game(problem) ? "the solver is one of sweeps"
                                      : "its steps can resolve the drift and the noise"};
  }
  const std::string why = fmt::format("{} cannot {}", wanted.name(), refusal);
  if (wanted.has_high_order() && remap().refusal(problem, settings).empty())
    throw InputError({"", "scheme"}, why + "; leave out order, or make it 2");
  const std::string other = finite_volume().refusal(problem, settings);
  if (&wanted == &finite_volume()) throw InputError({"", "scheme"}, why + "; use remap, or auto");
  if (!other.empty()) {
    throw InputError(fmt::format("{}, and {} cannot {}; use fewer axes, or do without it", why,
                                 finite_volume().name(), other));
  }
  if (named)
    throw InputError({"", "scheme"},
                     fmt::format("{}; use {}, or auto", why, finite_volume().name()));
  return {&finite_volume(), why};
}

const Method* for_sweeps(const Problem& problem, const Settings& settings) {
  const bool open = settings.scheme == Scheme::automatic && settings.solver == Iteration::automatic;
  return open && is_game(problem) && dimension_of(problem) <= spatial_axes &&
                 remap().refusal(problem, settings).empty()
             ? &remap()
             : nullptr;
}

bool solves_space_time(const Problem& problem, const Method& method, Iteration iteration) {
  return method.solves_space_time() && (is_game(problem) || !problem.prices.empty() ||
                                        (is_implicit(problem) && iteration == Iteration::newton));
}

double lasting_part(Run& run) {
  constexpr double gone = 1e-9;
  constexpr double mean_times = 3;
  double longest = 0;
  for (int p = 0; p < std::ssize(run.problem().populations); ++p) {
    const double left = run.losses().masses.outflow(p);
    if (!(global_sum(run.density(p).local_integral()) < gone * left)) return 1;
    longest = std::max(longest, mean_times * run.losses().timed[p] / left);
  }
  return std::min(1.0, longest / run.problem().end_time);
}

std::optional<Choice> by_coefficients(Run& run, const Settings& settings, double lasting) {
  if (!could_leave_remap(run) || is_game(run.problem())) return {};
  const Traits traits = traits_of(run);
  const auto because = [](const char* reason) { return Choice{&finite_volume(), reason}; };
  if (traits.rough) return because("the noise jumps or vanishes");
  if (reacts(run.problem()) && traits.peclet <= resolved)
    return because("mass comes and goes, and the grid resolves any drift");
  const bool noisy = noisy_everywhere(run);
  // A step that is given can be far longer than remap's own, if there is little noise.
  const bool diffusive = noisy && !run.method().has_high_order() &&
                         (traits.peclet <= well_resolved || !traits.circulates);
  if (lasting * traits.crossing_steps > (diffusive ? many_steps : too_many_steps) &&
      (diffusive || settings.step == 0)) {
    return because("the horizon is long beside the time in which mass crosses a cell");
  }
  // A high order pays only by its long steps.
  if (traits.stable_steps >
          (diffusive || run.method().has_high_order() ? many_steps / 5 : too_many_steps / 10) &&
      settings.step == 0) {
    return because(reacts(run.problem())
                       ? "fast rates would keep explicit steps short"
                       : "coefficients that read densities would keep explicit steps short");
  }
  return {};
}

std::optional<Choice> after_warnings(Run& run) {
  if (!could_leave_remap(run)) return {};
  return Choice{&finite_volume(), "remap doubts its own result"};
}

std::optional<Choice> after_a_miss(Run& run, const Settings& settings, double peclet,
                                   bool converges_slowly) {
  const Problem& problem = run.problem();
  const Method& other = &run.method() == &remap() ? finite_volume() : remap();
  if (!other.refusal(problem, settings).empty() || settings.step > 0 || is_implicit(problem) ||
      run.method().has_high_order())
    return {};
  if (&other == &finite_volume()) {
    if (peclet > resolved || !converges_slowly) return {};
    return Choice{&other, "the grid resolves the diffusion"};
  }
  const Traits traits = traits_of(run);
  if (peclet <= well_resolved || !traits.circulates || traits.rough ||
      std::max(traits.crossing_steps, traits.stable_steps) > too_many_steps)
    return {};
  return Choice{&other, "drift carries the mass far"};
}

}  // namespace fpk::choice
