#pragma once

#include <optional>
#include <string>
#include <vector>

#include "expression/graph.hpp"

/// The functions that formulas may call.
namespace fpk::formula {

/// Adds a call to a graph. Empty if the function does not take so many arguments.
std::optional<int> apply_function(Graph& graph, const std::string& name,
                                  const std::vector<int>& arguments);

bool is_function(const std::string& name);

/// "; write ..." for an unknown function. It offers only what has the same meaning, since a name
/// that merely looks alike would give a wrong result.
std::string advice_on_function(const std::string& name);

}  // namespace fpk::formula
