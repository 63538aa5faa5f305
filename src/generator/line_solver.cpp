#include "generator/line_solver.hpp"

#include "parallel/reduction.hpp"
#include "parallel/session.hpp"

namespace fpk {

LineSolver::Chain::Chain(std::size_t count)
    : keep(count),
      down(count),
      up(count),
      inverse_pivots_(count),
      to_hub_(count),
      from_hub_(count) {}

LineSolver::Chain::Link LineSolver::Chain::eliminate() {
  Link link{keep[0], up[0], 0, 1};
  for (std::size_t k = 1; k < keep.size(); ++k) {
    double kept = keep[k];
    double to_hub = 0;
    if (down[k] != 0) {  // Otherwise this division need not wait for the last.
      kept += down[k] * link.kept_part;
      to_hub = down[k] * link.arriving_part;
    }
    const double inverse = 1 / (kept + to_hub + up[k]);
    inverse_pivots_[k] = inverse;
    from_hub_[k] = link.up;
    link.kept_part = kept * inverse;
    link.arriving_part = to_hub_[k] = to_hub * inverse;
    link.keep += link.up * link.kept_part;
    link.up *= up[k] * inverse;
  }
  return link;
}

std::array<double, 2> LineSolver::Chain::forward(std::span<const double> b,
                                                 std::span<double> x) const {
  double hub = b[0];
  double onward = 0;
  for (std::size_t k = 1; k < b.size(); ++k) {
    const double here = x[k] = b[k] + onward;
    hub += here * to_hub_[k];
    onward = here * (up[k] * inverse_pivots_[k]);
  }
  return {hub, onward};
}

void LineSolver::Chain::backward(double hub, double entering, std::span<double> x) const {
  for (std::size_t k = x.size() - 1; k > 0; --k) {
    x[k] = (x[k] + from_hub_[k] * hub + entering) * inverse_pivots_[k];
    entering = down[k] * x[k];
  }
  x[0] = hub;
}

LineSolver::LineSolver(const Grid& grid)
    : nodes_(node_count(grid.box())),
      own_(grid.owned().size()),
      ring_(rank_count()),
      hub_down_(rank_count()),
      hubs_(rank_count()) {}

void LineSolver::set(Layers layers, double step, std::span<const double> keep) {
  const Jumps& jumps = *layers[0];
  for (std::size_t i = 0; i < own_.keep.size(); ++i) {
    own_.keep[i] = (keep.empty() ? 1 : keep[i]) + step * jumps.leak[i];
    own_.down[i] = step * jumps.rates[0][i];
    own_.up[i] = step * jumps.rates[1][i];
  }
  const Chain::Link link = own_.eliminate();
  const std::array mine{link.keep, link.up, link.kept_part, link.arriving_part, own_.down[0]};
  const std::size_t ranks = hubs_.size();
  shared_.assign(mine.size() * ranks, 0);
  std::ranges::copy(mine, &shared_[mine.size() * rank()]);
  reduce(shared_, {});
  for (std::size_t r = 0; r < ranks; ++r) {
    const double* here = &shared_[mine.size() * r];
    const double* before = &shared_[mine.size() * ((r + ranks - 1) % ranks)];
    hub_down_[r] = here[4];
    ring_.keep[r] = here[0] + hub_down_[r] * before[2];
    ring_.up[r] = here[1];
    ring_.down[r] = hub_down_[r] * before[3];
  }
  const Chain::Link ring = ring_.eliminate();
  ring_keep_ = ring.keep + ring_.down[0] * ring.kept_part;
  work_ += 10 * nodes_;
}

bool LineSolver::solve(std::span<const double> b, std::span<double> x, double /*enough*/) {
  const std::size_t next = (rank() + 1) % hubs_.size();
  const auto [hub, onward] = own_.forward(b, x);
  std::ranges::fill(hubs_, 0);
  hubs_[rank()] += hub;
  hubs_[next] += onward;
  reduce(hubs_, {});
  const auto [first, around] = ring_.forward(hubs_, hubs_);
  const double mass = (first + around) / ring_keep_;
  ring_.backward(mass, ring_.down[0] * mass, hubs_);
  own_.backward(hubs_[rank()], hub_down_[next] * hubs_[next], x);
  work_ += 8 * nodes_;
  return true;
}

}  // namespace fpk
