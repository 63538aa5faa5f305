#include "march/balancer.hpp"

#include <functional>

#include "model/analysis.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

constexpr int steps_between_checks = 16;

/// Smaller gains are within the error of counting nodes.
constexpr double least_gain = 0.04;

/// The cost of moving the cuts, in node updates: for each node of a block, and once.
constexpr double cost_per_node = 8;
constexpr double fixed_cost = 2e5;

/// Whether a coefficient is evaluated again at each step on every node, with or without mass.
bool fills_grid(const Term& term) {
  int axes = 0;
  bool changes = false;
  for (const Input& input : term.coefficient->inputs()) {
    if (is_field(input) || term.role == Role::output) return false;
    axes += input.kind == Input::Kind::coordinate ? 1 : 0;
    changes = changes || input.kind != Input::Kind::coordinate;
  }
  const bool stored_whole = term.role == Role::potential;
  return changes && (stored_whole || axes >= term.population->box.dimension());
}

}  // namespace

bool Balancer::suits(const Problem& problem, const Method& method) {
  const auto elsewhere = [&](const Population& population) {
    return population.box != problem.populations[0].box;
  };
  return rank_count() > 1 && method.follows_mass(problem) && !is_implicit(problem) &&
         !reacts(problem) && problem.convolutions.empty() &&
         std::ranges::none_of(problem.populations, elsewhere) &&
         std::ranges::none_of(all_terms(problem), fills_grid);
}

Balancer::Balancer(const Problem& problem, const Grid& grid)
    : work_(problem.populations.size()), partition_(grid.partition()), proposal_(partition_) {}

bool Balancer::advises_moving(const std::vector<Field>& densities, std::int64_t steps) {
  if (steps % steps_between_checks != 0) return false;
  const Grid& grid = densities[0].grid();
  for (std::size_t p = 0; p < densities.size(); ++p) work_[p] = densities[p].support();
  balance(proposal_, work_);
  const double load = heaviest_load(partition_, work_);
  const double gain = load - heaviest_load(proposal_, work_);
  regret_ = gain > least_gain * load ? regret_ + gain * steps_between_checks : 0;
  const double nodes = node_count(grid.box()) * static_cast<double>(work_.size()) / rank_count();
  if (regret_ < fixed_cost + cost_per_node * nodes) return false;
  partition_ = proposal_;
  regret_ = 0;
  return true;
}

void Balancer::archive(Archive& archive) {
  if (!archive.holds("balance.regret")) return;
  double regret = regret_;
  archive.number("balance.regret", regret);
  bool same_ranks = true;
  Partition stored;
  for (int a = 0; a < 3; ++a) {
    std::vector<double> starts(partition_[a].begin(), partition_[a].end());
    archive.numbers(std::string("balance.") + axis_names[a], starts);
    same_ranks = same_ranks && starts.size() == partition_[a].size() && starts.front() == 0 &&
                 starts.back() == partition_[a].back() &&
                 std::ranges::adjacent_find(starts, std::not_fn(std::less())) == starts.end();
    if (same_ranks) stored[a].assign(starts.begin(), starts.end());
  }
  if (!same_ranks) return;
  regret_ = regret;
  partition_ = stored;
}

}  // namespace fpk
