#pragma once

#include <vector>

#include "grid/row_source.hpp"
#include "model/analysis.hpp"

namespace fpk {

/// The present values of whatever a coefficient can read. Both calls are collective.
class Signals {
 public:
  virtual ~Signals() = default;
  /// The time or a moment.
  virtual double number(const Input& input) = 0;
  /// A density or a convolution, on the reader's grid.
  virtual const Field& field(const Input& input, const Grid& grid) = 0;
};

/// A coefficient on the nodes of a grid.
///
/// One that reads no field is stored over just the axes that it depends on, and is evaluated again
/// only when the time or a moment that it reads has changed. Any other is evaluated row by row as
/// it is read. A value out of range defers an error, and harmless values take its place.
class Sampler final : public RowSource {
 public:
  enum class Range {
    finite,
    positive,
    diffusion  ///< A value nu that is not negative, given out as the volatility sqrt(2 nu).
  };

  Sampler(const Coefficient& coefficient, const Grid& grid, Place place,
          Range range = Range::finite);

  /// Takes up the present signals. Collective.
  void update(Signals& signals);

  const double* row(const Row& row) const override;
  bool varies(int axis) const override { return varies_[axis]; }
  std::int64_t revision() const override { return revision_; }

  const Coefficient& coefficient() const { return *coefficient_; }
  bool reads_fields() const { return reads_fields_; }

  /// The size of the derivative by input number `which`, a field, or zero where that field is.
  const double* sensitivity(const Row& row, std::size_t which) const;

 private:
  /// A row of equal values that is filled again only when the value changes.
  struct Broadcast {
    std::vector<double> values;
    int filled = 0;
    const double* of(double value, int count);
  };

  void write(const Row& row, double* out) const override;
  void point_at(const Row& row) const;
  void evaluate(const Row& row, double* out) const;
  void reject(const Row& row, double* out, int at, const std::string& why) const;

  const Coefficient* coefficient_;
  const Grid* grid_;
  Place place_;
  Range range_;
  std::array<bool, 3> varies_{};
  bool reads_fields_ = false;
  std::int64_t revision_ = 0;
  double time_ = 0;

  std::vector<double> x_;
  std::vector<double> numbers_;
  std::vector<const Field*> fields_;
  Block stored_;
  std::vector<double> table_;

  mutable std::vector<Broadcast> broadcasts_;
  mutable std::vector<const double*> inputs_;
  mutable Broadcast result_;
  mutable std::array<std::vector<double>, 2> nudged_;
};

}  // namespace fpk
