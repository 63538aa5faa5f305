#pragma once

#include <span>

#include "fpk/model/coefficient.hpp"

namespace mu {
class ParserBase;
class Parser;
}  // namespace mu

namespace fpk {

/// Runs a parser's byte code a row of nodes at a time. Each operation is then a vector loop, where
/// muParser itself would interpret the whole formula anew at every node. `variables` are the
/// addresses that the parser knows, in the order of the inputs. The result outlives both.
Coefficient::RowFunction row_program(const mu::ParserBase& parser,
                                     std::span<const double> variables,
                                     std::span<const Coefficient::RowFunction> supplied);
/// For comparisons joined by && and ||, a function that is positive where the formula holds and
/// negative where it fails, and is as continuous as what they compare. Otherwise it is empty.
Coefficient::RowFunction margin_program(const mu::ParserBase& parser,
                                        std::span<const double> variables,
                                        std::span<const Coefficient::RowFunction> supplied);

/// The function whose first argument picks one of the `supplied`, which gets the rest.
inline constexpr const char* call_by_number = "_call";
void define_call_by_number(mu::Parser& parser);

}  // namespace fpk
