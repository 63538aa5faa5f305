#include "semi_lagrangian/semi_lagrangian.hpp"

#include <cmath>

#include "model/analysis.hpp"
#include "model/controls.hpp"
#include "model/monotony.hpp"
#include "model/openness.hpp"
#include "parallel/reduction.hpp"
#include "parallel/session.hpp"
#include "semi_lagrangian/markov.hpp"
#include "semi_lagrangian/markov_bellman.hpp"
#include "semi_lagrangian/remap.hpp"
#include "semi_lagrangian/remap_bellman.hpp"
#include "semi_lagrangian/split_reactions.hpp"
#include "semi_lagrangian/stability.hpp"
#include "semi_lagrangian/velocity_player.hpp"
#include "semi_lagrangian/warnings.hpp"

namespace fpk {
namespace {

/// This part of the mean density, dropped at every node for 1e12 steps, is still below rounding.
/// But to a coefficient such as log(m), no density is as good as zero.
double negligible(const Problem& problem, const Population& population) {
  bool pole = has_pole_at_zero(problem, population.density);
  for (int c = 0; c < std::ssize(problem.convolutions); ++c) {
    pole = pole || (problem.convolutions[c].population == population.density &&
                    has_pole_at_zero(problem, {Input::Kind::convolution, c}));
  }
  return pole ? 0 : 1e-30 * mean_density(population);
}

bool is_steady(const Sampler& sampler) {
  return std::ranges::all_of(
      sampler.inputs(), [](const Input& input) { return input.kind == Input::Kind::coordinate; });
}

/// What the two schemes share: a transport per population, with explicit coefficients.
class ExplicitStepper : public Stepper {
 public:
  std::vector<std::string> warnings(const std::vector<Field>& densities) override {
    return trap_warnings(problem_, *this, densities);
  }

  template <class MakeTransport>
  ExplicitStepper(const Problem& problem, Grids& grids, Couplings& couplings, MakeTransport make)
      : Stepper(problem, grids, couplings, MotionOf::points),
        regions_(problem.populations.size()),
        motions_(regions_.size()) {
    for (const Population& population : problem.populations) {
      transports_.push_back(make(population, grids.of(population.box)));
    }
    stability_.emplace(problem, dynamics_,
                       [&](double angle) { return transports_[0]->stiffness(angle); });
    if (reacts(problem)) split_.emplace(problem, reactions_);
  }

  double work() const override { return work_; }
  Runs runs(std::size_t population) const override { return transports_[population]->runs(); }

  bool conditionally_stable() const override { return stability_->matters() || split_.has_value(); }

  void ask_stiffness(std::vector<Field>& densities) override {
    sample_near(densities, Dynamics::Use::all);
    sampled_ = couplings_.state();
    stability_->measure(couplings_, densities);
    reacting_ = split_ ? split_->stiffness(couplings_, densities) : Stiffness{};
    reacting_.rate *= 2 / limit_scale_;  // The steps of an estimate's coarse run are still stable.
  }

  Stiffness asked_stiffness() override {
    const Stiffness moving = stability_->rate(couplings_);
    return reacting_.rate > moving.rate ? reacting_ : moving;
  }

  void reset() override {
    for (const auto& transport : transports_) transport->reset();
  }

  void archive(Archive& archive) override {
    Stepper::archive(archive);
    for (std::size_t p = 0; p < transports_.size(); ++p) {
      transports_[p]->archive(archive, problem_.populations[p].name);
    }
  }

 protected:
  void sample_near(std::vector<Field>& densities, Dynamics::Use use = Dynamics::Use::motion,
                   const std::function<void()>& meanwhile = {}) {
    if (use == Dynamics::Use::motion && sampled_ == couplings_.state()) return;
    for (std::size_t p = 0; p < densities.size(); ++p) {
      regions_[p] = transports_[p]->reads(densities[p]);
      dynamics_[p].update(couplings_, regions_[p], use);
    }
    Dynamics::fill_halos(dynamics_, meanwhile);
  }

