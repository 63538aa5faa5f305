#pragma once

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include <cmath>
#include <numbers>
#include <random>
#include <string>
#include <vector>

#include "fpk/solver/settings.hpp"
#include "grid/row_source.hpp"
#include "parallel/error.hpp"
#include "parallel/reduction.hpp"

namespace fpk::test {

using std::numbers::pi;
using Function = std::function<double(const Point&)>;

inline Box cube(int dimension, double lower, double upper, int cells,
                Boundary sides = Boundary::reflect) {
  return {std::vector<Axis>(dimension, {lower, upper, cells, {sides, sides}})};
}

inline Field sampled(const Grid& grid, const Function& function) {
  Field field(grid);
  for_each_node(grid.owned(),
                [&](const Index& node) { field[node] = function(grid.position(node)); });
  return field;
}

/// The whole field on every rank, for plain serial references.
inline std::vector<double> gathered(const Field& field) {
  const Grid& grid = field.grid();
  std::vector<double> all(grid.whole().size());
  for_each_node(grid.owned(),
                [&](const Index& node) { all[grid.whole().offset(node)] = field[node]; });
  reduce(all, {});
  return all;
}

inline double largest(const std::vector<double>& values) {
  double most = 0;
  for (const double value : values)
    most = std::isnan(value) ? HUGE_VAL : std::max(most, std::abs(value));
  return most;
}

inline double distance(std::vector<double> one, const std::vector<double>& other) {
  for (std::size_t i = 0; i < one.size(); ++i) one[i] -= other.at(i);
  return largest(one);
}

inline double distance(const Field& field, const Function& exact) {
  return distance(gathered(field), gathered(sampled(field.grid(), exact)));
}

inline double mass(const Field& density) { return global_sum(density.local_integral()); }

/// A function on a grid, as a coefficient.
class Source final : public RowSource {
 public:
  Source(const Grid& grid, Function function, bool varies = true)
      : function_(std::move(function)), field_(sampled(grid, function_)), varies_(varies) {}
  const double* row(const Row& row) const override { return field_.at(row.first); }
  bool varies(int axis) const override { return varies_ && axis < field_.grid().dimension(); }
  std::int64_t revision() const override { return 1; }
  double operator()(const Point& point) const { return function_(point); }

 private:
  Function function_;
  Field field_;
  bool varies_;
};

/// Runs `body` with each instruction set that this processor has, the scalar one included.
inline void for_each_vector_target(const std::function<void()>& body) {
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    hwy::GetChosenTarget().Update(target);
    SCOPED_TRACE(hwy::TargetName(target));
    body();
  }
  hwy::SetSupportedTargetsForTest(0);
}

/// One solve with no estimate, to an absolute tolerance, and by `markov` unless another is named.
inline Settings bare(Settings settings = {}) {
  if (settings.scheme == Scheme::automatic) settings.scheme = Scheme::markov;
  if (settings.tolerance == 0) settings.tolerance = 1e-8;
  settings.estimate_error = false;
  return settings;
}

/// The message of the `Error` that `body` throws.
inline std::string error_of(const std::function<void()>& body) {
  try {
    body();
  } catch (const Error& error) {
    return error.what();
  }
  return "no error";
}

#define EXPECT_SAYS(text, part) EXPECT_PRED_FORMAT2(testing::IsSubstring, part, text)

}  // namespace fpk::test
