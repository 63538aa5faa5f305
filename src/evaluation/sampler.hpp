#pragma once

#include <optional>
#include <vector>

#include "grid/jump_averages.hpp"
#include "grid/obstacles.hpp"
#include "grid/row_source.hpp"
#include "model/analysis.hpp"

namespace fpk {

/// The present values of whatever a coefficient can read. All calls are collective, but those on
/// a stream that is open.
class CouplingValues {
 public:
  virtual ~CouplingValues() = default;
  /// The time, a moment, a price or an exit's rate.
  virtual double number(const Input& input) = 0;
  /// A density, a convolution or a control, on the reader's grid.
  virtual const Field& field(const Input& input, const Grid& grid) = 0;

  /// Returns whether a field has just one reader, and need not be stored. If so, it can then be
  /// streamed in the owned part of `region`, and in the first `ghosts` round that.
  virtual bool open_stream(const Input& /*input*/, const Grid& /*grid*/, const Block& /*region*/,
                           bool /*ghosts*/) {
    return false;
  }
  /// Sets `block` in `target` to a function of such a field.
  virtual void stream(const Input& /*input*/, const RowMap& /*map*/, const Block& /*block*/,
                      Field& /*target*/) {}
  /// How far from its block that reads the density.
  virtual Index stream_reach(const Input& /*input*/) const { return {}; }
};

/// What a scheme wants of a drift or a noise at a node: its value there, or one for the whole cell.
enum class MotionOf { points, cells };

/// A coefficient on the nodes of a grid.
///
/// One that reads no field is stored over just the axes that it depends on, and is evaluated again
/// only when the time or a moment that it reads has changed. If it is a moment's, a rate, a cost or
/// a motion of cells, it is averaged over the cells that a jump cuts and noise fills. One that
/// reads a field is evaluated row by row as it is read. A value out of range defers an error, and
/// harmless values take its place. It need not be defined within obstacles, or on a wall.
class Sampler final : public RowSource {
 public:
  /// A diffusion or diffusivity nu is given out as the volatility sqrt(2 nu). Nothing is stored
  /// until it is used.
  Sampler(Term term, const Grid& grid, const Obstacles* obstacles = nullptr,
          MotionOf motion = MotionOf::points);

  /// The memory that it takes once it is used.
  double bytes() const;

  /// Takes up the present coupling values. Collective.
  void update(CouplingValues& coupling_values);

  /// In place of `update`, if the coefficient reads one field and that can be streamed. Returns
  /// whether it could. Reading a row before the next update fails an assertion. Collective.
  bool open_stream(CouplingValues& coupling_values, const Block& region, bool ghosts);
  /// In place of `copy_to`, after that.
  void stream_to(Field& field, const Block& block, CouplingValues& coupling_values) const;
  const Input& streamed() const { return inputs()[only_field_.value()]; }

  const double* row(const Row& row) const override;
  bool varies(int axis) const override { return varies_[axis]; }
  std::int64_t revision() const override { return revision_; }

  const Term& term() const { return term_; }
  const std::vector<Input>& inputs() const { return term_.coefficient->inputs(); }
  bool reads_fields() const { return reads_fields_; }
  /// Whether it is averaged over the cells that its jumps cut.
  bool seeks_jumps() const;
  /// The coefficient at any points, with the coupling values of the last update. It must read no
  /// field.
  JumpAverages::Function between_nodes() const;
  /// This rank's cells over which it is now averaged. Each stands for all of any axis that it does
  /// not depend on.
  const std::vector<JumpAverages::Cut>& cuts() const { return cuts_; }

  /// The derivative by input number `which`, a field, or zero where that field is.
  const double* sensitivity(const Row& row, std::size_t which) const;

 private:
  /// A row of equal values that is filled again only when the value changes.
  struct Broadcast {
    std::vector<double> values;
    int filled = 0;
    const double* of(double value, int count);
  };

  std::size_t longest_row() const;
  double coordinate(int axis, int index) const;
  void allocate();
  bool take_numbers(CouplingValues& coupling_values);
  void tabulate();
  void average_jumps();
  void average_beside_edges();
  void write(const Row& row, double* out) const override;
  void point_at(const Row& row, const double* streamed = nullptr) const;
  void evaluate(const Row& row, double* out) const;
  bool in_range(double value) const;
  void mend_outside(const Row& row, double* out) const;
  bool mend_walls(const Row& row, double* out) const;
  void mend_poles();
  double value_at(const Point& position, int i) const;
  /// A function of one later coordinate is evaluated as one row along that axis.
  int row_axis() const {
    return static_cast<int>(std::ranges::max_element(varies_) - varies_.begin());
  }
  void reject(const Row& row, double* out, int at, const std::string& why,
              Error::Cause cause = Error::Cause::problem) const;

  Term term_;
  const Grid* grid_;
  const Obstacles* obstacles_;
  MotionOf motion_;
  AxisSet varies_{};
  bool reads_fields_ = false;
  std::optional<std::size_t> only_field_;  ///< Its place among the inputs.
  bool readable_ = false;
  mutable bool rejected_ = false;  ///< Some stored values are stand-ins.
  std::int64_t revision_ = 0;
  double time_ = 0;

  std::vector<double> x_;  ///< From the ghost before the owned nodes to the one after.
  std::vector<double> numbers_;
  std::vector<const Field*> fields_;
  Block stored_;
  std::vector<double> table_;
  std::vector<JumpAverages::Cut> cuts_;

  mutable std::vector<Broadcast> broadcasts_;
  mutable std::vector<const double*> inputs_;
  mutable Broadcast result_;
  mutable std::array<std::vector<double>, 2> nudged_;
};

}  // namespace fpk
