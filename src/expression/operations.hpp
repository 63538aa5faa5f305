#pragma once

#include <span>
#include <string_view>

#include "fpk/model/coefficient.hpp"

namespace fpk {

/// An operator or a function of formulas, on rows of numbers.
struct Operation {
  /// Where its value changes suddenly.
  enum class Switch {
    nowhere,
    at_equality,  ///< It jumps where its two operands are equal.
    at_zero,      ///< It jumps where its first operand is zero.
    repeatedly,   ///< It has a staircase of jumps.
    near_zero,    ///< It is smooth, but does all its changing near zero.
    at_underflow  ///< It is smooth, and as good as zero below some argument.
  };

  std::string_view name;
  int arity;
  Switch switches;
  /// Its inputs stand for the operands.
  Coefficient rows;
  /// For two operands: the same with one of them, 0 or 1, held at a constant.
  Coefficient (*with_constant)(int operand, double value) = nullptr;

  bool jumps() const {
    return switches == Switch::at_equality || switches == Switch::at_zero ||
           switches == Switch::repeatedly;
  }
};

/// Those with names that start with a letter are functions. NaN passes through all of those. It
/// fails every comparison but !=, and counts as true in a condition.
std::span<const Operation> operations();

/// Null if there is none of that name and arity.
const Operation* find_operation(std::string_view name, int arity);

}  // namespace fpk
