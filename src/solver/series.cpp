#include "solver/series.hpp"

#include "fpk/solver/result.hpp"
#include "march/march.hpp"
#include "parallel/reduction.hpp"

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
  if (population.source) columns.push_back({"mass.born", way::source, false, -1});
  if (population.death_rate) columns.push_back({"mass.died", way::death});
  if (switches(problem, population))
    columns.push_back({"mass.switched", way::switching, false, -1});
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

void Series::sample(March& march, std::vector<double>& row) {
  const Problem& problem = march.problem();
  Couplings& couplings = march.couplings();
  std::vector<double> masses(march.densities().size());
  PendingReduction reduction;
  for (int p = 0; p < std::ssize(masses); ++p) {
    if (couplings.weighs(p)) continue;
    masses[p] = march.densities()[p].local_integral();
    reduction.post(masses, {});
  }
  row.assign(1, march.time());
  for (int i = 0; i < std::ssize(problem.moments); ++i)
    row.push_back(couplings.number({Input::Kind::moment, i}));
  for (const Price& price : problem.prices) row.push_back(couplings.number(price.value));
  reduction.wait();
  for (int p = 0; p < std::ssize(masses); ++p) {
    if (couplings.weighs(p)) masses[p] = couplings.mass(p);
  }
  for (std::size_t i = 0; i < problem.moments.size(); ++i) {
    if (is_mean(problem.moments[i]) && masses[problem.moments[i].population.index] == 0)
      row[1 + i] = Result::none;
  }
  for (std::size_t p = 0; p < masses.size(); ++p) {
    row.push_back(masses[p]);
    for (const Column& column : columns_of(problem, problem.populations[p]))
      row.push_back(0.0 +
                    column.sign * (column.is_rate ? march.rates() : march.lost())[p][column.way]);
  }
}

void Series::clear() {
  values_.clear();
  added_ = 0;
  stride_ = 1;
}

void Series::add(std::span<const double> row) {
  if (row[0] == 0) clear();
  const std::size_t width = names_.size();
  values_.resize(lasting_rows() * width);
  if (rows() >= limit_) {
    const std::size_t kept = (rows() + 1) / 2;
    for (std::size_t k = 1; k < kept; ++k)
      std::copy_n(&values_[2 * k * width], width, &values_[k * width]);
    values_.resize(kept * width);
    stride_ *= 2;
  }
  values_.insert(values_.end(), row.begin(), row.end());
  ++added_;
}

void Series::archive(Archive& archive) {
  if (archive.restoring() ? !archive.holds("series.values") : values_.empty()) return;
  archive.numbers("series.values", values_);
  archive.number("series.added", added_);
  archive.number("series.stride", stride_);
}

}  // namespace fpk
