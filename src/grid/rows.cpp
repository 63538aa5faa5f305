#include "grid/rows.hpp"

#include <algorithm>
#include <cmath>
#include <memory>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "grid/rows.cpp"
#include <hwy/foreach_target.h>

#include "grid/simd.hpp"

HWY_BEFORE_NAMESPACE();
namespace fpk::HWY_NAMESPACE {

/// Folds `term(tag, i)` over [0, count) with `merge`, by pairs and in two chains, which hide its
/// latency.
template <class Term, class Merge>
HWY_INLINE hn::Vec<Wide> fold_row(int count, Term term, Merge merge) {
  const Wide d;
  const int lanes = static_cast<int>(hn::Lanes(d));
  auto even = hn::Zero(d);
  auto odd = hn::Zero(d);
  int i = 0;
  for (; i + 4 * lanes <= count; i += 4 * lanes) {
    even = merge(even, merge(term(d, i), term(d, i + lanes)));
    odd = merge(odd, merge(term(d, i + 2 * lanes), term(d, i + 3 * lanes)));
  }
  for (; i + lanes <= count; i += lanes) even = merge(even, term(d, i));
  for (; i < count; ++i) {
    odd = merge(odd,
                hn::IfThenElseZero(hn::FirstN(d, 1), hn::Set(d, hn::GetLane(term(Single(), i)))));
  }
  return merge(even, odd);
}

template <class Term>
HWY_INLINE double sum_of(int count, Term term) {
  const auto add = [](auto a, auto b) HWY_ATTR { return hn::Add(a, b); };
  return hn::GetLane(hn::SumOfLanes(Wide(), fold_row(count, term, add)));
}

template <class Term>
HWY_INLINE double max_abs_of(int count, Term term) {
  const auto size = [=](auto d, int i) HWY_ATTR { return hn::Abs(term(d, i)); };
  const auto larger = [](auto a, auto b) HWY_ATTR { return hn::Max(a, b); };
  return hn::GetLane(hn::MaxOfLanes(Wide(), fold_row(count, size, larger)));
}

double sum(const double* values, int count) {
  return sum_of(count, [=](auto d, int i) HWY_ATTR { return hn::LoadU(d, values + i); });
}

/// Adds to a sum and to its error, by Knuth's two-sum.
template <class V>
HWY_INLINE void add_exactly(V term, V& sum, V& error) {
  const V before = std::exchange(sum, hn::Add(sum, term));
  const V taken = hn::Sub(sum, before);
  error = hn::Add(error, hn::Add(hn::Sub(before, hn::Sub(sum, taken)), hn::Sub(term, taken)));
}

double exact_sum(const double* values, int count) {
  const Wide wide;
  const Single one;
  const int lanes = static_cast<int>(hn::Lanes(wide));
  auto sums = hn::Zero(wide);
  auto errors = sums;
  int i = 0;
  for (; i + lanes <= count; i += lanes) add_exactly(hn::LoadU(wide, values + i), sums, errors);
  std::array<double, hn::MaxLanes(Wide())> parts{};
  hn::StoreU(sums, wide, parts.data());
  auto sum = hn::Zero(one);
  auto error = hn::Set(one, hn::GetLane(hn::SumOfLanes(wide, errors)));
  for (const double part : parts) add_exactly(hn::Set(one, part), sum, error);
  for (; i < count; ++i) add_exactly(hn::Set(one, values[i]), sum, error);
  return hn::GetLane(sum) + (std::isfinite(hn::GetLane(sum)) ? hn::GetLane(error) : 0);
}

double sum_abs_difference(const double* a, const double* b, int count) {
  return sum_of(count, [=](auto d, int i) HWY_ATTR {
    return hn::Abs(hn::Sub(hn::LoadU(d, a + i), hn::LoadU(d, b + i)));
  });
}

double dot(const double* a, const double* b, int count) {
  return sum_of(count, [=](auto d, int i)
                           HWY_ATTR { return hn::Mul(hn::LoadU(d, a + i), hn::LoadU(d, b + i)); });
}

void sum_and_dot(const double* a, const double* b, int count, const double* upcoming, double* out) {
  const Wide wide;
  const int lanes = static_cast<int>(hn::Lanes(wide));
  std::array sums{hn::Zero(wide), hn::Zero(wide)};
  std::array dots = sums;
  const auto add = [&](int chain, int i) FPK_INLINED {
    prefetch(upcoming + i);
    const auto values = load_once(wide, a + i);
    sums[chain] = hn::Add(sums[chain], values);
    dots[chain] = hn::MulAdd(values, hn::LoadU(wide, b + i), dots[chain]);
  };
  int i = 0;
  for (; i + 2 * lanes <= count; i += 2 * lanes) {
    add(0, i);
    add(1, i + lanes);
  }
  if (i + lanes <= count) add(0, std::exchange(i, i + lanes));
  out[0] = hn::GetLane(hn::SumOfLanes(wide, hn::Add(sums[0], sums[1])));
  out[1] = hn::GetLane(hn::SumOfLanes(wide, hn::Add(dots[0], dots[1])));
  for (; i < count; ++i) {
    out[0] += a[i];
    out[1] += a[i] * b[i];
  }
}

double min(const double* values, int count) {
  auto least = hn::Set(Wide(), values[0]);
  const int lanes = static_cast<int>(hn::Lanes(Wide()));
  if (count < lanes) return *std::min_element(values, values + count);
  for (int i = 0; i < count; i += lanes) {
    least = hn::Min(least, hn::LoadU(Wide(), values + std::min(i, count - lanes)));
  }
  return hn::GetLane(hn::MinOfLanes(Wide(), least));
}

double max_abs(const double* values, int count) {
  return max_abs_of(count, [=](auto d, int i) HWY_ATTR { return hn::LoadU(d, values + i); });
}

double max_abs_difference(const double* a, const double* b, int count) {
  return max_abs_of(count, [=](auto d, int i) HWY_ATTR {
    return hn::Sub(hn::LoadU(d, a + i), hn::LoadU(d, b + i));
  });
}

double max_abs_product(const double* a, const double* b, int count) {
  return max_abs_of(count, [=](auto d, int i) HWY_ATTR {
    return hn::Mul(hn::LoadU(d, a + i), hn::LoadU(d, b + i));
  });
}

bool all_finite(const double* values, int count) {
  return 0 == sum_of(count, [=](auto d, int i) HWY_ATTR {
           return hn::Mul(hn::LoadU(d, values + i), hn::Zero(d));
         });
}

bool all_zero_or_one(const double* values, int count) {
  return 0 == sum_of(count, [=](auto d, int i) HWY_ATTR {
           const auto value = hn::LoadU(d, values + i);
           return hn::Abs(hn::Mul(value, hn::Sub(hn::Set(d, 1), value)));
         });
}

int run_length(const double* values, int count) {
  const Wide d;
  const int lanes = static_cast<int>(hn::Lanes(d));
  const auto first = hn::Set(d, values[0]);
  for (int i = 1; count > lanes && i < count; i += lanes) {
    const int at = std::min(i, count - lanes);
    const auto differs = hn::Ne(hn::LoadU(d, values + at), first);
    if (!hn::AllFalse(d, differs)) return at + static_cast<int>(hn::FindFirstTrue(d, differs));
  }
  int length = count > lanes ? count : 1;
  while (length < count && values[length] == values[0]) ++length;
  return length;
}

std::array<int, 2> significant(const double* values, int count, double negligible) {
  const Wide d;
  const int lanes = static_cast<int>(hn::Lanes(d));
  const auto vacant = [&](auto tag, int i) FPK_INLINED {
    return hn::AllTrue(tag, hn::Le(hn::Abs(hn::LoadU(tag, values + i)), hn::Set(tag, negligible)));
  };
  int begin = 0;
  int end = count;
  while (end - begin >= lanes && vacant(d, begin)) begin += lanes;
  while (end - begin >= lanes && vacant(d, end - lanes)) end -= lanes;
  while (end > begin && vacant(Single(), begin)) ++begin;
  while (end > begin && vacant(Single(), end - 1)) --end;
  return {begin, end};
}

void fill(double* out, double value, int count) {
  cover_with_vectors(count,
                     [=](auto d, int i) HWY_ATTR { hn::StoreU(hn::Set(d, value), d, out + i); });
}

void replace_zeros(double* out, double factor, const double* a, int count) {
  cover_with_vectors(count, [=](auto d, int i) HWY_ATTR {
    const auto own = hn::LoadU(d, out + i);
    const auto other = hn::Mul(hn::Set(d, factor), hn::LoadU(d, a + i));
    hn::StoreU(hn::IfThenElse(hn::Eq(own, hn::Zero(d)), other, own), d, out + i);
  });
}

void combine(double* out, double p, const double* a, double q, const double* b, int count) {
  for_each_vector(count, [=](auto d, int i) HWY_ATTR {
    const auto second = hn::Mul(hn::Set(d, q), hn::LoadU(d, b + i));
    hn::StoreU(hn::MulAdd(hn::Set(d, p), hn::LoadU(d, a + i), second), d, out + i);
  });
}

void add_product(double* out, const double* base, double scale, const double* a, const double* b,
                 int count) {
  for_each_vector(count, [=](auto d, int i) HWY_ATTR {
    const auto start = base != nullptr ? hn::LoadU(d, base + i) : hn::Zero(d);
    hn::StoreU(
        hn::MulAdd(hn::Mul(hn::Set(d, scale), hn::LoadU(d, a + i)), hn::LoadU(d, b + i), start), d,
        out + i);
  });
}

void add_difference(double* out, const double* base, double scale, const double* factor,
                    const double* plus, const double* minus, int count) {
  for_each_vector(count, [=](auto d, int i) HWY_ATTR {
    auto difference = hn::Sub(hn::LoadU(d, plus + i), hn::LoadU(d, minus + i));
    if (factor != nullptr) difference = hn::Mul(difference, hn::LoadU(d, factor + i));
    const auto start = base != nullptr ? hn::LoadU(d, base + i) : hn::Zero(d);
    hn::StoreU(hn::MulAdd(hn::Set(d, scale), difference, start), d, out + i);
  });
}

void add_difference_product(double* out, const double* base, double scale, const double* a,
                            std::ptrdiff_t p, const double* b, std::ptrdiff_t q, int count) {
  for_each_vector(count, [=](auto d, int i) HWY_ATTR {
    const auto product = hn::Mul(hn::Sub(hn::LoadU(d, a + i + p), hn::LoadU(d, a + i - p)),
                                 hn::Sub(hn::LoadU(d, b + i + q), hn::LoadU(d, b + i - q)));
    const auto start = base != nullptr ? hn::LoadU(d, base + i) : hn::Zero(d);
    hn::StoreU(hn::MulAdd(hn::Set(d, scale), product, start), d, out + i);
  });
}

void divide_fall(double* out, const double* before, double part, const double* at, int count) {
  for_each_vector(count, [=](auto d, int i) HWY_ATTR {
    const auto place = hn::LoadU(d, at + i);
    const auto run = hn::MulAdd(hn::Set(d, part), hn::Abs(place), hn::Set(d, 1e-300));
    const auto fall = hn::Sub(hn::LoadU(d, before + i), hn::LoadU(d, out + i));
    hn::StoreU(hn::Div(fall, hn::CopySignToAbs(run, place)), d, out + i);
  });
}

void weighted_sum(double* out, std::span<const rows::Tap> taps, std::ptrdiff_t start, double lowest,
                  int count) {
  const auto add = [=](auto d, const rows::Tap& tap, int i, auto total) HWY_ATTR {
    return hn::MulAdd(hn::Set(d, tap.weight), hn::LoadU(d, tap.values + (tap.offset + start + i)),
                      total);
  };
  const auto store = [=](auto d, int i, auto total)
                         HWY_ATTR { hn::StoreU(hn::Max(total, hn::Set(d, lowest)), d, out + i); };
  const Wide wide;
  const int lanes = static_cast<int>(hn::Lanes(wide));
  int done = 0;
  for (; done + 4 * lanes <= count; done += 4 * lanes) {
    auto first = hn::Zero(wide);
    auto second = first;
    auto third = first;
    auto fourth = first;
    for (const rows::Tap& tap : taps) {
      first = add(wide, tap, done, first);
      second = add(wide, tap, done + lanes, second);
      third = add(wide, tap, done + 2 * lanes, third);
      fourth = add(wide, tap, done + 3 * lanes, fourth);
    }
    store(wide, done, first);
    store(wide, done + lanes, second);
    store(wide, done + 2 * lanes, third);
    store(wide, done + 3 * lanes, fourth);
  }
  if (done == count) return;
  done = std::max(0, std::min(done, count - lanes));
  cover_with_vectors(count - done, [=](auto d, int i) HWY_ATTR {
    auto total = hn::Zero(d);
    for (const rows::Tap& tap : taps) total = add(d, tap, done + i, total);
    store(d, done + i, total);
  });
}

const char* vector_target() { return hwy::TargetName(HWY_TARGET); }

}  // namespace fpk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace fpk {

