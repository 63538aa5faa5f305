#include <cmath>

#include "grid/line_filter.hpp"
#include "model/monotony.hpp"
#include "model/openness.hpp"
#include "parallel/reduction.hpp"
#include "semi_lagrangian/line_motion.hpp"
#include "semi_lagrangian/semi_lagrangian.hpp"
#include "semi_lagrangian/stability.hpp"
#include "semi_lagrangian/warnings.hpp"

namespace fpk {
namespace {

/// The couplings at the middle of a step gain one order with each try of its first half.
constexpr int most_tries = 4;

/// With e the gap that a step extrapolates, over the mass, its own error is about the first of
/// these times e^(5/3). Steps keep e at the second times accuracy^(3/4), and so leave about a
/// quarter of the accuracy. Both are as measured on three kinetic problems.
constexpr double error_per_gap = 0.15;
constexpr double gap_per_accuracy = 3;

/// Each pass leaves an error of the grid, however short it is. So no step has a gap far below this
/// part of the roughness, and shorter ones would only add up more such errors.
constexpr double gap_per_roughness = 1e-2;

double roughness_of(const std::vector<Field>& densities) {
  double most = 0;
  for (const Field& density : densities)
    most = std::fmax(most, line_filter::roughness(density) / global_sum(density.local_integral()));
  return most;
}

bool reads_fields(const Problem& problem) {
  return std::ranges::any_of(all_terms(problem), [](const Term& term) {
    return std::ranges::any_of(term.coefficient->inputs(), is_field);
  });
}

/// The motion of a population along each axis that has any. The axes that read no population come
/// first.
struct LineMotions {
  LineMotions(const Population& population, const Grid& grid) {
    for (const Term& term : motion_terms(population)) {
      if (acts(*term.coefficient)) samplers.emplace_back(term, grid);
    }
    for (const bool coupled : {false, true}) {
      for (int a = 0; a < grid.dimension(); ++a) {
        const LineMotion& motion = axes.emplace_back(samplers, grid, a);
        if (!motion.moves() || motion.is_coupled() != coupled) axes.pop_back();
      }
    }
  }

  std::deque<Sampler> samplers;
  std::deque<LineMotion> axes;
};

std::deque<LineMotions> motions_of(const Problem& problem, Grids& grids) {
  std::deque<LineMotions> motions;
  for (const Population& population : problem.populations)
    motions.emplace_back(population, grids.of(population.box));
  return motions;
}

/// Whether the coupled motions can change what they read. A kick in velocity cannot change a moment
/// of the position.
bool feeds_back(const Problem& problem, const std::deque<LineMotions>& motions) {
  const auto changes = [&](const Coefficient& weight, const Input& population) {
    return std::ranges::any_of(weight.inputs(), is_signal) ||
           std::ranges::any_of(motions[population.index].axes, [&](const LineMotion& motion) {
             return motion.is_coupled() && reads(weight, input::coordinate(motion.axis()));
           });
  };
  const auto is_changed = [&](const Input& input) {
    if (input.kind == Input::Kind::moment)
      return changes(problem.moments[input.index].of, problem.moments[input.index].population);
    if (input.kind != Input::Kind::convolution) return is_signal(input);
    return changes(problem.convolutions[input.index].kernel,
                   problem.convolutions[input.index].population);
  };
  return std::ranges::any_of(motions, [&](const LineMotions& each) {
    return std::ranges::any_of(each.axes, [&](const LineMotion& motion) {
      return std::ranges::any_of(motion.inputs(), is_changed);
    });
  });
}

/// `remap` of order 9 in space and 4 in time, on values at points. With S(h) Strang's splitting
/// into the axes, a step is
///
///     m <- (4 S(h/2) S(h/2) m - S(h) m) / 3.
///
/// That needs S to be symmetric in time. So its coefficients read the densities between its two
/// halves, which are found as a fixed point.
class HighOrderStepper final : public Stepper {
 public:
  HighOrderStepper(const Problem& problem, Grids& grids, Couplings& couplings)
      : Stepper(problem, grids, couplings, MotionOf::points),
        stability_(problem, dynamics_, [](double angle) { return angle * angle; }),
        motions_(motions_of(problem, grids)),
        is_coupled_(is_coupled(problem)),
        feeds_back_(feeds_back(problem, motions_)),
        reads_fields_(reads_fields(problem)) {
    for (const Population& population : problem.populations) {
      const Grid& grid = grids.of(population.box);
      in_one_step_.emplace_back(grid);
      if (feeds_back_) before_try_.emplace_back(grid);
    }
  }

  StepReport advance(double time, double step, std::vector<Field>& densities,
                     Ledger& lost) override {
    lost.clear();
    copy(densities, in_one_step_);
    split_step(time, step, in_one_step_);
    split_step(time, step / 2, densities);
    split_step(time + step / 2, step / 2, densities);
    double gap = 0;
    for (std::size_t p = 0; p < densities.size(); ++p)
      gap = std::max(gap, line_remap::extrapolate(densities[p], in_one_step_[p]));
    const double allowed =
        gap_per_accuracy * std::pow(2 * allowed_, 0.75) * std::pow(limit_scale_, 1.5);
    // Below this, the next step is no shorter.
    const double of_grid =
        is_controlled_ && gap > 0.7 * allowed ? gap_per_roughness * roughness_of(densities) : 0;
    return {.excess = std::pow(gap / std::max(allowed, of_grid), 2.0 / 3),
            .error = error_per_gap * std::pow(std::min(gap, allowed), 5.0 / 3)};
  }

  double work() const override { return work_; }

