#pragma once

#include <cassert>
#include <numeric>
#include <string>

#include "evaluation/motion.hpp"
#include "grid/archive.hpp"
#include "grid/halo.hpp"
#include "grid/ledger.hpp"

namespace fpk {

/// For some equal slices of a support along its last axis: how many runs of nodes a step has moved
/// there, on all ranks. A row breaks into runs where its nodes jump by different numbers of cells.
using Runs = std::array<double, 6>;

/// One step of a Fokker-Planck equation on one grid.
class Transport {
 public:
  virtual ~Transport() = default;

  /// Moves `density` on by `step`, and returns this rank's part of the mass that the walls took.
  /// Collective.
  double advance(Field& density, const Motion& motion, double step) {
    std::vector<Halo> spills;
    [[maybe_unused]] const bool ready = prepare(density, motion, step);
    assert(ready);
    begin(density, motion, step, spills);
    add_halos(spills);
    const BySide absorbed = end(density);
    return std::accumulate(absorbed.begin(), absorbed.end(), 0.0);
  }

  /// Comes before `begin`, and changes no density. Returns false if the step needs the motion
  /// outside its region, and must be prepared again with all of it. Collective.
  virtual bool prepare(const Field& /*density*/, const Motion& /*motion*/, double /*step*/) {
    return true;
  }

  /// Makes `density` a copy of `source`, if only by the next `begin`. It comes after `prepare`.
  virtual void copy(Field& source, Field& density) { density.assign(source); }

  /// May do part of `begin` ahead, and reads no motion in the first and the last layer of the block
  /// along its last axis. Ranks call it or not, each as it suits them.
  virtual void begin_inside(Field& /*density*/, const Motion& /*motion*/, double /*step*/) {}

  /// The other two parts of `advance`. Between them, the ghosts that `begin` appends to `spills`
  /// must be added to their nodes. If all populations begin before any ends, they share their
  /// messages, and a rank that holds only one of them need not wait while another rank moves the
  /// next.
  virtual void begin(Field& density, const Motion& motion, double step,
                     std::vector<Halo>& spills) = 0;
  virtual BySide end(Field& density) = 0;

  /// May come before `end`. Returns whether it has put into `density` what the step will most
  /// likely end with, without a word to other ranks. All ranks give the same answer.
  virtual bool foresee(Field& /*density*/) { return false; }
  /// Whether `end` has left those values as they were.
  virtual bool foresaw() const { return false; }

  /// The nodes at which `advance` expects to read the motion.
  virtual Block reads(const Field& density) const = 0;

  /// Those of the last step, in the support that it began with. Not all schemes count them.
  virtual Runs runs() const { return {}; }

  /// Minus the symbol, at an angle per cell, of the second difference that results when mass moves
  /// down its own gradient. It bounds the steps that a density-dependent potential allows.
  virtual double stiffness(double angle) const = 0;

  /// Forgets or archives whatever decides the order of sums, so that a march can be repeated or
  /// restarted bit for bit.
  virtual void reset() {}
  virtual void archive(Archive& /*archive*/, const std::string& /*name*/) {}
};

}  // namespace fpk
