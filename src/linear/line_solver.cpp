#include "linear/line_solver.hpp"

#include "parallel/reduction.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

constexpr std::size_t strands = 4;

}  // namespace

/// Every processor has vectors of two.
struct LineSolver::Lanes {
  using Pair [[gnu::vector_size(2 * sizeof(double))]] = double;

  Lanes(double all = 0) : low{all, all}, high(low) {}
  Lanes(Pair first, Pair second) : low(first), high(second) {}
  Lanes(const double* first, std::size_t stride)
      : low{first[0], first[stride]}, high{first[2 * stride], first[3 * stride]} {}

  /// With sanitizers, GCC 12 miscompiles a subscript of a choice between two vectors.
  double operator[](std::size_t lane) const { return lane < 2 ? low[lane] : high[lane - 2]; }
  friend Lanes operator+(Lanes a, Lanes b) { return {a.low + b.low, a.high + b.high}; }
  friend Lanes operator*(Lanes a, Lanes b) { return {a.low * b.low, a.high * b.high}; }
  friend Lanes operator/(Lanes a, Lanes b) { return {a.low / b.low, a.high / b.high}; }

  Pair low;
  Pair high;
};

template <class Value>
template <class Source>
auto LineSolver::Chain<Value>::eliminate(const Source& rates) -> Link<Value> {
  Link<Value> link{rates(0).keep, rates(0).up, 0.0, 1.0};
  for (std::size_t k = 1; k < size(); ++k) {
    const auto [keep, down, up] = rates(k);
    const Value kept = keep + down * link.kept_part;
    const Value to_hub = down * link.arriving_part;
    const Value inverse = 1.0 / (kept + (to_hub + up));
    Node& node = nodes_[k];
    node.inverse_pivot = inverse;
    node.from_hub = link.up;
    node.down = down;
    node.onward = up * inverse;
    link.kept_part = kept * inverse;
    link.arriving_part = node.to_hub = to_hub * inverse;
    link.keep = link.keep + link.up * link.kept_part;
    link.up = link.up * node.onward;
  }
  return link;
}

template <class Value>
template <class Source>
std::array<Value, 2> LineSolver::Chain<Value>::forward(const Source& b) {
  Value hub = b(0);
  Value onward = 0.0;
  for (std::size_t k = 1; k < size(); ++k) {
    const Value here = nodes_[k].gathered = b(k) + onward;
    hub = hub + here * nodes_[k].to_hub;
    onward = here * nodes_[k].onward;
  }
  return {hub, onward};
}

template <class Value>
template <class Target>
void LineSolver::Chain<Value>::backward(Value hub, Value entering, const Target& x) const {
  for (std::size_t k = size() - 1; k > 0; --k) {
    const Node& node = nodes_[k];
    const Value mass = (node.gathered + node.from_hub * hub + entering) * node.inverse_pivot;
    entering = node.down * mass;
    x(k, mass);
  }
  x(0, hub);
}

LineSolver::LineSolver(const Grid& grid)
    : nodes_(node_count(grid.box())),
      strands_((grid.owned().size() - 1) / strands),
      stranded_(strands * strands_.size()),
      hubs_(std::min(strands, stranded_) + grid.owned().size() - stranded_),
      hub_masses_(hubs_.size()),
      own_(hubs_.size()),
      ring_hubs_(rank_count()),
      ring_masses_(rank_count()),
      ring_(rank_count()) {}

LineSolver::~LineSolver() = default;

auto LineSolver::rates_of(const Hub& hub, const Hub& before) -> Chain<double>::Rates {
  return {hub.link.keep + hub.down * before.link.kept_part, hub.down * before.link.arriving_part,
          hub.link.up};
}

