#pragma once

#include <istream>
#include <memory>

#include "fpk/model/problem.hpp"
#include "io/files.hpp"

/// Densities from files. Each rank reads by itself, and keeps only the part that it needs.
namespace fpk {

/// The edges of the cells around rising points: halfway between them, and half a gap past the ends
/// unless the points span just the `axis`.
std::vector<double> edges_around(const std::vector<double>& points, const Axis& axis);

/// A dataset with axes [z][y][x]. Datasets x, y and z beside it give the positions of its values.
/// Without them it covers `box`: as its nodes if the counts match, and else as equal cells.
/// If `dataset` is empty, it is the density of `population`, or the only candidate in the file.
Table hdf5_table(const files::Path& path, std::string dataset, const std::string& population,
                 const Box& box);

/// Rows of coordinates and a density, which fill a rectilinear grid in any order. `open` gives the
/// text anew each time, and `source` names it in messages.
using OpenText = std::function<std::unique_ptr<std::istream>()>;
Table csv_table(const OpenText& open, const std::string& source, const Box& box);

}  // namespace fpk
