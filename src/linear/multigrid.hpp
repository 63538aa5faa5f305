#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <span>

#include "linear/band_solver.hpp"
#include "linear/direct_solver.hpp"

namespace fpk {

/// A V-cycle for a stencil that coarsens space and never time, after Achdou and Perez. It coarsens
/// the axes that are tied strongly, and factorises the last grid. Every call is collective.
class Multigrid {
 public:
  /// How a column follows from a field: as that field mollified, or in no local way.
  struct Source {
    int field = -1;
    double deviation = 0;
  };

  /// The stencil must outlive it.
  Multigrid(const Stencil& stencil, std::vector<Source> sources);

  /// Takes up the stencil's present entries. With `directly`, it stops at the finest grid that it
  /// can afford to factorise, which also copes with a matrix that is indefinite.
  void set_up(bool directly);

  /// The vector that `cycle` solves for, and its answer. Each has a column for each field.
  std::span<double> right() { return levels_.front().right; }
  std::span<const double> cycle();

 private:
  struct Level {
    std::unique_ptr<Lattice> own_lattice;
    std::unique_ptr<Stencil> own_stencil;
    const Stencil* stencil = nullptr;
    std::array<bool, 3> coarsened{};  ///< The axes that the next level halves.
    std::vector<std::vector<Lattice::Parent>> parents;
    Smoother smoother;
    std::vector<double> right;
    std::vector<double> x;
  };

  void add_level(Level level);
  std::vector<Proxy> proxies(const Lattice& lattice) const;
  void cycle(std::size_t depth);

  std::vector<Source> sources_;
  std::deque<Level> levels_;
  std::optional<DirectSolver> coarsest_;
  std::optional<BandSolver> band_;  ///< In place of the whole cycle.
};

}  // namespace fpk
