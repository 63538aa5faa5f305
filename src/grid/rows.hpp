#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <vector>

/// Arithmetic on consecutive values, with the widest vectors of the processor at hand.
namespace fpk::rows {

double sum(const double* values, int count);
/// Compensated, so its rounding does not grow with the count.
double exact_sum(const double* values, int count);
double sum_abs_difference(const double* a, const double* b, int count);
double dot(const double* a, const double* b, int count);
/// Both in one pass over `a`, which fetches the row `upcoming` on its way. Like `sum` and `dot`, it
/// gives the same to the last bit if whole `stretch`es of zeros are added at either end.
std::array<double, 2> sum_and_dot(const double* a, const double* b, int count,
                                  const double* upcoming);
inline constexpr int stretch = 32;
double min(const double* values, int count);
/// These maxima may pass over a NaN.
double max_abs(const double* values, int count);
double max_abs_difference(const double* a, const double* b, int count);
double max_abs_product(const double* a, const double* b, int count);
bool all_finite(const double* values, int count);
bool all_zero_or_one(const double* values, int count);
/// How many values in a row equal the first. None may be NaN.
int run_length(const double* values, int count);
/// The begin and end of what is left without the values at either end whose size is `negligible` or
/// less.
std::array<int, 2> significant(const double* values, int count, double negligible);

/// Calls `visit(begin, end, value)` for each run of equal values.
template <class Visitor>
void for_each_run(const double* values, int begin, int end, Visitor&& visit) {
  while (begin < end) {
    const int next = begin + run_length(values + begin, end - begin);
    visit(begin, next, values[begin]);
    begin = next;
  }
}

/// The largest difference, and infinite if either holds a NaN.
double distance(std::span<const double> a, std::span<const double> b);

/// out = value.
void fill(double* out, double value, int count);

/// out = factor a, where `out` is 0.
void replace_zeros(double* out, double factor, const double* a, int count);

/// out = p a + q b. `out` may be `a` or `b`.
void combine(double* out, double p, const double* a, double q, const double* b, int count);

/// out = base + scale a b. A null `base` is 0, and `out` may be `base`.
void add_product(double* out, const double* base, double scale, const double* a, const double* b,
                 int count);

/// out = base + scale factor (plus - minus). A null `base` is 0, a null `factor` is 1, and `out`
/// may be `base`.
void add_difference(double* out, const double* base, double scale, const double* factor,
                    const double* plus, const double* minus, int count);

/// out[i] = base[i] + scale (a[i + p] - a[i - p]) (b[i + q] - b[i - q]), with `base` as above.
void add_difference_product(double* out, const double* base, double scale, const double* a,
                            std::ptrdiff_t p, const double* b, std::ptrdiff_t q, int count);

/// out = (before - out) / (part at), and 0 where `at` is.
void divide_fall(double* out, const double* before, double part, const double* at, int count);

/// One term of a stencil: a weight on the values that start at `values + offset`.
struct Tap {
  const double* values;
  std::ptrdiff_t offset;
  double weight;
};

/// out[i] = the sum of the taps at place `start + i`, but at least `lowest`.
void weighted_sum(double* out, std::span<const Tap> taps, std::ptrdiff_t start, double lowest,
                  int count);

/// The name of the instruction set in use, such as "AVX2".
const char* vector_target();

/// Room in `buffer` for `count` values that starts on a cache line.
double* aligned(std::vector<double>& buffer, std::size_t count);

}  // namespace fpk::rows
