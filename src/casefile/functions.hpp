#pragma once

#include <string>

namespace mu {
class Parser;
}

/// The functions that formulas may call.
namespace fpk::formula {

/// Takes muParser's constants away, and gives it the functions that it lacks.
void define_functions(mu::Parser& parser);

bool is_function(const std::string& name);

/// "; write ..." for an unknown function. It offers only what has the same meaning, since a name
/// that merely looks alike would give a wrong result.
std::string advice_on_function(const std::string& name);

}  // namespace fpk::formula
