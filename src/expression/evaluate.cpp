#include "expression/evaluate.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace fpk {

std::optional<std::string> try_evaluating(const Coefficient& coefficient,
                                          const double* const* inputs, double* out, int count) {
  try {
    coefficient.evaluate(inputs, out, count);
    return {};
  } catch (const std::bad_alloc&) {
    throw;
  } catch (const std::exception& error) {
    std::fill_n(out, count, NAN);
    return error.what();
  }
}

std::vector<double> values_at(const Coefficient& coefficient, int count,
                              const std::function<double(int input, int point)>& argument) {
  std::vector<std::vector<double>> rows(coefficient.inputs().size(), std::vector<double>(count));
  std::vector<const double*> inputs(rows.size());
  for (int input = 0; input < std::ssize(rows); ++input) {
    for (int point = 0; point < count; ++point) rows[input][point] = argument(input, point);
    inputs[input] = rows[input].data();
  }
  std::vector<double> values(count);
  if (count > 0) try_evaluating(coefficient, inputs.data(), values.data(), count);
  return values;
}

/// The strides are roots of primes, of which no whole combination is whole.
double even_part(int point, int axis) {
  constexpr std::array primes{2, 3, 7, 11, 13, 19, 23, 29, 31, 41, 43, 47};
  const double turns = 0.5 + point * std::sqrt(primes[axis % primes.size()]);
  return turns - std::floor(turns);
}

}  // namespace fpk