HWY_EXPORT(sum);
HWY_EXPORT(exact_sum);
HWY_EXPORT(sum_abs_difference);
HWY_EXPORT(dot);
HWY_EXPORT(sum_and_dot);
HWY_EXPORT(min);
HWY_EXPORT(max_abs);
HWY_EXPORT(max_abs_difference);
HWY_EXPORT(max_abs_product);
HWY_EXPORT(all_finite);
HWY_EXPORT(all_zero_or_one);
HWY_EXPORT(run_length);
HWY_EXPORT(significant);
HWY_EXPORT(fill);
HWY_EXPORT(replace_zeros);
HWY_EXPORT(combine);
HWY_EXPORT(add_product);
HWY_EXPORT(add_difference);
HWY_EXPORT(add_difference_product);
HWY_EXPORT(divide_fall);
HWY_EXPORT(weighted_sum);
HWY_EXPORT(vector_target);

double rows::sum(const double* values, int count) {
  return HWY_DYNAMIC_DISPATCH(sum)(values, count);
}

double rows::exact_sum(const double* values, int count) {
  return HWY_DYNAMIC_DISPATCH(exact_sum)(values, count);
}

double rows::sum_abs_difference(const double* a, const double* b, int count) {
  return HWY_DYNAMIC_DISPATCH(sum_abs_difference)(a, b, count);
}

