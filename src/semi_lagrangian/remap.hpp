#pragma once

#include <array>
#include <optional>
#include <vector>

#include "scheme/transport.hpp"
#include "semi_lagrangian/shift.hpp"
#include "semi_lagrangian/short_shift.hpp"

namespace fpk {

/// The second-order scheme: Strang splitting into conservative shifts along single axes,
///
///     half the drift along x, y, z;  the noise;  half the drift along z, y, x.
///
/// A noise column moves parts of the mass along its own flow, as `noise_law` says. The drift is
/// corrected to Stratonovich form to match. Without noise, it works only near the density's
/// support.
class Remap final : public Transport {
 public:
  explicit Remap(const Grid& grid) : grid_(grid), flows_(grid), spare_(grid) {}

  /// The memory that it takes besides the density, for a motion of that shape.
  static double bytes(const Grid& grid, const Motion& motion);

  bool prepare(const Field& density, const Motion& motion, double step) override;
  void copy(Field& source, Field& density) override;
  void begin(Field& density, const Motion& motion, double step, std::vector<Halo>& spills) override;
  BySide end(Field& /*density*/) override { return absorbed_; }
  Block reads(const Field& density) const override;
  double stiffness(double angle) const override;

 private:
  /// The drift along one axis, before and after the noise.
  struct Drift {
    std::array<Shift, 2> halves;
    double duration = 0;
    bool tapered = false;
    bool is_short = false;  ///< If so, its shifts are not aimed.
  };
  /// The shifts of one flow of a column: each length of jump, forward and backward.
  using Jump = std::array<Shift, 4>;

  void aim(double step, std::size_t halved, const Block& region);
  void drift(Field& density, std::size_t index, int half);
  bool nears_absorbing_wall(const Field& density, std::size_t stage);
  void diffuse(Field& density, std::size_t stage);
  void spread_evenly(Field& density, int axis, double deviation);
  void absorb_images(Field& density, std::size_t stage);
  void follow_paths(Field& density, std::vector<Jump>& jumps, bool commute, int absorbing,
                    Field& target);

  const Grid& grid_;
  SplitMotion flows_;
  int parts_ = 1;
  double aimed_step_ = 0;
  std::size_t halved_ = 0;  ///< The first so many drifts come in two halves, and the rest whole.
  Index halo_{};            ///< The widest of the aimed shifts.
  BySide absorbed_{};
  std::vector<Drift> drifts_;
  std::vector<std::vector<Jump>> jumps_;  ///< By stage.
  Flow tapered_;
  ShortShift short_;
  Field* source_ = nullptr;  ///< Of a copy that is left to the first shift.
  Field spare_;
  std::vector<double> scratch_;
  std::optional<Field> inside_;
  std::optional<Field> one_side_;
  std::array<std::optional<Field>, max_axes - 1> legs_;
};

}  // namespace fpk
