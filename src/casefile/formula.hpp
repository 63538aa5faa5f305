#pragma once

#include <map>
#include <string>
#include <vector>

#include "casefile/document.hpp"
#include "expression/graph.hpp"
#include "io/tables.hpp"

namespace fpk {

/// The names that a formula may use, beyond pi and the functions.
struct Scope {
  std::map<std::string, double> constants;
  std::map<std::string, Input> inputs;
  std::map<std::string, std::string> definitions;  ///< Each stands for its text. None is circular.
  AxisNames axes = Box().names;
  /// If not zero, r is the length of that many coordinates.
  int radius_axes = 0;
  /// What a caller supplies that text cannot hold: functions that a formula may call, and arrays
  /// that `initial-file` may name.
  std::map<std::string, Coefficient::RowFunction> functions;
  std::map<std::string, Array> arrays;
  /// Those constants that are made from others, as nodes of one graph.
  std::map<std::string, int> derived;
  Graph derivations;
};

namespace formula {

inline constexpr std::size_t longest = 4000;

/// Whether a name is that of the time, pi or a function.
bool is_reserved(const std::string& name);

/// The names in a formula, without those of functions.
std::vector<std::string> names_in(const std::string& text);

/// Compiles an entry's value. Throws `InputError`, with the entry's origin, for anything that is
/// wrong or could be misread.
Coefficient compile(const Entry& entry, const Scope& scope);

/// The names that are left in a formula once its definitions are written out.
std::vector<std::string> names_in(const Entry& entry, const Scope& scope);

}  // namespace formula
}  // namespace fpk