  bool conditionally_stable() const override { return stability_.matters(); }
  void ask_stiffness(std::vector<Field>& densities) override {
    sample();
    stability_.measure(couplings_, densities);
  }
  Stiffness asked_stiffness() override { return stability_.rate(couplings_); }

  std::vector<std::string> warnings(const std::vector<Field>& densities) override {
    return remap_warnings(problem_, *this, densities, work_ > 0);
  }

 private:
  using Part = LineMotion::Part;

  static void copy(const std::vector<Field>& from, std::vector<Field>& to) {
    for (std::size_t p = 0; p < from.size(); ++p) to[p].assign(from[p]);
  }

  /// Returns whether any of those motions has changed.
  bool update(double time, std::vector<Field>& densities, bool coupled) {
    if (coupled && reads_fields_) std::ranges::for_each(densities, line_remap::project_on_positive);
    couplings_.set(time, densities);
    bool changed = false;
    for (LineMotions& each : motions_) {
      for (LineMotion& motion : each.axes) {
        if (motion.is_coupled() == coupled) changed = motion.update(couplings_) || changed;
      }
    }
    return changed;
  }

  void move(LineMotion& motion, Field& density, double step, Part part) {
    work_ += motion.advance(density, step, part) * node_count(density.grid().box());
  }

  /// The two halves along a population's last axis are one, unless something must read the
  /// densities between them.
  bool ends_whole(const std::deque<LineMotion>& axes) const {
    return !axes.empty() && !feeds_back_ && (axes.back().is_coupled() || !is_coupled_);
  }

  void first_halves(double step, std::vector<Field>& densities, bool coupled) {
    for (std::size_t p = 0; p < densities.size(); ++p) {
      for (LineMotion& motion : motions_[p].axes) {
        const bool is_whole = ends_whole(motions_[p].axes) && &motion == &motions_[p].axes.back();
        if (motion.is_coupled() == coupled)
          move(motion, densities[p], step, is_whole ? Part::whole : Part::first_half);
      }
    }
  }

  void split_step(double time, double step, std::vector<Field>& densities) {
    const double middle = time + step / 2;
    update(middle, densities, false);
    first_halves(step, densities, false);
    if (!feeds_back_) {
      update(middle, densities, true);
      first_halves(step, densities, true);
    }
    for (int tries = 0; feeds_back_; ++tries) {
      if ((!update(middle, densities, true) && tries > 0) || tries == most_tries) break;
      tries == 0 ? copy(densities, before_try_) : copy(before_try_, densities);
      first_halves(step, densities, true);
    }
    for (std::size_t p = 0; p < densities.size(); ++p) {
      std::deque<LineMotion>& axes = motions_[p].axes;
      for (std::ptrdiff_t k = std::ssize(axes) - (ends_whole(axes) ? 2 : 1); k >= 0; --k)
        move(axes[k], densities[p], step, Part::second_half);
    }
  }

  Stability stability_;
  std::deque<LineMotions> motions_;
  bool is_coupled_;
  bool feeds_back_;
  bool reads_fields_;
  std::vector<Field> in_one_step_;
  std::vector<Field> before_try_;
  double work_ = 0;
};

class HighOrderMethod final : public Method {
 public:
  Scheme scheme() const override { return Scheme::remap; }
  const char* name() const override { return "remap"; }
  Control control() const override { return Control::embedded; }
  int order() const override { return 4; }
  int order_in_space() const override { return 9; }
  double coefficient_time() const override { return 0.5; }

  std::string refusal(const Problem& problem, const Settings& settings) const override {
    if (std::string why = remap_method().refusal(problem, settings); !why.empty()) return why;
    if (is_game(problem)) return "take a player at order 9";
    if (reacts(problem)) return "take a source, a death-rate or a switch at order 9";
    for (const Input& input : derived_inputs(problem)) {
      if (Timing(problem, input).shifted()) return "look at other times at order 9";
    }
    for (const Population& population : problem.populations) {
      if (reads_fields(problem) && population.box != problem.populations[0].box)
        return "couple the fields of different grids at order 9";
      if (has_absorbing_side(population)) return "take an absorbing side at order 9";
      if (is_correlated(population))
        return "take a noise column that moves several axes at order 9";
      // Its tails are differences of cumulative masses, and round to zero.
      if (has_pole_at_zero(problem, population.density))
        return "take a coefficient with a pole where a density is 0, at order 9";
    }
    return "";
  }

  std::unique_ptr<Stepper> stepper(const Problem& problem, Grids& grids,
                                   Couplings& couplings) const override {
    return std::make_unique<HighOrderStepper>(problem, grids, couplings);
  }

  Footprint stepper_footprint(const Problem& problem, Grids& grids) const override {
    constexpr double usual_ghosts = 8;
    Footprint total;
    const std::deque<LineMotions> motions = motions_of(problem, grids);
    for (const Population& population : problem.populations) {
      const Grid& grid = grids.of(population.box);
      double ghosts = 0;
      for (int a = 0; a < grid.dimension(); ++a) {
        if (grid.ranks_along(a) > 1)
          ghosts = std::max(ghosts, 2 * usual_ghosts / grid.owned().extent(a));
      }
      int fields = 0;
      for (const LineMotion& motion : motions[population.density.index].axes)
        fields += motion.fields();
      const double field = grid.field_bytes(Mollifier(grid, population.smoothing).halo());
      total.add(
          {2 * field +
               (fields + ghosts + (feeds_back(problem, motions) ? 1 : 0)) * grid.field_bytes() +
               2 * Dynamics(population, grid).bytes(),
           fields > 0 ? (2 + ghosts) * field : 0});
    }
    return total;
  }
};

}  // namespace

const Method& high_order_method() {
  static const HighOrderMethod method;
  return method;
}

}  // namespace fpk