double rows::dot(const double* a, const double* b, int count) {
  return HWY_DYNAMIC_DISPATCH(dot)(a, b, count);
}

std::array<double, 2> rows::sum_and_dot(const double* a, const double* b, int count,
                                        const double* upcoming) {
  std::array<double, 2> both{};
  HWY_DYNAMIC_DISPATCH(sum_and_dot)(a, b, count, upcoming, both.data());
  return both;
}

double rows::min(const double* values, int count) {
  return HWY_DYNAMIC_DISPATCH(min)(values, count);
}

double rows::max_abs(const double* values, int count) {
  return HWY_DYNAMIC_DISPATCH(max_abs)(values, count);
}

double rows::max_abs_difference(const double* a, const double* b, int count) {
  return HWY_DYNAMIC_DISPATCH(max_abs_difference)(a, b, count);
}

double rows::max_abs_product(const double* a, const double* b, int count) {
  return HWY_DYNAMIC_DISPATCH(max_abs_product)(a, b, count);
}

bool rows::all_zero_or_one(const double* values, int count) {
  return HWY_DYNAMIC_DISPATCH(all_zero_or_one)(values, count);
}

int rows::run_length(const double* values, int count) {
  return HWY_DYNAMIC_DISPATCH(run_length)(values, count);
}

