#pragma once

#include <string>
#include <vector>

#include "solver/observer.hpp"

namespace fpk {

/// The lines that tell the user how a problem was understood, and how it will be solved.
std::vector<std::string> echo(const Plan& plan, const std::string& solver);

}  // namespace fpk
