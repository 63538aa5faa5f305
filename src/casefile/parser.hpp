#pragma once

#include "casefile/formula.hpp"
#include "casefile/tokens.hpp"
#include "expression/expression.hpp"

namespace fpk::formula {

/// The tokens must have passed `check_syntax`, and have no definition and no `not` left. Throws
/// `InputError` with the entry's origin. From the loosest, the grammar is
///
///     a ? b : c    ||    &&    comparisons    + -    * /    a sign    ^
///
/// where ?: and ^ group from the right, and an exponent may have a sign.
Expression parse(const Entry& entry, const Tokens& tokens, const Scope& scope);

}  // namespace fpk::formula
