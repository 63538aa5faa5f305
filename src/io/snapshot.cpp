#include "io/snapshot.hpp"

#include <fmt/format.h>

#include "io/hdf5.hpp"

namespace fpk {
namespace {

/// Each field is a component of one dataset.
void write_fields(hdf5::Writer& file, const std::string& name, std::span<const Field> fields,
                  bool vector) {
  const Grid& grid = fields[0].grid();
  std::vector<double> values(grid.owned().size() * fields.size());
  auto next = values.begin();
  for_each_node(grid.owned(), [&](const Index& node) {
    for (const Field& field : fields) *next++ = field[node];
  });
  const hdf5::Slab slab = hdf5::Slab::of(grid);
  file.write(name, vector ? slab.with_trailing(fields.size()) : slab, values);
}

/// ParaView reads lines and planes properly only as 3D meshes that are one node thick.
std::string xdmf_grid(const Population& population, const std::string& file) {
  std::array<int, 3> nodes{1, 1, 1};
  Point origin{};
  Point spacing{1, 1, 1};
  const int dimension = population.box.dimension();
  for (int a = 0; a < dimension; ++a) {
    const Axis& axis = population.box.axes[a];
    nodes[2 - a] = axis.nodes();
    origin[2 - a] = axis.lower;
    spacing[2 - a] = axis.spacing();
  }
  const std::string shape = fmt::format("{}", fmt::join(nodes, " "));
  // A population's name is an identifier, so it needs no escaping.
  std::string text = fmt::format(
      R"(    <Grid Name="{}" GridType="Uniform">
     <Topology TopologyType="3DCoRectMesh" Dimensions="{}"/>
     <Geometry GeometryType="ORIGIN_DXDYDZ">
      <DataItem Format="XML" NumberType="Float" Precision="8" Dimensions="3">{}</DataItem>
      <DataItem Format="XML" NumberType="Float" Precision="8" Dimensions="3">{}</DataItem>
     </Geometry>
)",
      population.name, shape, fmt::join(origin, " "), fmt::join(spacing, " "));
  const auto add = [&](const char* name, int components) {
    text += fmt::format(
        R"(     <Attribute Name="{0}" AttributeType="{1}" Center="Node">
      <DataItem Format="HDF" NumberType="Float" Precision="8" Dimensions="{2}">{3}:/{4}/{0}</DataItem>
     </Attribute>
)",
        name, components > 1 ? "Vector" : "Scalar",
        components > 1 ? fmt::format("{} {}", shape, components) : shape, file, population.name);
  };
  add("density", 1);
  if (population.smoothing > 0) add("smoothed_density", 1);
  if (population.plays()) {
    add("value", 1);
    add("control", dimension);
  }
  return text + "    </Grid>\n";
}

}  // namespace

std::string snapshot_name(std::size_t number) { return fmt::format("snapshot-{:06}.h5", number); }

void write_snapshot(const files::Path& path, double time, std::span<const Portrait> populations) {
  double bytes = 0;
  for (const Portrait& portrait : populations) {
    const double fields =
        2 + (portrait.smoothed_density != nullptr ? 1 : 0) +
        (portrait.value != nullptr ? 1 + static_cast<int>(portrait.control.size()) : 0);
    bytes += 8192 + sizeof(double) * fields * node_count(portrait.density->grid().box());
  }
  hdf5::Writer file(path, bytes);
  file.attribute("/", "format_version", format_version);
  file.attribute("/", "time", time);
  for (const Portrait& portrait : populations) {
    const std::string group = "/" + portrait.name + "/";
    const auto write = [&](const char* name, const Field* field) {
      if (field != nullptr) write_fields(file, group + name, {field, 1}, false);
    };
    write("density", portrait.density);
    write("smoothed_density", portrait.smoothed_density);
    write("value", portrait.value);
    if (!portrait.control.empty()) write_fields(file, group + "control", portrait.control, true);
    const Grid& grid = portrait.density->grid();
    for (int a = 0; a < grid.dimension(); ++a) {
      // The ranks along one edge of the grid write the coordinates between them.
      Index corner = grid.owned().begin;
      const int first = std::exchange(corner[a], 0);
      std::vector<double> positions(corner == Index{} ? grid.owned().extent(a) : 0);
      for (int i = 0; i < std::ssize(positions); ++i)
        positions[i] = grid.axis(a).coordinate(first + i);
      const auto size = [](int count) { return static_cast<std::uint64_t>(count); };
      file.write(group + axis_names[a],
                 {{size(grid.axis(a).nodes())}, {size(first)}, {positions.size()}}, positions);
      file.attribute(group + axis_names[a], "periodic", grid.axis(a).periodic() ? 1 : 0);
    }
  }
  file.commit();
}

std::string xdmf_index(const Problem& problem, const std::vector<double>& times) {
  std::string text = R"(<?xml version="1.0"?>
<Xdmf Version="3.0">
 <Domain>
  <Grid Name="solution" GridType="Collection" CollectionType="Temporal">
)";
  for (std::size_t i = 0; i < times.size(); ++i) {
    text +=
        fmt::format(R"(   <Grid Name="populations" GridType="Collection" CollectionType="Spatial">
    <Time Value="{}"/>
)",
                    times[i]);
    for (const Population& population : problem.populations)
      text += xdmf_grid(population, snapshot_name(i));
    text += "   </Grid>\n";
  }
  return text + "  </Grid>\n </Domain>\n</Xdmf>\n";
}

}  // namespace fpk
