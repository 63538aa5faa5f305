#pragma once

#include "grid/field.hpp"

/// The vector kernels of remap for velocities, paths and short shifts. Lanes always run along x,
/// whichever axis mass moves on.
namespace fpk::shift {

/// A row of nodes, each on a line of a field along one axis.
struct Lines {
  Lines(const Field& field, int axis, const Row& row)
      : values(field.at(row.first)),
        stride(field.stride(axis)),
        row_stride(field.stride(1)),
        node(row.first[axis]),
        along_row(axis == 0),
        count(row.count) {}

  const double* values;
  std::ptrdiff_t stride;
  std::ptrdiff_t row_stride;
  int node;  ///< The first node's index along the axis.
  bool along_row;
  int count;
};

/// How to follow a velocity. Lengths are in cells.
struct SpaceTimeVector {
  double start = 0;
  double centring = 0;
  std::array<double, 2> walls{};
  int steps = 1;
  bool fourth_order = false;  ///< The classical Runge-Kutta rule, in place of the midpoint rule.
  double step = 0;
};

/// Where the paths end, counted from their nodes.
void trace(const SpaceTimeVector& path, const Lines& velocity, double* ends);

/// The terms of a velocity on the faces after a row of nodes. Null ones are left out.
struct FaceTerms {
  const double* base = nullptr;
  const double* here = nullptr;  ///< Its sum with `next` counts `scale` times.
  const double* next = nullptr;
  double scale = 0;
  const Lines* height = nullptr;  ///< Its rise across the face counts `rise_scale` times.
  double rise_scale = 0;
};

/// `out` may be the base.
void add_terms(const FaceTerms& terms, double* out, int count);

/// The largest size of a sample, and of its difference from the one before.
std::array<double, 2> speed_and_steepness(const Lines& velocity);

/// The mass that crosses the face after each node, upwards, if none moves by more than half a cell.
/// It is what the midpoint rule and `move` would give.
void short_fluxes(const Lines& density, const Lines& velocity, double duration, double* fluxes);

/// density += factor (in - out).
void exchange_masses(double* density, const double* in, const double* out, double factor,
                     int count);

/// Rows that follow each other along y, and whose mass moves along x by such fluxes.
struct ShortRows {
  Lines density;  ///< Of the first row, from the node before it.
  Lines velocity;
  double* target;  ///< Where its first cell goes, which may be where it is.
  std::ptrdiff_t target_stride;
  int rows;
  std::array<bool, 2> walls;  ///< Whether the rows end in half cells.
  bool even;                  ///< Whether each has just one velocity.
  double duration;
};

/// `scratch` takes the fluxes of two rows.
void shift_rows(const ShortRows& sheet, double* scratch);

}  // namespace fpk::shift
