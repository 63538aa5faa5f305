#pragma once

#include <string>
#include <vector>

#include "casefile/formula.hpp"
#include "fpk/model/problem.hpp"

/// The keys that shape a grid: `axes`, `grid`, `spacing`, `cells` and the boundaries.
namespace fpk::grid_keys {

std::vector<std::string> names(const AxisNames& axes);
/// For axes of any name.
bool contains(const std::string& key);

/// The names that the key `axes` gives, or the usual ones.
AxisNames axes_in(const Section& top);
/// Spells the axis within each key as its name is spelt.
void spell_axes(const AxisNames& axes, Section& section);

/// Sets the gradings that `section` names, the more specific keys last.
void set_gradings(const Section& section, const Scope& scope, Box& box);

/// Sets the cells, if `section` has `spacing` or `cells`, and returns whether it has.
bool set_cells(const Section& section, const Scope& scope, Box& box);

/// Sets the sides that `section` names, the more specific keys last.
void set_sides(const Section& section, Population& population);

/// Refuses a key for an axis of another name, or past `dimension`.
void check_axes(const Section& section, const AxisNames& axes, int dimension);

/// Removes from `section` the keys that `flag` overrides.
void give_way(Section& section, const Entry& flag);

/// Replaces the cells and boundaries of `section` by those that describe `box`.
void describe(const Box& box, Section& section);
/// The same for the boundaries alone.
void describe_sides(const Box& box, Section& section);

bool names_sides(const Section& section);

}  // namespace fpk::grid_keys
