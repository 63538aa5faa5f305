#include "solver/outputs.hpp"

#include "solver/run.hpp"

namespace fpk {
namespace {

using Fields = std::span<const Field>;

bool always(const Population& /*population*/) { return true; }
bool smoothed(const Population& population) { return population.smoothing > 0; }
bool plays(const Population& population) { return population.plays(); }

constexpr std::array field_table = std::to_array<FieldOutput>({
    {"density", always, false, [](Run& run, int p) { return Fields(&run.density(p), 1); }},
    {"smoothed_density", smoothed, false,
     [](Run& run, int p) { return Fields(&run.as_read(p), 1); }},
    {"value", plays, false, [](Run& run, int p) { return run.player(p).value_at(run.level()); }},
    {"control", plays, true, [](Run& run, int p) { return run.player(p).control_at(run.level()); }},
});

constexpr std::array diagnostic_table = std::to_array<Diagnostic>({
    {"mass", 1, [](const Statistics& found) { return found.mass; }},
    {"absorbed", 1, [](const Statistics& found) { return found.absorbed; }},
    {"mean_x", 1, [](const Statistics& found) { return found.mean[0]; }},
    {"mean_y", 2, [](const Statistics& found) { return found.mean[1]; }},
    {"mean_z", 3, [](const Statistics& found) { return found.mean[2]; }},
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
});

}  // namespace

std::vector<const FieldOutput*> field_outputs(const Population& population) {
  std::vector<const FieldOutput*> found;
  for (const FieldOutput& output : field_table) {
    if (output.applies(population)) found.push_back(&output);
  }
  return found;
}

std::vector<double> interleaved(std::span<const Field> components) {
  const Block& owned = components[0].grid().owned();
  std::vector<double> values(owned.size() * components.size());
  auto next = values.begin();
  for_each_node(owned, [&](const Index& node) {
    for (const Field& field : components) *next++ = field[node];
  });
  return values;
}

std::span<const Diagnostic> diagnostics() { return diagnostic_table; }
std::span<const Figure> figures() { return figure_table; }

}  // namespace fpk