void LineSolver::set_hubs() {
  // The last node is in no strand, so it is as if it came before the first.
  const Link<double> own = own_.eliminate(
      [&](std::size_t k) { return rates_of(hubs_[k], k > 0 ? hubs_[k - 1] : hubs_.back()); });
  const std::array mine{own.keep, own.up, own.kept_part, own.arriving_part, hubs_[0].down};
  shared_.assign(mine.size() * ring_.size(), 0);
  std::ranges::copy(mine, &shared_[mine.size() * rank()]);
  reduce(shared_, {});
  for (const double* next = shared_.data(); Hub & hub : ring_hubs_) {
    hub = {{next[0], next[1], next[2], next[3]}, next[4]};
    next += mine.size();
  }
  const auto rates = [&](std::size_t r) {
    return rates_of(ring_hubs_[r], r > 0 ? ring_hubs_[r - 1] : ring_hubs_.back());
  };
  const Link<double> ring = ring_.eliminate(rates);
  ring_keep_ = ring.keep + rates(0).down * ring.kept_part;
}

void LineSolver::set(Layers layers, double step, std::span<const double> keep) {
  const double* leak = layers[0]->leak.data();
  const double* down = layers[0]->rates[0].data();
  const double* up = layers[0]->rates[1].data();
  auto hub = hubs_.begin();
  if (const std::size_t length = strands_.size(); length > 0) {
    const Link<Lanes> links = strands_.eliminate([=](std::size_t k) {
      return Chain<Lanes>::Rates{
          (keep.empty() ? 1.0 : Lanes(&keep[k], length)) + step * Lanes(leak + k, length),
          step * Lanes(down + k, length), step * Lanes(up + k, length)};
    });
    for (std::size_t s = 0; s < strands; ++s) {
      *hub++ = {{links.keep[s], links.up[s], links.kept_part[s], links.arriving_part[s]},
                step * down[s * length]};
    }
  }
  for (std::size_t i = stranded_; hub != hubs_.end(); ++i)
    *hub++ = {{(keep.empty() ? 1 : keep[i]) + step * leak[i], step * up[i], 0, 1}, step * down[i]};
  set_hubs();
  work_ += 10 * nodes_;
}

void LineSolver::solve_hubs() {
  const std::size_t next = (rank() + 1) % ring_.size();
  const auto [hub, onward] = own_.forward([&](std::size_t k) { return hub_masses_[k]; });
  std::ranges::fill(ring_masses_, 0);
  ring_masses_[rank()] += hub;
  ring_masses_[next] += onward;
  reduce(ring_masses_, {});
  const auto [first, around] = ring_.forward([&](std::size_t r) { return ring_masses_[r]; });
  const double mass = (first + around) / ring_keep_;
  ring_.backward(mass, rates_of(ring_hubs_[0], ring_hubs_.back()).down * mass,
                 [&](std::size_t r, double found) { ring_masses_[r] = found; });
  own_.backward(ring_masses_[rank()], ring_hubs_[next].down * ring_masses_[next],
                [&](std::size_t k, double found) { hub_masses_[k] = found; });
}

bool LineSolver::solve(std::span<const double> b, std::span<double> x, double /*enough*/) {
  const std::size_t length = strands_.size();
  const std::span<double> rest = std::span(hub_masses_).last(b.size() - stranded_);
  std::ranges::fill(hub_masses_, 0);
  std::ranges::copy(b.subspan(stranded_), rest.begin());
  if (length > 0) {
    const auto [own, onward] =
        strands_.forward([=](std::size_t k) { return Lanes(&b[k], length); });
    for (std::size_t s = 0; s < strands; ++s) {
      hub_masses_[s] += own[s];
      hub_masses_[s + 1] += onward[s];
    }
  }
  solve_hubs();
  std::ranges::copy(rest, x.subspan(stranded_).begin());
  if (length > 0) {
    std::array<double, strands> entering{};
    for (std::size_t s = 0; s < strands; ++s) entering[s] = hubs_[s + 1].down * hub_masses_[s + 1];
    strands_.backward({hub_masses_.data(), 1}, {entering.data(), 1},
                      [=](std::size_t k, Lanes mass) {
                        for (std::size_t s = 0; s < strands; ++s) x[s * length + k] = mass[s];
                      });
  }
  work_ += 8 * nodes_;
  return true;
}

}  // namespace fpk
