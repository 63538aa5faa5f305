#include "linear/multigrid.hpp"

#include <cmath>

#include "grid/rows.hpp"
#include "parallel/pause.hpp"

namespace fpk {
namespace {

constexpr int fewest_nodes = 4;
/// An axis is coarsened if it is tied by this part of the strongest.
constexpr double strong = 0.3;
/// The work that a factorisation may take, in products: as a rule, and when a cycle has failed.
constexpr std::array<double, 2> most_products{1e6, 3e8};

/// What nested dissection would take, for a box of so many nodes with some fields at each.
double products_to_factorise(const Stencil& stencil) {
  const Lattice& lattice = stencil.lattice();
  std::array<double, 4> extents{1.0 * lattice.count(0), 1.0 * lattice.count(1),
                                1.0 * lattice.count(2), std::ceil(stencil.levels() / 2.0)};
  std::ranges::sort(extents);
  const double separator = (stencil.levels() == 1 ? lattice.offsets().end[0] - 1 : 1) * extents[0] *
                           extents[1] * extents[2] * stencil.fields() *
                           std::min(stencil.levels(), 2);
  return std::pow(separator, 3) * extents[3] / extents[2];
}

std::array<bool, 3> axes_to_coarsen(const Stencil& stencil) {
  Point strengths = stencil.strengths();
  for (int a = 0; a < 3; ++a)
    strengths[a] = stencil.lattice().count(a) > fewest_nodes ? strengths[a] : -1;
  const double strongest = std::max(0.0, std::ranges::max(strengths));
  std::array<bool, 3> axes{};
  for (int a = 0; a < 3; ++a) axes[a] = strengths[a] >= strong * strongest;
  return axes;
}

}  // namespace

Multigrid::Multigrid(const Stencil& stencil, std::vector<Source> sources)
    : sources_(std::move(sources)) {
  add_level({.stencil = &stencil});
  if (BandSolver::suits(stencil)) band_.emplace();
}

void Multigrid::add_level(Level level) {
  const Stencil& stencil = *level.stencil;
  level.right.resize(std::size_t{1} * stencil.lattice().places() * stencil.fields() *
                     stencil.levels());
  level.x = level.right;
  levels_.push_back(std::move(level));
}

/// A mollified field counts as much as is left of the waves that a grid has to damp.
std::vector<Proxy> Multigrid::proxies(const Lattice& lattice) const {
  const double wave = 0.4 / std::max({lattice.spacing(0), lattice.spacing(1), lattice.spacing(2)});
  std::vector<Proxy> found;
  for (const auto& [field, deviation] : sources_) {
    const double weight = std::exp(-std::pow(deviation * wave, 2) / 2);
    found.push_back(field >= 0 && weight > 1e-6 ? Proxy{field, weight} : Proxy{});
  }
  return found;
}

void Multigrid::set_up(bool directly) {
  if (band_) return band_->factorise(*levels_[0].stencil, proxies(levels_[0].stencil->lattice()));
  coarsest_.reset();
  std::vector<bool> kept;
  for (const Source& source : sources_) kept.push_back(source.field >= 0);
  for (std::size_t depth = 0;; ++depth) {
    stop_if_asked();
    Level& level = levels_[depth];
    const Stencil& stencil = *level.stencil;
    // A cycle does badly on a line without noise, whose factors take no more room than it does.
    const bool small =
        (is_steady_line(stencil) ||
         products_to_factorise(stencil) <= most_products[directly ? 1 : 0]) &&
        DirectSolver::takes(stencil.lattice().nodes() * stencil.fields() * stencil.levels());
    const std::array<bool, 3> axes = small ? std::array<bool, 3>{} : axes_to_coarsen(stencil);
    if (std::exchange(level.coarsened, axes) != axes) levels_.resize(depth + 1);
    if (axes == std::array<bool, 3>{}) {
      coarsest_.emplace(stencil, proxies(stencil.lattice()));
      return;
    }
    if (levels_.size() == depth + 1) {
      Level next{.own_lattice = stencil.lattice().coarsened(axes)};
      next.own_stencil = std::make_unique<Stencil>(*next.own_lattice, stencil.levels(),
                                                   stencil.fields(), stencil.columns());
      next.stencil = next.own_stencil.get();
      level.parents = stencil.lattice().parents(*next.own_lattice);
      add_level(std::move(next));
    }
    level.smoother.factorise(stencil, proxies(stencil.lattice()));
    stop_if_asked();
    stencil.restrict_to(*levels_[depth + 1].own_stencil, level.parents, kept);
  }
}

void Multigrid::cycle(std::size_t depth) {
  Level& level = levels_[depth];
  if (band_) return band_->solve(level.right, level.x);
  if (depth + 1 == levels_.size()) return coarsest_.value().solve(level.right, level.x);
  Level& next = levels_[depth + 1];
  const std::size_t size = std::size_t{1} * level.stencil->fields() * level.stencil->levels();
  const auto add = [size](double* sum, double weight, const double* line) {
    rows::combine(sum, 1, sum, weight, line, static_cast<int>(size));
  };
  std::ranges::fill(next.right, 0);
  level.smoother.sweep_forward(level.right, level.x, [&](int place, const double* residual) {
    for (const auto& [parent, weight] : level.parents[place])
      add(&next.right[size * parent], weight, residual);
  });
  next.own_lattice->add(next.right);
  cycle(depth + 1);
  next.own_lattice->fetch(next.x);
  for (const int place : level.stencil->lattice().owned()) {
    for (const auto& [parent, weight] : level.parents[place])
      add(&level.x[size * place], weight, &next.x[size * parent]);
  }
  level.smoother.sweep_backward(level.right, level.x);
}

std::span<const double> Multigrid::cycle() {
  cycle(0);
  return levels_.front().x;
}

}  // namespace fpk
