#pragma once

#include <span>
#include <string>
#include <vector>

#include "fpk/model/problem.hpp"
#include "grid/archive.hpp"

namespace fpk {

class Solution;

/// The numbers of a run at each step: the time, the moments, the prices, and each population's mass
/// with what it has lost. Whenever the rows reach a limit, it drops the quarter of them that their
/// neighbours predict best.
class Series {
 public:
  static constexpr std::size_t most_rows = 100'000;

  explicit Series(const Problem& problem, std::size_t limit = most_rows);

  /// Sets `row` to that of the present. Collective.
  static void sample(Solution& solution, std::vector<double>& row);

  /// A row at time zero replaces all earlier ones.
  void add(std::span<const double> row);
  void clear();

  const std::vector<std::string>& names() const { return names_; }
  std::size_t rows() const { return values_.size() / names_.size(); }
  std::span<const double> row(std::size_t number) const {
    return std::span(values_).subspan(number * names_.size(), names_.size());
  }
  /// Changes whenever rows are dropped.
  int revision() const { return revision_; }

  void archive(Archive& archive) { archive.numbers("series.values", values_); }

 private:
  void thin();

  std::vector<std::string> names_;
  std::size_t limit_;
  std::vector<double> values_;
  int revision_ = 0;
};

/// Whether a moment is a mean of the present mass of its population, and so has no value if that is
/// zero.
inline bool is_mean(const Moment& moment) {
  return moment.normalise && moment.over == Moment::Over::instant && !moment.at;
}

}  // namespace fpk
