#include "casefile/sudden_changes.hpp"

#include <fmt/format.h>

#include "grid/shape.hpp"
#include "model/landmarks.hpp"

namespace fpk {
namespace {

/// Where the lines along an axis cross the others, as parts of them.
constexpr std::array<Point, 3> crossings{
    {{0.531, 0.473, 0.512}, {0.174, 0.811, 0.293}, {0.883, 0.237, 0.771}}};

bool changes_in_time(const Section& section, const Entry& entry, const Scope& scope) {
  if (section.kind == "population") {
    const std::optional<TermKey> term = TermKey::parse(entry.key, scope.axes);
    return term && term->kind->role != Role::output;
  }
  return section.kind == "moment"
             ? entry.key == "of"
             : section.kind == "exit" && (entry.key == "where" || entry.key == "density");
}

/// A function of position along one line, with the distance from the lower side in place of the
/// time.
Coefficient along_line(const Coefficient& function, const Box& box, int axis, const Point& crossing,
                       double time) {
  const auto rows = [&, axis, time](const double* const* distances, double* out, int count) {
    std::vector<std::vector<double>> values;
    std::vector<const double*> inputs;
    for (const Input& input : function.inputs()) {
      std::vector<double>& row = values.emplace_back(count, time);
      inputs.push_back(row.data());
      if (input == input::t) continue;
      const Axis& line = box.axes[input.index];
      for (int i = 0; i < count; ++i)
        row[i] =
            line.lower + (input.index == axis ? distances[0][i]
                                              : crossing[input.index] * (line.upper - line.lower));
    }
    function.evaluate(inputs.data(), out, count);
  };
  return Coefficient::from_rows(rows, {input::t});
}

}  // namespace

std::vector<double> switch_times(const Document& document, const Scope& scope, double end) {
  std::vector<double> times;
  for (const Section& section : document.sections) {
    for (const Entry& entry : section.entries) {
      if (!changes_in_time(section, entry, scope) ||
          std::ranges::count(formula::names_in(entry, scope), "t") == 0)
        continue;
      for (const Coefficient& trigger : formula::triggers(entry, scope, true)) {
        if (trigger.inputs() == std::vector{input::t})
          std::ranges::copy(sign_changes(trigger, end), std::back_inserter(times));
      }
    }
  }
  return times;
}

/// Two edges come close near any corner, so they must do so on more than one line.
std::optional<std::string> thin_feature(const Entry& condition, const Scope& scope, const Box& box,
                                        double end) {
  const std::string start =
      (condition.origin.empty() ? "--" : condition.origin + ": ") + condition.key;
  if (condition.value.find("!=") != std::string::npos && condition.key == "domain")
    return start +
           " has !=, but a wall without thickness is missed; give it one, as in abs(x) > 0.001";
  const std::vector<Coefficient> triggers = formula::triggers(condition, scope, false);
  for (int a = 0; a < box.dimension(); ++a) {
    const Axis& axis = box.axes[a];
    const double length = axis.upper - axis.lower;
    const auto finest = [&](double distance) {
      const int node = static_cast<int>(axis.index(axis.lower + distance));
      return Shape::finest(box, a) * gap_after(axis, node) * axis.spacing();
    };
    int lines = 0;
    for (const Point& crossing : crossings) {
      std::vector<double> edges;
      for (const Coefficient& trigger : triggers) {
        if (reads(trigger, input::coordinate(a)))
          std::ranges::copy(
              sign_changes(along_line(trigger, box, a, crossing, crossing[0] * end), length),
              std::back_inserter(edges));
      }
      std::ranges::sort(edges);
      const auto close = std::ranges::adjacent_find(edges, [&](double one, double other) {
        return other - one > 1e-13 * length && other - one < finest(one);
      });
      if (close == edges.end() || ++lines < 2) continue;
      return fmt::format(
          "{} has a wall or a door that is {:.2g} wide, near {} = {:.6g}. Below {:.2g} this grid "
          "may miss it; widen it, or use more cells",
          start, close[1] - close[0], box.names[a], axis.lower + *close, finest(*close));
    }
  }
  return {};
}

}  // namespace fpk