  /// The same just before `move`. A rank that is ahead moves its inner nodes instead of waiting.
  void sample_and_begin(std::vector<Field>& densities, double step) {
    const auto begin = [&] {
      for (std::size_t p = 0; p < densities.size(); ++p)
        transports_[p]->begin_inside(densities[p], take_motion(p, false), step);
    };
    sample_near(densities, Dynamics::Use::motion, std::cref(begin));
  }

  /// A prediction is rough, and starts from other densities, which stay.
  void move(std::vector<Field>& densities, double step, Ledger& lost,
            std::vector<Field>* predicted_from = nullptr) {
    const bool rough = predicted_from != nullptr;
    std::vector<Field>& sources = rough ? *predicted_from : densities;
    spills_.clear();
    for (std::size_t p = 0; p < densities.size(); ++p) {
      while (!transports_[p]->prepare(sources[p], take_motion(p, rough), step)) {
        regions_[p] = densities[p].grid().whole();
        dynamics_[p].update(couplings_, regions_[p]);
        dynamics_[p].fill_halo();
      }
    }
    for (std::size_t p = 0; p < densities.size(); ++p) {
      const Grid& grid = densities[p].grid();
      work_ += node_count(grid.box()) *
               (8 * grid.dimension() + 5.0 * static_cast<double>(motions_[p].volatility.size()));
      if (rough) transports_[p]->copy(sources[p], densities[p]);
      transports_[p]->begin(densities[p], motions_[p], step, spills_);
    }
    add_halos(spills_);
    // The next moments can then share the reduction that ends this step.
    bool foreseen = rank_count() > 1 && !split_ && couplings_.can_anticipate();
    for (std::size_t p = 0; p < densities.size(); ++p)
      foreseen = foreseen && transports_[p]->foresee(densities[p]);
    if (foreseen) couplings_.anticipate(densities);
    for (std::size_t p = 0; p < densities.size(); ++p) {
      std::ranges::copy(transports_[p]->end(densities[p]), lost[p].begin());
      if (!transports_[p]->foresaw()) couplings_.drop_anticipated();
      if (split_) work_ += 60 * node_count(densities[p].grid().box());
    }
  }

  std::optional<SplitReactions> split_;

 private:
  /// A steady motion is known everywhere, and a scheme may keep what it makes of it.
  const Motion& take_motion(std::size_t p, bool rough) {
    Motion& motion = motions_[p] = dynamics_[p].motion();
    motion.rough = rough;
    const std::optional<Motion::Slope>& control = controls_[p];
    if (control) motion.slopes.push_back(*control);
    if (control || !std::ranges::all_of(dynamics_[p].samplers(), is_steady))
      motion.region = regions_[p];
    return motion;
  }

  std::vector<std::unique_ptr<Transport>> transports_;
  std::optional<Stability> stability_;
  Stiffness reacting_;
  std::vector<Halo> spills_;
  std::vector<Block> regions_;  ///< Where the motions have been sampled.
  std::vector<Motion> motions_;
  double work_ = 0;
  std::int64_t sampled_ = -1;  ///< The state of the couplings that `stiffness` has sampled.
};

class MarkovStepper final : public ExplicitStepper {
 public:
  MarkovStepper(const Problem& problem, Grids& grids, Couplings& couplings)
      : ExplicitStepper(problem, grids, couplings,
                        [&](const Population& population, const Grid& grid) {
                          return std::make_unique<Markov>(grid, negligible(problem, population));
                        }),
        absorbing_(std::ranges::any_of(problem.populations, has_absorbing_side)) {}

  StepReport advance(double time, double step, std::vector<Field>& densities,
                     Ledger& lost) override {
    lost.clear();
    if (split_) {
      sample_near(densities);
      split_->freeze(couplings_, densities);
    } else {
      sample_and_begin(densities, step);
    }
    move(densities, step, lost);
    if (split_) split_->apply(time + step, step, false, densities, lost);
    if (absorbing_ || split_)
      reduce(lost.entries(), {});  // The transport has a reduction of its own.
    return {};
  }