std::array<int, 2> rows::significant(const double* values, int count, double negligible) {
  return HWY_DYNAMIC_DISPATCH(significant)(values, count, negligible);
}

bool rows::all_finite(const double* values, int count) {
  return HWY_DYNAMIC_DISPATCH(all_finite)(values, count);
}

double rows::distance(std::span<const double> a, std::span<const double> b) {
  const int count = static_cast<int>(a.size());
  const bool finite = all_finite(a.data(), count) && all_finite(b.data(), count);
  return finite ? max_abs_difference(a.data(), b.data(), count) : HUGE_VAL;
}

void rows::fill(double* out, double value, int count) {
  HWY_DYNAMIC_DISPATCH(fill)(out, value, count);
}

void rows::replace_zeros(double* out, double factor, const double* a, int count) {
  HWY_DYNAMIC_DISPATCH(replace_zeros)(out, factor, a, count);
}

void rows::combine(double* out, double p, const double* a, double q, const double* b, int count) {
  HWY_DYNAMIC_DISPATCH(combine)(out, p, a, q, b, count);
}

void rows::add_product(double* out, const double* base, double scale, const double* a,
                       const double* b, int count) {
  HWY_DYNAMIC_DISPATCH(add_product)(out, base, scale, a, b, count);
}

void rows::add_difference(double* out, const double* base, double scale, const double* factor,
                          const double* plus, const double* minus, int count) {
  HWY_DYNAMIC_DISPATCH(add_difference)(out, base, scale, factor, plus, minus, count);
}

void rows::add_difference_product(double* out, const double* base, double scale, const double* a,
                                  std::ptrdiff_t p, const double* b, std::ptrdiff_t q, int count) {
  HWY_DYNAMIC_DISPATCH(add_difference_product)(out, base, scale, a, p, b, q, count);
}

void rows::divide_fall(double* out, const double* before, double part, const double* at,
                       int count) {
  HWY_DYNAMIC_DISPATCH(divide_fall)(out, before, part, at, count);
}

void rows::weighted_sum(double* out, std::span<const Tap> taps, std::ptrdiff_t start, double lowest,
                        int count) {
  HWY_DYNAMIC_DISPATCH(weighted_sum)(out, taps, start, lowest, count);
}

double* rows::aligned(std::vector<double>& buffer, std::size_t count) {
  constexpr std::size_t line = 64;
  buffer.resize(std::max(buffer.size(), count + line / sizeof(double)));
  void* start = buffer.data();
  std::size_t room = buffer.size() * sizeof(double);
  return static_cast<double*>(std::align(line, count * sizeof(double), start, room));
}

const char* rows::vector_target() { return HWY_DYNAMIC_DISPATCH(vector_target)(); }

}  // namespace fpk
#endif
