#include "solver/outputs.hpp"

#include "model/analysis.hpp"
#include "solver/solution.hpp"

#include <fmt/format.h>

namespace fpk {
namespace {

using Fields = std::span<const Field>;

constexpr std::array diagnostic_table = std::to_array<Diagnostic>({
    {"mass", 1, [](const Statistics& found) { return found.mass; }},
    {"absorbed", 1, [](const Statistics& found) { return found.absorbed; }},
    {"mean_{0}", 1, [](const Statistics& found) { return found.mean[0]; }},
    {"mean_{1}", 2, [](const Statistics& found) { return found.mean[1]; }},
    {"mean_{2}", 3, [](const Statistics& found) { return found.mean[2]; }},
    {"mean_{3}", 4, [](const Statistics& found) { return found.mean[3]; }},
    {"mean_{4}", 5, [](const Statistics& found) { return found.mean[4]; }},
    {"mean_{5}", 6, [](const Statistics& found) { return found.mean[5]; }},
    {"variance", 1, [](const Statistics& found) { return found.variance; }},
    {"minimum", 1, [](const Statistics& found) { return found.minimum; }},
    {"maximum", 1, [](const Statistics& found) { return found.maximum; }},
});

constexpr std::array figure_table = std::to_array<Figure>({
    {"mass", [](const Result::Population& found) { return found.statistics.mass; }},
    {"absorbed", [](const Result::Population& found) { return found.statistics.absorbed; }},
    {"cost", [](const Result::Population& found) { return found.cost; }},
    {"exploitability", [](const Result::Population& found) { return found.exploitability; }},
    {"error_estimate", [](const Result::Population& found) { return found.error_estimate; }},
    {"decay_rate", [](const Result::Population& found) { return found.decay_rate; }},
    {"ergodic_cost", [](const Result::Population& found) { return found.ergodic_cost; }},
    {"born", [](const Result::Population& found) { return found.born; }},
    {"died", [](const Result::Population& found) { return found.died; }},
    {"switched", [](const Result::Population& found) { return found.switched; }},
});

}  // namespace

std::vector<FieldOutput> field_outputs(const Problem& problem, const Population& population) {
  if (population.only_marginals) return {};
  std::vector<FieldOutput> found{
      {"density", false, [](Solution& run, int p) { return Fields(&run.cell_means(p), 1); }}};
  if (population.smoothing > 0)
    found.push_back({"smoothed_density", false,
                     [](Solution& run, int p) { return Fields(&run.as_read(p), 1); }});
  if (population.plays()) {
    found.push_back({"value", false, [](Solution& run, int p) { return run.value(p); }});
    if (population.controls.empty())
      found.push_back({"control", true, [](Solution& run, int p) { return run.control(p); }});
  }
  for (std::size_t j = 0; j < population.controls.size(); ++j)
    found.push_back({"control_" + population.controls[j].name, false,
                     [j](Solution& run, int p) { return run.control(p).subspan(j, 1); }});
  if (is_confined(problem, population) || !population.box.is_uniform())
    found.push_back(
        {"volume", false, [](Solution& run, int p) { return Fields(&run.volumes(p), 1); }});
  for (const auto& entry : population.outputs) {
    if (entry.second)
      found.push_back({entry.first, false, [name = entry.first](Solution& run, int p) {
                         return Fields(&run.output(p, name), 1);
                       }});
  }
  return found;
}

std::string marginal_name(const Box& box, const Plane& plane) {
  return fmt::format("marginal_{}_{}", box.names[plane[0]], box.names[plane[1]]);
}

std::vector<double> interleaved(std::span<const Field> components) {
  const Block& owned = components[0].grid().owned();
  std::vector<double> values(owned.size() * components.size());
  if (components.size() == 1) {
    components[0].store(values);
    return values;
  }
  auto next = values.begin();
  for_each_node(owned, [&](const Index& node) {
    for (const Field& field : components) *next++ = field[node];
  });
  return values;
}

std::string Diagnostic::name(const Problem& problem) const {
  const AxisNames& axes = names_of_axes(problem);
  return fmt::format(fmt::runtime(pattern), axes[0], axes[1], axes[2], axes[3], axes[4], axes[5]);
}

std::vector<Diagnostic> diagnostic_columns(const Problem& problem) {
  std::vector columns(diagnostic_table.begin(), diagnostic_table.end());
  std::erase_if(columns, [&](const Diagnostic& each) {
    return each.dimension > std::max(spatial_axes, dimension_of(problem));
  });
  return columns;
}

std::span<const Figure> figures() { return figure_table; }

}  // namespace fpk
