#pragma once

#include "casefile/formula.hpp"
#include "support.hpp"

namespace fpk::test {

/// A formula of x, y, z and t, which may call `f`.
inline Coefficient formula_of(const std::string& text, Coefficient::RowFunction f = {}) {
  Scope scope;
  scope.inputs = {{"x", input::x}, {"y", input::y}, {"z", input::z}, {"t", input::t}};
  if (f) scope.functions["f"] = std::move(f);
  Entry entry;
  entry.value = text;
  return formula::compile(entry, scope);
}

/// Of a function of x and y.
inline double value_at(const Coefficient& function, double x, double y = 0) {
  std::vector<const double*> inputs;
  for (const Input& input : function.inputs()) inputs.push_back(input == input::y ? &y : &x);
  double value = 0;
  function.evaluate(inputs.data(), &value, 1);
  return value;
}

}  // namespace fpk::test
