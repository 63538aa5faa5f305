#include "time/balancer.hpp"

#include <cmath>
#include <functional>

#include "model/analysis.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

constexpr int steps_between_checks = 64;
constexpr int slices = std::tuple_size_v<Runs>;

/// Smaller gains are within the error of counting nodes.
constexpr double least_gain = 0.01;

/// A mollifier whose deviation is so many cells costs as much as the transport.
constexpr double smoothing_like_transport = 1.7;

/// Starting a row of the couplings, or a run of the deposit, costs as much as so many nodes.
constexpr int coupling_row_cost = 40;
constexpr int run_cost = 60;

/// The cost of moving the cuts, in node updates: for each node of a block, and once.
constexpr double cost_per_node = 4;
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

/// Counts the cost of its rows as more nodes in each, unless ranks share them.
Block with_row_cost(Block block, int cost, const Partition& partition) {
  if (block.empty() || partition[0].size() > 2) return block;
  block.end[0] = std::min(block.extent(0) + cost, partition[0].back());
  block.begin[0] = 0;
  return block;
}

/// Adds blocks that span the rows of a slice, with as many nodes as its runs cost.
void add_runs(std::vector<Block>& work, Block slice, double runs, const Partition& partition) {
  constexpr double most_copies = 16;  // Each slows the search for cuts.
  if (slice.empty() || partition[0].size() > 2) return;
  const double nodes = run_cost * runs / slice.extent(1) / slice.extent(2);
  const double copies = std::ceil(nodes / partition[0].back());
  slice.begin[0] = 0;
  slice.end[0] = static_cast<int>(nodes / std::max(copies, 1.0));
  work.insert(work.end(), static_cast<std::size_t>(std::min(copies, most_copies)), slice);
}

}  // namespace

bool Balancer::suits(const Problem& problem, const Method& method) {
  const auto elsewhere = [&](const Population& population) {
    return population.box != problem.populations[0].box;
  };
  return rank_count() > 1 && problem.populations[0].box.dimension() <= spatial_axes &&
         method.follows_mass(problem) && !is_implicit(problem) && !reacts(problem) &&
         problem.convolutions.empty() && std::ranges::none_of(problem.populations, elsewhere) &&
         std::ranges::none_of(all_terms(problem), fills_grid);
}

Balancer::Balancer(const Method& method, const Grid& grid)
    : trims_rows_(method.trims_rows()), partition_(grid.partition()), proposal_(partition_) {}

/// The couplings cover each support whole, and cost about as much as the transport, or a multiple
/// with a wide mollifier.
void Balancer::look(const Problem& problem, const std::vector<Field>& densities,
                    std::int64_t steps) {
  if (steps % steps_between_checks != 0) return;
  bounds_.clear();
  populations_ = densities.size();
  for (std::size_t p = 0; p < populations_; ++p) {
    const Field& density = densities[p];
    const Block& support = density.support();
    const Population& population = problem.populations[p];
    const double width = std::min(population.smoothing / smallest_spacing(population.box), 20.0);
    work_.insert(work_.end(), 1 + static_cast<int>(width / smoothing_like_transport),
                 with_row_cost(support, coupling_row_cost, partition_));
    const int a = density.grid().dimension() - 1;
    const auto start = [&](int slice) {
      return support.begin[a] + static_cast<int>(std::int64_t{slice} * support.extent(a) / slices);
    };
    for (int slice = 0; trims_rows_ && slice < slices; ++slice) {
      std::ranges::copy(density.local_bounds(support.slab(a, start(slice), start(slice + 1)), 0),
                        std::back_inserter(bounds_));
    }
  }
  reduction_.post({}, bounds_);
}

bool Balancer::advises_moving(const Stepper& stepper) {
  if (work_.empty()) return false;
  double nodes = static_cast<double>(populations_) / rank_count();
  for (const std::vector<int>& starts : partition_) nodes *= starts.back();
  reduction_.wait();
  constexpr std::size_t each = std::tuple_size_v<Bounds>;
  for (std::size_t k = 0; each * k < bounds_.size(); ++k) {
    const Block slice = work_.emplace_back(bounded_block(&bounds_[each * k]));
    add_runs(work_, slice, stepper.runs(k / slices)[k % slices], partition_);
  }
  balance(proposal_, work_);
  const double updates = trims_rows_ ? 0.5 : 1;
  const double load = updates * heaviest_load(partition_, work_);
  const double gain = load - updates * heaviest_load(proposal_, work_);
  work_.clear();
  regret_ = gain > least_gain * load ? regret_ + gain * steps_between_checks : 0;
  if (regret_ < fixed_cost + cost_per_node * nodes) return false;
  partition_ = proposal_;
  regret_ = 0;
  return true;
}

void Balancer::archive(Archive& archive) {
  if (!archive.includes("balance.regret", true)) return;
  double regret = regret_;
  archive.number("balance.regret", regret);
  bool same_ranks = true;
  Partition stored = partition_;
  for (int a = 0; a < spatial_axes; ++a) {
    std::vector<double> starts(partition_[a].begin(), partition_[a].end());
    archive.numbers("balance." + Box().names[a], starts);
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
