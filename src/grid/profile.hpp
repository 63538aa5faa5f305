#pragma once

#include <span>
#include <vector>

#include "grid/field.hpp"

namespace fpk {

/// The cells of an axis, in at most a few thousand bins, so that every rank can hold a number for
/// each.
class Bins {
 public:
  explicit Bins(const Axis& axis);

  int size() const { return static_cast<int>(edges_.size()) - 1; }
  int of(int node) const { return node / per_bin_; }
  int cells_in(int bin) const { return std::min(per_bin_, nodes_ - bin * per_bin_); }
  double centre(int bin) const { return (edges_[bin] + edges_[bin + 1]) / 2; }
  double cell_width(int bin) const { return (edges_[bin + 1] - edges_[bin]) / cells_in(bin); }
  const std::vector<double>& edges() const { return edges_; }

  /// For masses that are spread evenly within each bin: the place below which a part of them lies,
  /// and the mass between two places.
  double quantile(std::span<const double> masses, double part) const;
  double between(std::span<const double> masses, double from, double to) const;

 private:
  int nodes_;
  int per_bin_;
  std::vector<double> edges_;
};

/// A density m along one axis: sums over the other axes and over each bin. h is the spacing.
struct Profile {
  std::vector<double> masses;
  /// Of h^2 (|m''| + m'^2 / m) times the volume. An error of second order is in proportion to it.
  std::vector<double> bending;
  /// Of the part of h^2 m'' that is negative. A point mass has twice its weight.
  std::vector<double> peaks;
};

/// One for each axis. Collective.
std::vector<Profile> profiles_of(const Field& density, std::span<const Bins> bins);

/// The distance of transport between two marginals with the cumulative masses F and G,
///
///     integral of |F - G| dx / (length + |x - centre|).
///
/// Far from the centre, a move so counts as a part of the distance from it.
double transport_distance(const Bins& one_bins, std::span<const double> one, const Bins& other_bins,
                          std::span<const double> other, double centre, double length);

}  // namespace fpk
