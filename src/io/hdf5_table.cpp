#include <fmt/format.h>

#include <algorithm>
#include <boost/algorithm/string/case_conv.hpp>

#include "io/hdf5.hpp"
#include "io/snapshot.hpp"
#include "io/tables.hpp"
#include "io/text.hpp"
#include "parallel/error.hpp"

namespace fpk {
namespace {

bool is_called(const std::string& dataset, const std::string& name) {
  return text::lowered(dataset).ends_with("/" + text::lowered(name));
}

std::string only_candidate(const hdf5::Reader& file, const std::string& source,
                           const Population& population) {
  std::vector<std::string> names = file.datasets();
  std::string own = "/" + population.name + "/density";
  if (std::count(names.begin(), names.end(), own) > 0) return own;
  const auto is_density = [](const std::string& name) { return is_called(name, "density"); };
  const bool labelled = std::any_of(names.begin(), names.end(), is_density);
  std::erase_if(names, [&](const std::string& name) {
    return labelled ? !is_density(name)
                    : std::ranges::any_of(population.box.names, [&](const std::string& axis) {
                        return !axis.empty() && is_called(name, axis);
                      });
  });
  if (names.size() == 1) return names[0];
  throw InputError(
      fmt::format("{} has {} datasets to choose from; name one, as in FILE.h5:/group/dataset{}",
                  source, names.size(), text::suggestion("", names)));
}

/// The positions are a list, a row or a column, or have the density's shape, as from `meshgrid`.
void find_positions(const hdf5::Reader& file, const std::string& dataset, int a,
                    const std::string& axis, Array& array) {
  const std::string group = dataset.substr(0, dataset.rfind('/') + 1);
  std::string name = group + axis;
  if (!file.shape(name)) name = group + boost::to_upper_copy(axis);
  const std::optional<hdf5::Shape> shape = file.shape(name);
  if (!shape || name == dataset) return;
  const std::size_t own = array.shape.size() - 1 - a;
  const auto along =
      *shape == array.shape
          ? own
          : static_cast<std::size_t>(std::ranges::max_element(*shape) - shape->begin());
  const bool is_line = std::ranges::count(*shape, 1U) + 1 >= std::ssize(*shape);
  if (shape->empty() || (*shape)[along] != array.shape[own] ||
      !(is_line || *shape == array.shape)) {
    throw InputError(
        fmt::format("{}: {} must hold {} rising positions; the axes of a density are [z][y][x]",
                    array.source, name, array.shape[own]));
  }
  hdf5::Slab line{*shape, hdf5::Shape(shape->size(), 0), hdf5::Shape(shape->size(), 1)};
  line.count[along] = array.shape[own];
  array.positions[a].resize(array.shape[own]);
  file.read(name, line, array.positions[a]);
  array.walled[a] = file.attribute(name, "periodic") == 0;  // A result says where its walls are.
}

}  // namespace

Array hdf5_array(const files::Path& path, std::string dataset, const Population& population) {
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
  Array array{fmt::format("{}:{}", source, dataset), shape};
  if (shape.size() > max_axes ||
      std::ranges::any_of(shape, [](std::uint64_t count) { return count > 1U << 28; }))
    return array;
  for (int a = 0; a < std::ssize(shape); ++a)
    find_positions(file, dataset, a, population.box.names[a], array);
  array.read = [path, dataset, shape](Index begin, Index end) {
    hdf5::Slab slab{shape, {}, {}};
    for (std::size_t a = shape.size(); a-- > 0;) {
      slab.start.push_back(begin[a]);
      slab.count.push_back(end[a] - begin[a]);
    }
    std::vector<double> values(Block{begin, end}.size());
    hdf5::Reader(path).read(dataset, slab, values);
    return values;
  };
  return array;
}

}  // namespace fpk
