#include "solver/series.hpp"

#include <cmath>
#include <numeric>

#include "fpk/solver/result.hpp"
#include "solver/solution.hpp"

namespace fpk {
namespace {

/// A column of a population besides its mass: an entry of one of the two ledgers.
struct Column {
  std::string name;
  int way;
  bool is_rate = false;
  double sign = 1;
};

std::vector<Column> columns_of(const Problem& problem, const Population& population) {
  std::vector<Column> columns;
  for (const WayOut& out : ways_out(problem, population)) {
    columns.push_back({out.name, out.way});
    columns.push_back({out.name + ".rate", out.way, true});
  }
  if (population.source) columns.push_back({"mass.born", loss::source, false, -1});
  if (population.death_rate) columns.push_back({"mass.died", loss::death});
  if (switches(problem, population))
    columns.push_back({"mass.switched", loss::switching, false, -1});
  return columns;
}

}  // namespace

Series::Series(const Problem& problem, std::size_t limit) : names_{"time"}, limit_(limit) {
  for (const Moment& moment : problem.moments)
    names_.push_back(moment.name == "time" ? "moment.time" : moment.name);
  for (const Price& price : problem.prices)
    names_.push_back(price.name == "time" ? "price.time" : price.name);
  for (const Population& population : problem.populations) {
    names_.push_back(population.name + ".mass");
    for (const Column& column : columns_of(problem, population))
      names_.push_back(population.name + "." + column.name);
  }
}

void Series::sample(Solution& solution, std::vector<double>& row) {
  const Problem& problem = solution.problem();
  const std::vector<double> masses = solution.masses();
  row.assign(1, solution.time());
  for (int i = 0; i < std::ssize(problem.moments); ++i)
    row.push_back(solution.number({Input::Kind::moment, i}));
  for (const Price& price : problem.prices) row.push_back(solution.number(price.value));
  const Losses& losses = solution.losses();
  for (std::size_t i = 0; i < problem.moments.size(); ++i) {
    if (is_mean(problem.moments[i]) && masses[problem.moments[i].population.index] == 0)
      row[1 + i] = Result::none;
  }
  for (std::size_t p = 0; p < masses.size(); ++p) {
    row.push_back(masses[p]);
    for (const Column& column : columns_of(problem, problem.populations[p]))
      row.push_back(0.0 +
                    column.sign * (column.is_rate ? losses.rates : losses.masses)[p][column.way]);
  }
}

void Series::clear() {
  values_.clear();
  ++revision_;
}

void Series::add(std::span<const double> row) {
  if (row[0] == 0) clear();
  if (rows() >= limit_) thin();
  values_.insert(values_.end(), row.begin(), row.end());
}

/// A row is worth the most by which a line between its neighbours misses it in any column, over the
/// mean of those misses. In the column of the time, the miss is the gap that it would leave. Only
/// every other row may go, so that those neighbours stay.
void Series::thin() {
  const std::size_t width = names_.size();
  std::vector<double> worth((rows() - 1) / 2);
  std::vector<double> misses(worth.size());
  for (std::size_t column = 0; column < width; ++column) {
    for (std::size_t k = 0; k < misses.size(); ++k) {
      const std::span before = row(2 * k);
      const std::span own = row(2 * k + 1);
      const std::span after = row(2 * k + 2);
      const double gap = after[0] - before[0];
      const double line = std::lerp(before[column], after[column], (own[0] - before[0]) / gap);
      misses[k] = column == 0 ? gap : std::abs(own[column] - line);
      if (!std::isfinite(misses[k])) misses[k] = 0;
    }
    const double total = std::reduce(misses.begin(), misses.end());
    for (std::size_t k = 0; total > 0 && k < misses.size(); ++k)
      worth[k] = std::max(worth[k], misses[k] / total);
  }
  std::vector<std::size_t> order(worth.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](std::size_t k) { return std::pair(worth[k], k); });
  std::vector<bool> dropped(rows());
  for (std::size_t i = 0; 2 * i < order.size(); ++i) dropped[2 * order[i] + 1] = true;
  std::size_t kept = 0;
  for (std::size_t i = 0; i < values_.size(); ++i) {
    if (!dropped[i / width]) values_[kept++] = values_[i];
  }
  values_.resize(kept);
  ++revision_;
}

}  // namespace fpk
