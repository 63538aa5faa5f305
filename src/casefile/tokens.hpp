#pragma once

#include <string>
#include <vector>

#include "casefile/document.hpp"

/// The grammar of formulas.
namespace fpk::formula {

using Tokens = std::vector<std::string>;

inline constexpr int deepest = 100;

bool is_name(const std::string& token);

/// Numbers, names and operators, with `**`, `and`, `or` and the letter pi in their plain spellings.
Tokens tokens_of(const std::string& text);

/// Refuses the notation of NumPy, Python, MATLAB and C, and shows how to write it here.
void check_notation(const Entry& entry, const Tokens& tokens);

/// Turns each `not` into a comparison with 0. As in Python, it takes all up to the next `and` or
/// `or`.
Tokens without_not(const Entry& entry, Tokens tokens);

/// Refuses common slips, each with its own advice.
void check_syntax(const Entry& entry, const Tokens& tokens);

}  // namespace fpk::formula
