#pragma once

#include <cstdint>
#include <istream>
#include <memory>

#include "fpk/model/problem.hpp"
#include "grid/geometry.hpp"
#include "io/files.hpp"

/// Densities from files and arrays. Each rank reads by itself, and keeps only the part that it
/// needs.
namespace fpk {

/// Values on a rectilinear grid.
struct Array {
  std::string source;                ///< Names it in messages.
  std::vector<std::uint64_t> shape;  ///< As [z][y][x].
  /// By axis, from x: where the values stand. Empty if the source does not say.
  std::array<std::vector<double>, max_axes> positions;
  /// By axis: whether the first and the last position are known to lie on walls.
  AxisSet walled{};
  decltype(Table::read) read;
};

/// Values without positions cover the box: as its nodes if the counts match, and else as equal
/// cells. Throws `InputError` if the array does not suit the box.
Table table_of(const Array& array, const Box& box);

/// Whether that rule has to guess, since there are as many values as neither nodes nor cells.
bool is_placed_by_guess(const Array& array, const Box& box);

/// Datasets beside it with the names of the axes, or those in capitals, give the positions of its
/// values. If `dataset` is empty, it is the density of `population`, or the only candidate in the
/// file.
Array hdf5_array(const files::Path& path, std::string dataset, const Population& population);

/// What `numpy.save` writes.
Array npy_array(const files::Path& path);

/// Rows of coordinates and a density, which fill a rectilinear grid in any order; or a bare matrix.
/// `open` gives the text anew each time.
using OpenText = std::function<std::unique_ptr<std::istream>()>;
Array csv_array(const OpenText& open, const std::string& source, const Box& box);

}  // namespace fpk
