#include "casefile/grid_keys.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>

#include "casefile/values.hpp"

namespace fpk::grid_keys {
namespace {

std::string axis_key(int axis) { return fmt::format("boundary.{}", axis_names[axis]); }
std::string side_key(int axis, int side) {
  return fmt::format("{}.{}", axis_key(axis), side_names[side]);
}

}  // namespace

const std::vector<std::string>& names() {
  static const std::vector<std::string> all = [] {
    std::vector<std::string> keys{"spacing", "cells", "boundary"};
    for (int a = 0; a < 3; ++a)
      keys.insert(keys.end(), {axis_key(a), side_key(a, 0), side_key(a, 1)});
    return keys;
  }();
  return all;
}

bool contains(const std::string& key) {
  return std::count(names().begin(), names().end(), key) > 0;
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

void set_sides(const Section& section, Box& box) {
  const std::vector<std::string> kinds(boundary_names.begin(), boundary_names.end());
  for (int a = 0; a < box.dimension(); ++a) {
    for (int side = 0; side < 2; ++side) {
      for (const std::string& key : {std::string("boundary"), axis_key(a), side_key(a, side)}) {
        const Entry* entry = section.find(key);
        if (entry != nullptr)
          box.axes[a].sides[side] = static_cast<Boundary>(values::choice(*entry, kinds));
      }
    }
  }
}

void check_axes(const Section& section, int dimension) {
  for (const Entry& entry : section.entries) {
    for (int a = dimension; a < 3; ++a) {
      if (!entry.key.starts_with(axis_key(a))) continue;
      entry.refuse(
          fmt::format("is for an axis that a {}-dimensional box lacks; remove it", dimension));
    }
  }
}

void give_way(Section& section, const Entry& flag) {
  if (flag.key.starts_with("boundary") || flag.key == "domain") {
    section.erase(flag.key);
  } else if (contains(flag.key)) {
    section.erase("spacing");
    section.erase("cells");
  }
}

void describe(const Box& box, Section& section) {
  for (const std::string& key : names()) section.erase(key);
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
        section.set({side_key(a, side), name(box.axes[a].sides[side])});
    }
  }
}

}  // namespace fpk::grid_keys
