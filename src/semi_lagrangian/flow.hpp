#pragma once

#include <optional>
#include <vector>

#include "evaluation/motion.hpp"
#include "semi_lagrangian/shift_kernels.hpp"

namespace fpk {

/// The ghosts of a field that moves by a cell or two in a step, for estimates of memory.
inline constexpr int usual_margin = 6;

/// A velocity along one axis, in cells per unit of time, linear between its samples.
struct Flow {
  int axis = 0;
  /// Where sample j lies: j + 1/2 for a drift, which lives on cell faces, and j for noise.
  double centring = 0;
  /// Whether paths end at the lower and upper walls. If not, they go on in the mirror image.
  std::array<bool, 2> stops{};
  std::optional<Field> samples;  ///< Absent if the velocity is `constant`.
  double constant = 0;
  bool alike = true;     ///< Whether all lines along the axis have the same velocities.
  double speed = 0;      ///< The largest size of a sample, on all ranks.
  double steepness = 0;  ///< The largest difference of two neighbouring samples.

  /// How many nodes away a path of the given duration can end.
  int reach(double duration) const;
  /// In how many steps it is traced.
  int tracing_steps(double duration) const;

  /// Fills the ghosts of the samples. Collective.
  void fill_halo(int width);

  /// Raises `speed` and `steepness` to those of some samples, and of the ones before them.
  void note(const Row& row);
  /// Makes them this rank's, within `window`. If `inner_noted`, only the two ends of each line are
  /// left to see. Collective.
  void measure(const Block& window, bool inner_noted = false);

  /// Follows the flow for `duration`, which may be negative, from `start` cells past each node of
  /// `block`, and stores where the path ends, in cells from the node. Paths do not cross.
  /// `block` may have one ghost before the owned nodes. Collective.
  void trace(double duration, double start, const Block& block, Field& ends);
  /// The same in two parts, of which the first is collective.
  shift::SpaceTimeVector prepare_paths(const Grid& grid, double duration, double start);
  void trace(const shift::SpaceTimeVector& path, const Row& row, double* ends) const;
};

/// A motion in Stratonovich form, split into flows along the axes.
class SplitMotion {
 public:
  /// The flows of one noise column.
  struct Column {
    std::vector<Flow> flows;
    bool commutes = true;  ///< Whether its flows may be taken in any order.
  };
  /// A column and the part of a step for which it acts.
  struct Stage {
    std::size_t column;
    double part;
  };

  /// How many flows of each kind a motion has, and the memory of their samples.
  struct Census {
    int tapered = 0;    ///< Drifts along an axis on which noise meets a mirror.
    int shifts = 0;     ///< One for a drift, or two if it is tapered, and four for each jump.
    int uneven = 0;     ///< Those of them whose lines are not alike,
    int stencils = 0;   ///< and those of a constant noise, for which one stencil stands in.
    int most_legs = 0;  ///< The most flows of a column, less one.
    bool absorbing = false;
    double bytes = 0;
  };

  explicit SplitMotion(const Grid& grid) : grid_(grid), window_(grid.whole()) {}

  /// It reads no value of the motion.
  static Census census(const Grid& grid, const Motion& motion);

  /// Returns whether anything has changed. Collective.
  bool update(const Motion& motion);

  /// The nodes after which the drift has samples: fewer than all if the motion has a region.
  const Block& window() const { return window_; }

  std::vector<Flow>& drift() { return drift_; }
  std::vector<Column>& noise() { return noise_; }

  /// The columns in turn if they commute, else in Strang's order.
  const std::vector<Stage>& stages() const { return stages_; }

  /// Into how many parts `step` must be cut for no drift to cross the box, and no noise
  /// jump to cross half of it.
  int parts(double step) const;

 private:
  /// Returns the flows that vary, and so need samples.
  std::vector<Flow*> lay_out(const Motion& motion);
  void sample_noise(const Motion& motion);
  void fetch_beyond(const RowSource* source, int axis);
  template <class Visitor>
  void for_each_face_row(const RowSource* source, int axis, const Block& block, Visitor&& visit);
  void sample_drifts(const Motion& motion);
  /// The faces of a flow, while terms are added to them.
  struct Sum {
    const RowSource* drift = nullptr;  ///< If it is still to come.
    bool started = false;
  };
  Sum start_drift(const Motion& motion, Flow& flow);
  void finish_drift(const Motion& motion, Flow& flow, const Sum& sum, const Block& band);
  bool correct_drift(const RowSource* drift, int axis);
  void measure();

  const Grid& grid_;
  Block window_;
  std::vector<Flow> drift_;
  std::vector<Column> noise_;
  std::vector<Stage> stages_;
  std::optional<Field> nodal_;
  std::vector<double> buffer_;
  std::vector<bool> shape_;
  std::vector<std::int64_t> revisions_;
  std::vector<bool> last_shape_;
  std::vector<std::int64_t> last_revisions_;
};

}  // namespace fpk
