#pragma once

#include "casefile/case.hpp"

/// What the section of a population says.
namespace fpk::population_keys {

std::vector<std::string> names(const AxisNames& axes);

/// Gives the population its own box, or else that of the top level. `overrides` win over both.
void set_box(const Section& own, const Section& top, const Section& overrides, const Scope& scope,
             Population& population);

/// The population's own, or else that of the top level, if any.
const Entry* domain_of(const Section& population, const Section& top);

/// Whether the user has given its cells.
bool has_grid(const Section& own, const Section& top);

/// The controls that it declares, in their order.
std::vector<std::string> control_names(const Section& section);
/// A scope in which the names of its controls stand for its own.
Scope scope_of(const Population& population, Scope scope);

/// Sets all but the name and the box. Relative paths start from `folder`, and are made absolute.
void fill(Section& section, const std::filesystem::path& folder, Population& population,
          Case& built);

}  // namespace fpk::population_keys
