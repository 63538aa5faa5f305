#include "solver/mesh_monitor.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numeric>

#include "solver/number_gaps.hpp"

namespace fpk {
namespace {

/// The work between two looks, for each node and axis, is some twenty times that of a look. A
/// density that bends so much is unresolved. Its pass will not be the last, and it gets far more
/// looks, which show the whole path of a narrow peak.
constexpr double work_between_looks = 150;
constexpr double unresolved_bending = 0.3;
constexpr double work_between_close_looks = 10;

/// What is below this part of the mass is left by a linear solver, and differs between ranks.
constexpr double noise = 1e-7;

double sum(std::span<const double> values) { return std::reduce(values.begin(), values.end()); }

std::array<double, 2> near_walls(const Bins& bins, std::span<const double> masses, double whole) {
  const double lower = bins.edges().front();
  const double upper = bins.edges().back();
  const double layer = (upper - lower) / 20;
  return {bins.between(masses, lower, lower + layer) / whole,
          bins.between(masses, upper - layer, upper) / whole};
}

}  // namespace

MeshMonitor::MeshMonitor(Solution& run)
    : looks_between_(std::ranges::any_of(run.problem().populations, [](const Population& each) {
        return std::ranges::any_of(each.box.axes, &Grading::is_automatic, &Axis::grid);
      })) {
  for (const Population& population : run.problem().populations) {
    Watched& watched = populations_.emplace_back();
    for (const Axis& axis : population.box.axes) watched.bins.emplace_back(axis);
    for (Profile& profile : profiles_of(run.density(population.density.index), watched.bins)) {
      const Bins& bins = watched.bins[watched.records.size()];
      const std::vector<double> none(bins.size());
      const double mass = sum(profile.masses);
      for (double& each : profile.masses) each = mass > 0 ? each / mass : 0;
      watched.records.push_back({.bending = none,
                                 .recent = none,
                                 .visited = profile.masses,
                                 .at_walls = near_walls(bins, profile.masses, 1)});
      watched.mass = run.pacing().stationary ? 0 : mass;
    }
  }
}

bool MeshMonitor::is_due(const Solution& run, double work) const {
  if (!looks_between_) return false;
  if (run.pacing().by_space_time) return true;
  double size = 0;
  for (const Population& population : run.problem().populations)
    size += node_count(population.box) * population.box.dimension();
  return work - work_ >=
         size * (bending_ > unresolved_bending ? work_between_close_looks : work_between_looks);
}

/// Each interval between snapshots counts alike.
void MeshMonitor::follow(Solution& run, double work) {
  const std::vector<double>& snapshots = run.pacing().snapshots;
  const double time = run.time();
  if (time <= time_ || (time == 0 && !run.pacing().stationary)) return;
  const auto next = std::lower_bound(snapshots.begin(), snapshots.end() - 1, time);
  if (*next != time && !is_due(run, work)) return;
  const double weight = time > 0 ? (time - std::max(time_, next[-1])) / (*next - next[-1]) : 1;
  time_ = time;
  work_ = work;
  bending_ = 0;
  for (int p = 0; p < std::ssize(populations_); ++p) look(run, p, weight, *next == time);
}

void MeshMonitor::look(Solution& run, int p, double weight, bool at_snapshot) {
  Watched& watched = populations_[p];
  const std::vector<Profile> profiles = profiles_of(run.density(p), watched.bins);
  watched.mass = std::max(watched.mass, sum(profiles[0].masses));
  if (!std::isnormal(watched.mass)) return;
  for (int a = 0; a < std::ssize(profiles); ++a) {
    const Profile& profile = profiles[a];
    Record& record = watched.records[a];
    for (std::size_t b = 0; b < record.recent.size(); ++b) {
      record.recent[b] +=
          weight * std::max(0.0, profile.bending[b] - noise * profile.masses[b]) / watched.mass;
    }
    bending_ = std::max(bending_, sum(profile.bending) / watched.mass);
    note_tails(run, p, a, profile.masses, watched.mass);
  }
  if (at_snapshot) close_interval(run, p, profiles);
}

void MeshMonitor::note_tails(const Solution& run, int p, int a, std::span<const double> masses,
                             double whole) {
  const Axis& axis = run.problem().populations[p].box.axes[a];
  const Bins& bins = populations_[p].bins[a];
  for (int side = 0; side < 2; ++side) {
    if (!axis.endless[side]) continue;
    const double wall = side == 0 ? axis.lower : axis.upper;
    const double start = std::lerp(extent(p, a)[0], wall, 0.75);
    double& tail = populations_[p].records[a].tails[side];
    tail =
        std::max(tail, bins.between(masses, std::min(start, wall), std::max(start, wall)) / whole);
  }
}

void MeshMonitor::close_interval(Solution& run, int p, const std::vector<Profile>& profiles) {
  Watched& watched = populations_[p];
  const Problem& problem = run.problem();
  const auto intervals =
      static_cast<double>(std::max<std::size_t>(1, run.pacing().snapshots.size() - 1));
  const double mass = sum(profiles[0].masses);
  // By axis and bin, the most that a moment makes of the mass there.
  std::vector<std::vector<double>> weights;
  for (const Bins& bins : watched.bins) weights.emplace_back(bins.size(), 1);
  const bool is_read =
      looks_between_ || std::ranges::any_of(problem.populations[p].box.axes, [](const Axis& axis) {
        return axis.endless[0] || axis.endless[1];
      });
  for (int i = 0; is_read && i < std::ssize(problem.moments); ++i) {
    if (problem.moments[i].population.index != p || problem.moments[i].of.inputs().empty())
      continue;
    const std::vector<Profile> weighed = profiles_of(run.integrand(i), watched.bins);
    const double gross = sum(weighed[0].masses);
    for (int a = 0; std::isnormal(gross) && a < std::ssize(weighed); ++a) {
      const std::vector<double>& masses = profiles[a].masses;
      double resting = 0;
      for (std::size_t b = 0; b < masses.size(); ++b)
        resting += weighed[a].masses[b] > 0 ? masses[b] : 0;
      if (resting < NumberGaps::rare * watched.mass) continue;
      for (std::size_t b = 0; b < masses.size(); ++b) {
        if (masses[b] > 0)
          weights[a][b] =
              std::max(weights[a][b], weighed[a].masses[b] / gross * (mass / masses[b]));
      }
      note_tails(run, p, a, weighed[a].masses, gross);
    }
  }
  for (int a = 0; a < std::ssize(profiles); ++a) {
    const Profile& profile = profiles[a];
    const Bins& bins = watched.bins[a];
    Record& record = watched.records[a];
    for (int b = 0; b < bins.size(); ++b) {
      record.bending[b] += weights[a][b] * std::exchange(record.recent[b], 0) / intervals;
      record.visited[b] += profile.masses[b] / watched.mass / intervals;
    }
    const std::array near = near_walls(bins, profile.masses, watched.mass);
    for (int side = 0; side < 2; ++side)
      record.pressing[side] = std::max(record.pressing[side], near[side]);
    const auto highest = std::ranges::max_element(profile.peaks);
    if (*highest <= record.peak * watched.mass) continue;
    record.peak = *highest / watched.mass;
    record.peak_bin = static_cast<int>(highest - profile.peaks.begin());
    record.quartiles = bins.quantile(profile.masses, 0.75) - bins.quantile(profile.masses, 0.25);
  }
}

std::array<double, 2> MeshMonitor::extent(int population, int axis) const {
  const auto quantile = [&](double part) {
    return bins(population)[axis].quantile(of(population, axis).visited, part);
  };
  return {quantile(0.5), quantile(0.9) - quantile(0.1)};
}

void MeshMonitor::archive(Archive& whole) {
  SubArchive archive(whole, "monitor.");
  if (!archive.includes("time", true)) return;
  archive.number("time", time_);
  archive.number("work", work_);
  archive.number("bending", bending_);
  for (std::size_t p = 0; p < populations_.size(); ++p) {
    archive.number(fmt::format("{}.mass", p), populations_[p].mass);
    for (std::size_t a = 0; a < populations_[p].records.size(); ++a) {
      Record& record = populations_[p].records[a];
      SubArchive part(archive, fmt::format("{}.{}.", p, a));
      part.numbers("bending", record.bending);
      part.numbers("recent", record.recent);
      part.numbers("visited", record.visited);
      part.number("peak", record.peak);
      part.number("peak_bin", record.peak_bin);
      part.number("quartiles", record.quartiles);
      for (int side = 0; side < 2; ++side) {
        part.number(fmt::format("tail.{}", side), record.tails[side]);
        part.number(fmt::format("pressing.{}", side), record.pressing[side]);
      }
    }
  }
}

}  // namespace fpk