 private:
  bool absorbing_;
};

class RemapStepper final : public ExplicitStepper {
 public:
  RemapStepper(const Problem& problem, Grids& grids, Couplings& couplings)
      : ExplicitStepper(problem, grids, couplings, [](const Population&, const Grid& grid) {
          return std::make_unique<Remap>(grid);
        }) {
    for (const Population& population : problem.populations)
      negligible_.push_back(negligible(problem, population));
    if (!is_coupled(problem)) return;
    for (const Dynamics& dynamics : dynamics_) predicted_.emplace_back(dynamics.grid());
  }

  StepReport advance(double time, double step, std::vector<Field>& densities,
                     Ledger& lost) override {
    if (!predicted_.empty()) {
      sample_near(densities);
      if (split_) split_->freeze(couplings_, densities);
      move(predicted_, step / 2, lost, &densities);
      if (split_) split_->apply(time + step / 2, step / 2, false, predicted_, lost);
    }
    lost.clear();
    std::vector<Field>& middle = predicted_.empty() ? densities : predicted_;
    couplings_.set(time + step / 2, middle);
    sample_near(middle);
    if (split_) split_->freeze(couplings_, middle);
    if (split_) split_->apply(time + step / 2, step / 2, false, densities, lost);
    move(densities, step, lost);
    if (split_) split_->apply(time + step, step / 2, true, densities, lost);
    total_and_trim(densities, lost);
    return {};
  }

  std::vector<std::string> warnings(const std::vector<Field>& densities) override {
    return remap_warnings(problem_, *this, densities, work() > 0);
  }

 private:
  /// Without noise or reactions, supports shrink to the mass that matters. Their bounds share the
  /// reduction of the losses.
  void total_and_trim(std::vector<Field>& densities, Ledger& lost) {
    const auto trims = [&](std::size_t p) {
      return !split_ && dynamics_[p].motion().volatility.empty();
    };
    constexpr std::size_t each = std::tuple_size_v<Bounds>;
    bounds_.assign(each * densities.size(), -HUGE_VAL);
    for (std::size_t p = 0; p < densities.size(); ++p) {
      if (trims(p))
        std::ranges::copy(densities[p].local_bounds(densities[p].support(), negligible_[p]),
                          &bounds_[each * p]);
    }
    reduce(lost.entries(), bounds_);
    for (std::size_t p = 0; p < densities.size(); ++p) {
      if (!trims(p)) continue;
      const Block support = bounded_block(&bounds_[each * p]);
      densities[p].clear_around(densities[p].owned_support(), support);
      densities[p].set_support(support);
    }
  }

  std::vector<Field> predicted_;
  std::vector<double> negligible_;
  std::vector<double> bounds_;
};

/// The ghosts of a density: those of the scheme, or of its mollifier.
double density_bytes(const Population& population, const Grid& grid, int margin) {
  Index halo = Mollifier(grid, population.smoothing).halo();
  const int more = BandedHeight::suits(population) ? 1 : 0;
  for (int a = 0; a < grid.dimension(); ++a) halo[a] = std::max(halo[a] + more, margin);
  return grid.field_bytes(halo);
}

/// The fields of a minimum under a speed limit.
double limit_bytes(const Population& population, const Grid& grid, int fields) {
  return std::isfinite(population.max_speed) ? fields * grid.field_bytes() : 0;
}

class ExplicitMethod : public Method {
 public:
  std::string refusal(const Problem& problem, const Settings& settings) const override {
    if (settings.stationary) return "solve for a steady state";
    if (!problem.exits.empty()) return "take an exit";
    if (!problem.prices.empty()) return "take a price";
    if (settings.solver == Iteration::newton && is_implicit(problem))
      return "solve by Newton's method";
    for (const Population& population : problem.populations) {
      if (population.domain) return "take a domain";
      if (!population.box.is_uniform()) return "take unequal cells";
      if (!population.controls.empty()) return "take a named control";
      if (population.myopic) return "take a myopic player";
      if (population.max_speed == 0) return "take a player that cannot steer";
      if (is_constrained(population)) return "take a player with boundary = constrain";
      if (population.plays() && has_absorbing_side(population))
        return "take a player with an absorbing side";
      if (population.plays() && reacts(problem, population))
        return "take a player with a source, a death-rate or a switch";
      if (is_oblique_to(population, Boundary::no_flux) ||
          is_oblique_to(population, Boundary::constrain))
        return "take a no-flux wall that the noise meets at an angle";
    }
    return "";
  }
};

class MarkovMethod final : public ExplicitMethod {
 public:
  Scheme scheme() const override { return Scheme::markov; }
  const char* name() const override { return "markov"; }
  Control control() const override { return Control::none; }
  int order() const override { return 1; }
  double coefficient_time() const override { return 0; }
  bool follows_mass(const Problem& /*problem*/) const override { return true; }
  bool trims_rows() const override { return true; }

