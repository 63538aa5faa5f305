#pragma once

#include <deque>
#include <optional>

#include "evaluation/banded_height.hpp"
#include "evaluation/motion.hpp"
#include "evaluation/sampler.hpp"

namespace fpk {

/// The uncontrolled motion of one population, sampled on its grid. Nothing is stored until the
/// first update.
class Dynamics {
 public:
  /// What is to be read after an update.
  enum class Use {
    motion,  ///< Just `motion()`, by a transport, which lets a potential be streamed.
    all      ///< The samplers too.
  };

  Dynamics(const Population& population, const Grid& grid, const Obstacles* obstacles = nullptr,
           MotionOf motion = MotionOf::points);
  Dynamics(const Dynamics&) = delete;
  Dynamics& operator=(const Dynamics&) = delete;

  /// Samples the coefficients. A potential that reads fields is evaluated in `region` alone.
  /// Collective.
  void update(CouplingValues& coupling_values, const Block& region, Use use = Use::all);

  /// Completes an update. It stands apart so that populations can share its messages. Collective.
  void fill_halo();
  /// While it waits, it may call `meanwhile`. The motions then hold but for the first and the
  /// last layer of each block along its last axis.
  static void fill_halos(std::deque<Dynamics>& all, const std::function<void()>& meanwhile = {});

  const Grid& grid() const { return grid_; }
  /// A diffusivity K is in it as a diffusion K with the potential -K, which is the same equation.
  const Motion& motion() const { return motion_; }
  /// The motion without the diffusivity, and that as sqrt(2 K), or null.
  const Motion& motion_without_diffusivity() const { return plain_; }
  const Sampler* diffusivity() const { return diffusivity_; }
  const std::deque<Sampler>& samplers() const { return samplers_; }

  /// The memory that it takes once it is used.
  double bytes() const;

 private:
  template <class Range>
  static void fill_halos_of(Range&& all, const std::function<void()>& meanwhile);
  void update_potential(CouplingValues& coupling_values, const Block& region, Use use);
  bool height_is_new() const;
  void update_diffusivity();

  const Grid& grid_;
  std::deque<Sampler> samplers_;
  Sampler* potential_ = nullptr;
  const Sampler* diffusivity_ = nullptr;
  bool suits_bands_;
  std::optional<Field> height_;
  std::optional<BandedHeight> banded_;
  std::optional<Field> minus_diffusivity_;
  Block region_;  ///< Where the height is up to date.
  Motion motion_;
  Motion plain_;
};

}  // namespace fpk
