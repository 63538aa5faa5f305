#include "casefile/grid_keys.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>

#include "casefile/values.hpp"
#include "io/text.hpp"
#include "model/validation.hpp"

namespace fpk::grid_keys {
namespace {

std::string axis_key(const char* kind, const AxisNames& axes, int a) {
  return fmt::format("{}.{}", kind, axes[a]);
}
std::string side_key(const AxisNames& axes, int a, int side) {
  return fmt::format("boundary.{}.{}", axes[a], side_names[side]);
}

std::string kind_of(const std::string& key) { return key.substr(0, key.find('.')); }

Grading grading_of(const Entry& entry, Scope scope) {
  const std::string word = text::lowered(entry.value);
  if (word == "uniform") return Grading::uniform();
  if (word == "auto") return Grading::automatic();
  if (word == "log") return Grading::logarithmic();
  const Input s = input::x;
  scope.constants.erase("s");
  scope.definitions.erase("s");
  scope.inputs = {{"s", s}};
  if (std::ranges::count(formula::names_in(entry, scope), "s") == 0)
    entry.refuse(
        fmt::format("must be auto, uniform, log, or a rising formula of s such as s^2, not {}",
                    text::cited(entry.value)));
  const auto rising = [formula = formula::compile(entry, scope)](double at) {
    const double* row = &at;
    double value = 0;
    formula.evaluate(&row, &value, 1);
    return value;
  };
  return Grading(rising, entry.value);
}

}  // namespace

std::vector<std::string> names(const AxisNames& axes) {
  std::vector<std::string> keys{"spacing", "cells", "grid", "boundary"};
  for (int a = 0; a < max_axes && !axes[a].empty(); ++a) {
    keys.insert(keys.end(), {axis_key("grid", axes, a), axis_key("boundary", axes, a),
                             side_key(axes, a, 0), side_key(axes, a, 1)});
  }
  return keys;
}

bool contains(const std::string& key) {
  return key == "spacing" || key == "cells" || kind_of(key) == "grid" || kind_of(key) == "boundary";
}

AxisNames axes_in(const Section& top) {
  AxisNames axes = Box().names;
  const Entry* entry = top.find("axes");
  if (entry == nullptr) return axes;
  const std::vector<std::string> given = values::words(*entry);
  if (given.empty() || given.size() > axes.size())
    entry->refuse(fmt::format("has {} names; give one for each of 1 to 6 axes", given.size()));
  axes = {};
  std::ranges::copy(given, axes.begin());
  for (std::size_t a = 0; a < given.size(); ++a) {
    const std::string& name = given[a];
    if (!is_identifier(name) || formula::is_reserved(name))
      entry->refuse(fmt::format("has {}, which cannot be the name of a coordinate; rename it",
                                text::cited(name)));
    if (std::ranges::count(axes, as_key(name), as_key) > 1)
      entry->refuse(fmt::format("has {} twice, and keys ignore its case; rename one", name));
  }
  return axes;
}

void spell_axes(const AxisNames& axes, Section& section) {
  for (Entry& entry : section.entries) {
    const std::string kind = kind_of(entry.key);
    if (kind == entry.key || !(contains(kind) || kind == "drift" || kind == "volatility")) continue;
    const std::string typed = kind_of(entry.key.substr(kind.size() + 1));
    if (const auto* axis = std::ranges::find(axes, as_key(typed), as_key); axis != axes.end())
      entry.key.replace(kind.size() + 1, typed.size(), *axis);
  }
}

void set_gradings(const Section& section, const Scope& scope, Box& box) {
  for (int a = 0; a < box.dimension(); ++a) {
    for (const std::string& key : {std::string("grid"), axis_key("grid", box.names, a)}) {
      if (const Entry* entry = section.find(key)) box.axes[a].grid = grading_of(*entry, scope);
    }
  }
}

bool set_cells(const Section& section, const Scope& scope, Box& box) {
  const Entry* spacing = section.find("spacing");
  const Entry* cells = section.find("cells");
  if (spacing != nullptr && cells != nullptr)
    cells->refuse("and spacing both set the grid; keep one");
  const Entry* entry = spacing != nullptr ? spacing : cells;
  if (entry == nullptr) return false;
  const std::vector<double> given = values::list(*entry, scope, entry == cells);
  if (given.size() != 1 && given.size() != box.axes.size()) {
    entry->refuse(fmt::format("has {} values for a {}-dimensional box; give one, or one per axis",
                              given.size(), box.dimension()));
  }
  for (std::size_t a = 0; a < box.axes.size(); ++a) {
    Axis& axis = box.axes[a];
    const double value = given[given.size() == 1 ? 0 : a];
    if (entry == cells) {
      if (value < 2 || value != std::floor(value))
        entry->refuse(fmt::format("must be a whole number from 2 up, not {}", value));
      axis.cells = static_cast<int>(std::min(value, 2e9));
      continue;
    }
    if (axis.endless != std::array{false, false} || std::isinf(axis.upper - axis.lower))
      entry->refuse(fmt::format(
          "cannot go with the side without end along {}; give cells in its place, or neither",
          box.names[a]));
    if (!axis.grid.is_uniform() || axis.grid.is_automatic())
      entry->refuse(fmt::format(
          "cannot go with the unequal cells along {}; give cells in its place", box.names[a]));
    if (value <= 0 || value >= axis.upper - axis.lower) {
      entry->refuse(fmt::format("must be positive and less than the box ({:g}), not {}",
                                axis.upper - axis.lower, value));
    }
    Box line{{axis}};
    line.set_spacing(value);
    axis = line.axes[0];
  }
  return true;
}

void set_sides(const Section& section, Population& population) {
  Box& box = population.box;
  const std::vector<std::string> kinds(boundary_names.begin(), boundary_names.end());
  for (int a = 0; a < box.dimension(); ++a) {
    for (int side = 0; side < 2; ++side) {
      for (const std::string& key : {std::string("boundary"), axis_key("boundary", box.names, a),
                                     side_key(box.names, a, side)}) {
        const Entry* entry = section.find(key);
        if (entry == nullptr) continue;
        box.axes[a].sides[side] = static_cast<Boundary>(values::choice(*entry, kinds));
        population.assumed_walls[a][side] = false;
      }
    }
  }
}

void check_axes(const Section& section, const AxisNames& axes, int dimension) {
  const std::vector<std::string> known = names(axes);
  for (const Entry& entry : section.entries) {
    if (!contains(entry.key)) continue;
    if (std::ranges::count(known, entry.key) == 0)
      entry.refuse("is not a key" + text::suggestion(entry.key, known));
    const std::string axis = kind_of(entry.key.substr(entry.key.find('.') + 1));
    if (std::count(axes.begin(), axes.begin() + dimension, axis) == 0 && axis != entry.key)
      entry.refuse(
          fmt::format("is for an axis that a {}-dimensional box lacks; remove it", dimension));
  }
}

void give_way(Section& section, const Entry& flag) {
  if (kind_of(flag.key) == "boundary" || kind_of(flag.key) == "grid" || flag.key == "domain") {
    section.erase(flag.key);
  } else if (contains(flag.key)) {
    section.erase("spacing");
    section.erase("cells");
  }
}

void describe(const Box& box, Section& section) {
  section.erase("spacing");
  std::vector<int> cells;
  cells.reserve(box.axes.size());
  for (const Axis& axis : box.axes) cells.push_back(axis.cells);
  if (std::equal(cells.begin() + 1, cells.end(), cells.begin())) cells.resize(1);
  section.set({"cells", fmt::format("{}", fmt::join(cells, " "))});
  describe_sides(box, section);
}

bool names_sides(const Section& section) {
  return std::ranges::any_of(section.entries,
                             [](const Entry& entry) { return entry.key.starts_with("boundary"); });
}

void describe_sides(const Box& box, Section& section) {
  section.erase("boundary");
  const auto name = [](Boundary boundary) { return boundary_names[static_cast<int>(boundary)]; };
  const Boundary common = box.axes[0].sides[0];
  section.set({"boundary", name(common)});
  for (int a = 0; a < box.dimension(); ++a) {
    for (int side = 0; side < 2; ++side) {
      if (box.axes[a].sides[side] != common)
        section.set({side_key(box.names, a, side), name(box.axes[a].sides[side])});
    }
  }
}

}  // namespace fpk::grid_keys
