#pragma once

#include <array>
#include <vector>

#include "grid/profile.hpp"
#include "solver/solution.hpp"

namespace fpk {

/// Follows a solution, to learn where its grids need their nodes and how far they must reach.
/// Masses are parts of the largest that a population has had. Calls that are not const are
/// collective.
class MeshMonitor {
 public:
  /// Of one population, along one axis.
  struct Record {
    /// By bin: that of its `Profile`, as a mean over time. It counts more where a moment weighs the
    /// mass more.
    std::vector<double> bending;
    std::vector<double> recent;   ///< The same since the last snapshot, without the moments.
    std::vector<double> visited;  ///< The masses at the start, plus their mean over the snapshots.
    /// The highest of its peaks at any snapshot, with its bin, and the interquartile range then.
    double peak = 0;
    int peak_bin = 0;
    double quartiles = 0;
    /// By side, the most that has been in the last quarter of the way there from the middle of the
    /// mass: of the mass, or of a moment.
    std::array<double, 2> tails{};
    /// By side, the mass in the outer twentieth of the axis: at the start, and the most since.
    std::array<double, 2> at_walls{};
    std::array<double, 2> pressing{};
  };

  /// The solution must be at its start.
  explicit MeshMonitor(Solution& run);

  /// Call it at each time of the solution. It looks at the snapshots, and between them as often as
  /// costs little beside the `work` so far.
  void follow(Solution& run, double work);

  const Record& of(int population, int axis) const {
    return populations_[population].records[axis];
  }
  bool is_steady() const { return time_ <= 0; }
  const std::vector<Bins>& bins(int population) const { return populations_[population].bins; }
  /// The middle of all places that a population has visited, and the length that holds most of
  /// them.
  std::array<double, 2> extent(int population, int axis) const;

  void archive(Archive& archive);

 private:
  struct Watched {
    std::vector<Bins> bins;
    std::vector<Record> records;
    double mass = 0;
  };

  bool is_due(const Solution& run, double work) const;
  void look(Solution& run, int population, double weight, bool at_snapshot);
  void note_tails(const Solution& run, int population, int axis, std::span<const double> masses,
                  double whole);
  void close_interval(Solution& run, int population, const std::vector<Profile>& profiles);

  std::vector<Watched> populations_;
  bool looks_between_;  ///< Whether any grid may be refined.
  double time_ = -1;    ///< Of the last look,
  double work_ = 0;
  double bending_ = 0;  ///< and the largest sum that it saw.
};

}  // namespace fpk
