#include "io/snapshot.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "io/hdf5_writer.hpp"
#include "parallel/session.hpp"
#include "solver/solution.hpp"

namespace fpk {
namespace {

/// ParaView draws no cell beside a point that has this flag in an array of this name.
constexpr const char* blanking = "vtkGhostType";
constexpr std::uint8_t hidden_point = 2;

constexpr const char* doubles = R"(NumberType="Float" Precision="8")";

/// Equal cells take an origin and a spacing, and others the positions along each axis.
std::string xdmf_geometry(const Box& box, const std::string& group) {
  const auto item = [](const char* format, int count, const std::string& content) {
    return fmt::format("      <DataItem Format=\"{}\" {} Dimensions=\"{}\">{}</DataItem>\n", format,
                       doubles, count, content);
  };
  std::array<double, 3> origin{};
  std::array<double, 3> spacing{1, 1, 1};
  std::string items;
  for (int a = 0; a < box.dimension(); ++a) {
    origin[2 - a] = box.axes[a].lower;
    spacing[2 - a] = box.axes[a].spacing();
    items += item("HDF", box.axes[a].nodes(), group + box.names[a]);
  }
  for (int a = box.dimension(); a < 3; ++a) items += item("XML", 1, "0");
  if (box.is_uniform())
    items = item("XML", 3, fmt::format("{}", fmt::join(origin, " "))) +
            item("XML", 3, fmt::format("{}", fmt::join(spacing, " ")));
  return fmt::format("     <Geometry GeometryType=\"{}\">\n{}     </Geometry>\n",
                     box.is_uniform() ? "ORIGIN_DXDYDZ" : "VXVYVZ", items);
}

struct Attribute {
  std::string name;
  int components = 1;
  const char* type = doubles;
};

/// ParaView reads lines and planes properly only as 3D meshes that are one node thick. The names of
/// populations and axes are identifiers, so they need no escaping.
std::string xdmf_grid(const std::string& title, const Box& box, const std::string& group,
                      const std::vector<Attribute>& attributes) {
  std::array<int, 3> nodes{1, 1, 1};
  for (int a = 0; a < box.dimension(); ++a) nodes[2 - a] = box.axes[a].nodes();
  const std::string shape = fmt::format("{}", fmt::join(nodes, " "));
  std::string text = fmt::format(
      R"(    <Grid Name="{}" GridType="Uniform">
     <Topology TopologyType="{}" Dimensions="{}"/>
{})",
      title, box.is_uniform() ? "3DCoRectMesh" : "3DRectMesh", shape, xdmf_geometry(box, group));
  for (const auto& [name, components, type] : attributes) {
    text += fmt::format(
        R"(     <Attribute Name="{0}" AttributeType="{1}" Center="Node">
      <DataItem Format="HDF" {4} Dimensions="{2}">{3}{0}</DataItem>
     </Attribute>
)",
        name, components > 1 ? "Vector" : "Scalar",
        components > 1 ? fmt::format("{} {}", shape, components) : shape, group, type);
  }
  return text + "    </Grid>\n";
}

/// Above three axes, ParaView gets the marginals.
std::string xdmf_grids(const Problem& problem, const Population& population,
                       const std::string& file) {
  const Box& box = population.box;
  const std::string group = fmt::format("{}:/{}/", file, population.name);
  std::string text;
  for (const Plane& plane : marginal_planes(box)) {
    const auto [a, b] = plane;
    const std::string name = marginal_name(box, plane);
    text += xdmf_grid(population.name + "." + name,
                      {{box.axes[a], box.axes[b]}, {box.names[a], box.names[b]}}, group, {{name}});
  }
  if (!text.empty()) return text;
  std::vector<Attribute> attributes;
  for (const FieldOutput& output : field_outputs(problem, population))
    attributes.push_back({output.name, output.components(population)});
  if (is_confined(problem, population))
    attributes.push_back({blanking, 1, R"(NumberType="UChar" Precision="1")"});
  return xdmf_grid(population.name, box, group, attributes);
}

std::vector<std::uint8_t> blanking_of(const Field& density) {
  std::vector<std::uint8_t> flags;
  for_each_node(density.grid().owned(), [&](const Index& node) {
    flags.push_back(density.volume(node) > 0 ? 0 : hidden_point);
  });
  return flags;
}

/// The ranks along one edge of the grid have the positions of an axis between them.
hdf5::Slab line_of(const Grid& grid, int axis) {
  const auto size = [](int count) { return static_cast<std::uint64_t>(count); };
  Index corner = grid.owned().begin;
  const int first = std::exchange(corner[axis], 0);
  return {{size(grid.axis(axis).nodes())},
          {size(first)},
          {size(corner == Index{} ? grid.owned().extent(axis) : 0)}};
}

}  // namespace

std::string snapshot_name(std::size_t number) { return fmt::format("snapshot-{:06}.h5", number); }

void write_snapshot(const files::Path& path, Solution& solution) {
  const Problem& problem = solution.problem();
  std::vector<hdf5::Writer::Dataset> datasets;
  std::vector<std::function<void(hdf5::Writer&)>> contents;
  std::vector<hdf5::Writer::Attribute> attributes{{"/", "format_version", format_version},
                                                  {"/", "time", solution.time()}};
  for (const Population& population : problem.populations) {
    const int p = population.density.index;
    const std::string group = "/" + population.name + "/";
    const Field& density = solution.density(p);
    const Grid& grid = density.grid();
    const hdf5::Slab slab = hdf5::Slab::of(grid);
    for (const FieldOutput& output : field_outputs(problem, population)) {
      datasets.push_back(
          {group + output.name, output.is_vector ? slab.with_trailing(grid.dimension()) : slab});
      contents.emplace_back([&solution, output, p](hdf5::Writer& file) {
        file.write(interleaved(output.of(solution, p)));
      });
    }
    if (is_confined(problem, population)) {
      datasets.push_back({group + blanking, slab, true});
      contents.emplace_back([&density](hdf5::Writer& file) { file.write(blanking_of(density)); });
    }
    for (auto& [plane, marginal] : solution.marginals(p)) {
      const hdf5::Shape shape{slab.shape[grid.dimension() - 1 - plane[1]],
                              slab.shape[grid.dimension() - 1 - plane[0]]};
      datasets.push_back({group + marginal_name(population.box, plane),
                          {shape, {0, 0}, is_root() ? shape : hdf5::Shape{0, 0}}});
      contents.emplace_back(
          [values = std::move(marginal)](hdf5::Writer& file) { file.write(values); });
    }
    for (int a = 0; a < grid.dimension(); ++a) {
      const hdf5::Slab line = line_of(grid, a);
      const std::string name = group + population.box.names[a];
      datasets.push_back({name, line});
      attributes.push_back({name, "axis", a});
      attributes.push_back({name, "periodic", grid.axis(a).periodic() ? 1 : 0});
      contents.emplace_back([&axis = grid.axis(a), line](hdf5::Writer& file) {
        std::vector<double> positions;
        while (positions.size() < line.count[0])
          positions.push_back(axis.coordinate(static_cast<int>(line.start[0] + positions.size())));
        file.write(positions);
      });
    }
  }
  hdf5::Writer file(path, std::move(datasets), attributes);
  for (const auto& write : contents) write(file);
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
      text += xdmf_grids(problem, population, snapshot_name(i));
    text += "   </Grid>\n";
  }
  return text + "  </Grid>\n </Domain>\n</Xdmf>\n";
}

}  // namespace fpk
