#include "linear/layered_line_solver.hpp"

#include "parallel/reduction.hpp"
#include "parallel/session.hpp"

namespace fpk {

template <class Place>
void LayeredLineSolver::Rates::add(Rates& other, Place place) {
  for (std::size_t from = 0; from < other.states; ++from) {
    keep(place(from)) += other.keep(from);
    for (std::size_t to = 0; to < other.states; ++to)
      (*this)(place(from), place(to)) += other(from, to);
  }
}

LayeredLineSolver::Row::Row(std::size_t layers, std::size_t links)
    : values((links + 1) * layers),
      layers_(layers),
      links_(links),
      ends_(2 * layers),
      link_(2 * layers),
      front_(3 * layers),
      factors_((links - 1) * layers * (6 * layers + 1)) {}

LayeredLineSolver::Rates& LayeredLineSolver::Row::eliminate(const Links& links) {
  const std::size_t width = front_.states;
  ends_.clear();
  links(0, ends_);
  double* factors = factors_.data();
  for (std::size_t k = 1; k < links_; ++k) {
    link_.clear();
    links(k, link_);
    front_.clear();
    front_.add(ends_, std::identity());
    front_.add(link_, [&](std::size_t state) { return state + layers_; });
    for (std::size_t s = layers_; s < 2 * layers_; ++s, factors += 2 * width + 1) {
      double* onward = factors + 1;
      double* arriving = onward + width;
      front_(s, s) = 0;
      double pivot = front_.keep(s);
      for (std::size_t t = 0; t < width; ++t) pivot += front_(s, t);
      factors[0] = pivot;
      for (std::size_t t = 0; t < width; ++t) {
        onward[t] = std::exchange(front_(s, t), 0) / pivot;
        arriving[t] = std::exchange(front_(t, s), 0);
      }
      for (std::size_t u = 0; u < width; ++u) {
        if (arriving[u] == 0) continue;
        front_.keep(u) += arriving[u] * (front_.keep(s) / pivot);
        for (std::size_t t = 0; t < width; ++t) front_(u, t) += arriving[u] * onward[t];
      }
    }
    const auto in_front = [&](std::size_t state) {
      return state < layers_ ? state : state + layers_;
    };
    for (std::size_t from = 0; from < ends_.states; ++from) {
      for (std::size_t to = 0; to <= ends_.states; ++to)
        ends_(from, to) = front_(in_front(from), in_front(to));
    }
  }
  return ends_;
}

void LayeredLineSolver::Row::forward() {
  const std::size_t width = front_.states;
  const double* factors = factors_.data();
  for (std::size_t k = 1; k < links_; ++k) {
    for (std::size_t s = layers_; s < 2 * layers_; ++s, factors += 2 * width + 1) {
      const double mass = values[place(k, s)];
      for (std::size_t t = 0; t < width; ++t) values[place(k, t)] += mass * factors[1 + t];
    }
  }
}

void LayeredLineSolver::Row::backward() {
  const std::size_t width = front_.states;
  const double* factors = factors_.data() + factors_.size();
  for (std::size_t k = links_ - 1; k > 0; --k) {
    for (std::size_t s = 2 * layers_ - 1; s >= layers_; --s) {
      factors -= 2 * width + 1;
      double mass = values[place(k, s)];
      for (std::size_t u = 0; u < width; ++u) mass += values[place(k, u)] * factors[1 + width + u];
      values[place(k, s)] = mass / factors[0];
    }
  }
}

LayeredLineSolver::LayeredLineSolver(const Grid& grid, std::size_t layers)
    : layers_(layers),
      nodes_(grid.owned().size()),
      all_nodes_(node_count(grid.box())),
      own_(layers, nodes_),
      ring_(layers, rank_count()),
      last_(layers, 2) {}

void LayeredLineSolver::set(Layers layers, double step, std::span<const double> keep) {
  const std::size_t ranks = rank_count();
  shared_.assign(ranks * layers_, 0);
  for (std::size_t p = 0; p < layers_; ++p) shared_[rank() * layers_ + p] = layers[p]->rates[0][0];
  reduce(shared_, {});
  const double* next_down = &shared_[(rank() + 1) % ranks * layers_];
  const Rates& ends = own_.eliminate([&](std::size_t i, Rates& rates) {
    for (std::size_t p = 0; p < layers_; ++p) {
      const Jumps& jumps = *layers[p];
      rates.keep(p) = (keep.empty() ? 1 : keep[p * nodes_ + i]) + step * jumps.leak[i];
      rates(p, layers_ + p) = step * jumps.rates[1][i];
      rates(layers_ + p, p) = step * (i + 1 < nodes_ ? jumps.rates[0][i + 1] : next_down[p]);
      for (const auto& [to, switching] : jumps.switches) rates(p, to) = step * switching[i];
    }
  });
  const std::size_t size = ends.entries.size();
  shared_.assign(ranks * size, 0);
  std::ranges::copy(ends.entries, &shared_[rank() * size]);
  reduce(shared_, {});
  Rates& ring = ring_.eliminate([&](std::size_t r, Rates& rates) {
    std::copy_n(&shared_[r * size], size, rates.entries.begin());
  });
  // The two ends of the ring are one block. It stands between two that nothing leads to.
  last_.eliminate([&](std::size_t k, Rates& rates) {
    if (k == 1) rates.add(ring, [&](std::size_t state) { return state % layers_; });
  });
  work_ += all_nodes_ * static_cast<double>(layers_ * layers_ * (25 + 4 * layers_));
}

bool LayeredLineSolver::solve(std::span<const double> b, std::span<double> x, double /*enough*/) {
  const std::size_t first = rank() * layers_;
  const std::size_t around = rank_count() * layers_;
  for (std::size_t p = 0; p < layers_; ++p) {
    for (std::size_t i = 0; i <= nodes_; ++i)
      own_.values[i * layers_ + p] = i < nodes_ ? b[p * nodes_ + i] : 0;
  }
  own_.forward();
  std::ranges::fill(ring_.values, 0);
  for (std::size_t p = 0; p < layers_; ++p) {
    ring_.values[first + p] = own_.values[p];
    ring_.values[first + layers_ + p] = own_.values[nodes_ * layers_ + p];
  }
  reduce(ring_.values, {});
  ring_.forward();
  for (std::size_t p = 0; p < layers_; ++p)
    last_.values[layers_ + p] = ring_.values[p] + ring_.values[around + p];
  last_.forward();
  last_.backward();
  for (std::size_t p = 0; p < layers_; ++p)
    ring_.values[p] = ring_.values[around + p] = last_.values[layers_ + p];
  ring_.backward();
  for (std::size_t p = 0; p < layers_; ++p) {
    own_.values[p] = ring_.values[first + p];
    own_.values[nodes_ * layers_ + p] = ring_.values[first + layers_ + p];
  }
  own_.backward();
  for (std::size_t p = 0; p < layers_; ++p) {
    for (std::size_t i = 0; i < nodes_; ++i) x[p * nodes_ + i] = own_.values[i * layers_ + p];
  }
  work_ += 10 * all_nodes_ * static_cast<double>(layers_ * layers_);
  return true;
}

}  // namespace fpk
