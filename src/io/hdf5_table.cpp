#include <fmt/format.h>

#include <cmath>

#include "io/hdf5.hpp"
#include "io/snapshot.hpp"
#include "io/tables.hpp"
#include "io/text.hpp"
#include "parallel/error.hpp"

namespace fpk {
namespace {

std::string only_candidate(const hdf5::Reader& file, const std::string& source,
                           const std::string& population) {
  std::vector<std::string> names = file.datasets();
  std::string own = "/" + population + "/density";
  if (std::count(names.begin(), names.end(), own) > 0) return own;
  const auto is_density = [](const std::string& name) { return name.ends_with("/density"); };
  const bool labelled = std::any_of(names.begin(), names.end(), is_density);
  std::erase_if(names, [&](const std::string& name) {
    return labelled ? !is_density(name)
                    : name.ends_with("/x") || name.ends_with("/y") || name.ends_with("/z");
  });
  if (names.size() == 1) return names[0];
  throw InputError(
      fmt::format("{} has {} datasets to choose from; name one, as in FILE.h5:/group/dataset{}",
                  source, names.size(), text::suggestion("", names)));
}

std::vector<double> edges_along(const hdf5::Reader& file, const std::string& positions,
                                const std::string& source, std::uint64_t count, const Axis& axis) {
  std::vector<double> points;
  if (!file.shape(positions)) {
    const bool nodes = count == static_cast<std::uint64_t>(axis.nodes());
    const Axis cells{axis.lower, axis.upper, static_cast<int>(count)};
    if (count == 1) return {axis.lower, axis.upper};
    for (int i = 0; i < cells.cells; ++i)
      points.push_back(nodes ? axis.coordinate(i) : cells.coordinate(i + 0.5));
    return edges_around(points, axis);
  }
  points = file.numbers(positions);
  const bool rising = std::adjacent_find(points.begin(), points.end(), [](double a, double b) {
                        return !(a < b) || !std::isfinite(b - a);
                      }) == points.end();
  if (points.size() != count || count < 2 || !rising) {
    throw InputError(
        fmt::format("{}: {} must hold {} rising positions; the axes of a density are [z][y][x]",
                    source, positions, count));
  }
  // A result says where its own walls are.
  const bool walled = file.attribute(positions, "periodic") == 0;
  return edges_around(points, walled ? Axis{points.front(), points.back()} : axis);
}

}  // namespace

std::vector<double> edges_around(const std::vector<double>& points, const Axis& axis) {
  const std::size_t n = points.size();
  std::vector<double> edges{points[0] - (points[1] - points[0]) / 2};
  for (std::size_t i = 1; i < n; ++i)
    edges.push_back(points[i - 1] + (points[i] - points[i - 1]) / 2);
  edges.push_back(points[n - 1] + (points[n - 1] - points[n - 2]) / 2);
  const double slack = 1e-6 * (axis.upper - axis.lower);
  if (std::abs(points[0] - axis.lower) < slack && std::abs(points[n - 1] - axis.upper) < slack) {
    edges.front() = std::min(axis.lower, points[0]);
    edges.back() = std::max(axis.upper, points[n - 1]);
  }
  return edges;
}

Table hdf5_table(const files::Path& path, std::string dataset, const std::string& population,
                 const Box& box) {
  const std::string source = path.string();
  const hdf5::Reader file(path);
  if (file.attribute("/", "format_version") > format_version) {
    throw InputError(source + " is from a later fpk; upgrade to read it");
  }
  if (dataset.empty()) dataset = only_candidate(file, source, population);
  if (!dataset.starts_with('/')) dataset.insert(0, "/");
  const std::optional<hdf5::Shape> found = file.shape(dataset);
  if (!found) {
    throw InputError(fmt::format("{} has no dataset {}{}", source, dataset,
                                 text::suggestion(dataset, file.datasets())));
  }
  const hdf5::Shape& shape = *found;
  const auto unusable = [](std::uint64_t count) { return count == 0 || count > 1U << 28; };
  if (std::ssize(shape) != box.dimension() || std::any_of(shape.begin(), shape.end(), unusable)) {
    throw InputError(
        fmt::format("{}: {} has the shape [{}], but the box is {}-dimensional; make them agree",
                    source, dataset, fmt::join(shape, ", "), box.dimension()));
  }
  Table table;
  const std::string group = dataset.substr(0, dataset.rfind('/') + 1);
  for (int a = 0; a < box.dimension(); ++a) {
    table.edges.push_back(
        edges_along(file, group + axis_names[a], source, shape[shape.size() - 1 - a], box.axes[a]));
  }
  table.read = [path, dataset, shape](Index begin, Index end) {
    hdf5::Slab slab{shape, {}, {}};
    for (std::size_t a = shape.size(); a-- > 0;) {
      slab.start.push_back(begin[a]);
      slab.count.push_back(end[a] - begin[a]);
    }
    std::vector<double> values(Block{begin, end}.size());
    hdf5::Reader(path).read(dataset, slab, values);
    return values;
  };
  return table;
}

}  // namespace fpk