  std::unique_ptr<Stepper> stepper(const Problem& problem, Grids& grids,
                                   Couplings& couplings) const override {
    return std::make_unique<MarkovStepper>(problem, grids, couplings);
  }

  std::unique_ptr<Player> player(const Population& population, const Grid& grid,
                                 const std::vector<double>& times) const override {
    return std::make_unique<VelocityPlayer>(population, grid, times,
                                            std::make_unique<MarkovBellman>(grid),
                                            VelocityPlayer::Reading{coefficient_time(), true});
  }

  Footprint stepper_footprint(const Problem& problem, Grids& grids) const override {
    Footprint total;
    for (const Population& population : problem.populations) {
      const Grid& grid = grids.of(population.box);
      // The density and its successor change places, and so share a margin.
      const double field = std::max(density_bytes(population, grid, 0), Markov::bytes(grid));
      total.add(
          {2 * field + Dynamics(population, grid).bytes() + SplitReactions::bytes(population, grid),
           field});
    }
    return total;
  }

  double player_bytes(const Population& population, const Grid& grid,
                      double levels) const override {
    return VelocityPlayer::bytes(population, grid, levels) +
           2 * grid.field_bytes(grid.on_all_axes(usual_margin)) +
           limit_bytes(population, grid, grid.dimension() - 1);
  }
};

class RemapMethod final : public ExplicitMethod {
 public:
  Scheme scheme() const override { return Scheme::remap; }
  const char* name() const override { return "remap"; }
  Control control() const override { return Control::doubling; }
  int order() const override { return 2; }
  double coefficient_time() const override { return 0.5; }
  bool follows_mass(const Problem& problem) const override {
    return std::ranges::none_of(all_terms(problem), [](const Term& term) {
      return (term.role == Role::volatility || is_diffusion(term.role)) && acts(*term.coefficient);
    });
  }

  std::unique_ptr<Stepper> stepper(const Problem& problem, Grids& grids,
                                   Couplings& couplings) const override {
    return std::make_unique<RemapStepper>(problem, grids, couplings);
  }

  std::unique_ptr<Player> player(const Population& population, const Grid& grid,
                                 const std::vector<double>& times) const override {
    return std::make_unique<VelocityPlayer>(population, grid, times,
                                            std::make_unique<RemapBellman>(grid),
                                            VelocityPlayer::Reading{coefficient_time(), false});
  }

  Footprint stepper_footprint(const Problem& problem, Grids& grids) const override {
    Footprint total;
    for (const Population& population : problem.populations) {
      const Grid& grid = grids.of(population.box);
      const Dynamics dynamics(population, grid);
      Motion motion = dynamics.motion();
      if (population.plays()) motion.slopes.push_back({nullptr});
      const double field = density_bytes(population, grid, usual_margin);
      total.add({(is_coupled(problem) ? 2 : 1) * field + dynamics.bytes() +
                     Remap::bytes(grid, motion) + SplitReactions::bytes(population, grid),
                 field});
    }
    return total;
  }

  double player_bytes(const Population& population, const Grid& grid,
                      double levels) const override {
    const SplitMotion::Census flows =
        SplitMotion::census(grid, Dynamics(population, grid).motion());
    return VelocityPlayer::bytes(population, grid, levels) + flows.bytes +
           (3 + flows.most_legs) * grid.field_bytes(grid.on_all_axes(usual_margin)) +
           limit_bytes(population, grid, grid.dimension());
  }
};

}  // namespace

const Method& markov_method() {
  static const MarkovMethod method;
  return method;
}

const Method& remap_method() {
  static const RemapMethod method;
  return method;
}

}  // namespace fpk
