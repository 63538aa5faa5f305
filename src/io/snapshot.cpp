#include "io/snapshot.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "io/hdf5.hpp"
#include "solver/run.hpp"

namespace fpk {
namespace {

/// ParaView draws no cell beside a point that has this flag in an array of this name.
constexpr const char* blanking = "vtkGhostType";
constexpr std::uint8_t hidden_point = 2;

/// ParaView reads lines and planes properly only as 3D meshes that are one node thick.
std::string xdmf_grid(const Problem& problem, const Population& population,
                      const std::string& file) {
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
  const auto add = [&](const std::string& name, int components,
                       const char* type = R"(NumberType="Float" Precision="8")") {
    text += fmt::format(
        R"(     <Attribute Name="{0}" AttributeType="{1}" Center="Node">
      <DataItem Format="HDF" {5} Dimensions="{2}">{3}:/{4}/{0}</DataItem>
     </Attribute>
)",
        name, components > 1 ? "Vector" : "Scalar",
        components > 1 ? fmt::format("{} {}", shape, components) : shape, file, population.name,
        type);
  };
  for (const FieldOutput& output : field_outputs(problem, population))
    add(output.name, output.components(population));
  if (is_confined(problem, population)) add(blanking, 1, R"(NumberType="UChar" Precision="1")");
  return text + "    </Grid>\n";
}

}  // namespace

std::string snapshot_name(std::size_t number) { return fmt::format("snapshot-{:06}.h5", number); }

void write_snapshot(const files::Path& path, Run& run) {
  const std::deque<Population>& populations = run.problem().populations;
  double bytes = 0;
  for (const Population& population : populations) {
    double fields = 1.2;  // For the coordinates and the blanking.
    for (const FieldOutput& output : field_outputs(run.problem(), population))
      fields += output.components(population);
    bytes += 8192 + sizeof(double) * fields * node_count(population.box);
  }
  hdf5::Writer file(path, bytes);
  file.attribute("/", "format_version", format_version);
  file.attribute("/", "time", run.time());
  for (int p = 0; p < std::ssize(populations); ++p) {
    const std::string group = "/" + populations[p].name + "/";
    const Grid& grid = run.density(p).grid();
    const hdf5::Slab slab = hdf5::Slab::of(grid);
    for (const FieldOutput& output : field_outputs(run.problem(), populations[p])) {
      file.write(group + output.name,
                 output.is_vector ? slab.with_trailing(grid.dimension()) : slab,
                 interleaved(output.of(run, p)));
    }
    if (is_confined(run.problem(), populations[p])) {
      std::vector<std::uint8_t> flags;
      for_each_node(grid.owned(), [&](const Index& node) {
        flags.push_back(run.density(p).volume(node) > 0 ? 0 : hidden_point);
      });
      file.write_bytes(group + blanking, slab, flags);
    }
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
      text += xdmf_grid(problem, population, snapshot_name(i));
    text += "   </Grid>\n";
  }
  return text + "  </Grid>\n </Domain>\n</Xdmf>\n";
}

}  // namespace fpk
