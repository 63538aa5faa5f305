#pragma once

#include <string>
#include <vector>

#include "casefile/formula.hpp"

/// The keys that shape a grid: `spacing`, `cells` and the boundaries.
namespace fpk::grid_keys {

const std::vector<std::string>& names();
bool contains(const std::string& key);

/// Sets the cells, if `section` has `spacing` or `cells`, and returns whether it has.
bool set_cells(const Section& section, const Scope& scope, Box& box);

/// Sets the sides that `section` names, the more specific keys last.
void set_sides(const Section& section, Box& box);

/// Refuses a key for an axis past `dimension`.
void check_axes(const Section& section, int dimension);

/// Removes from `section` the keys that `flag` overrides.
void give_way(Section& section, const Entry& flag);

/// Replaces the grid keys of `section` by those that describe `box`.
void describe(const Box& box, Section& section);
/// The same for the boundaries alone.
void describe_sides(const Box& box, Section& section);

bool names_sides(const Section& section);

}  // namespace fpk::grid_keys
