#pragma once

#include <concepts>
#include <cstddef>
#include <functional>
#include <utility>
#include <vector>

namespace fpk {

/// Something that a coefficient can read. All but coordinates and time come from `Problem`.
struct Input {
  enum class Kind { coordinate, time, density, moment, convolution, exit, control, price };
  Kind kind = Kind::time;
  int index = 0;

  bool operator==(const Input&) const = default;
};

namespace input {
inline constexpr Input x{Input::Kind::coordinate, 0};
inline constexpr Input y{Input::Kind::coordinate, 1};
inline constexpr Input z{Input::Kind::coordinate, 2};
inline constexpr Input t{Input::Kind::time, 0};
constexpr Input coordinate(int axis) { return {Input::Kind::coordinate, axis}; }
}  // namespace input

/// A number at each place and time: a constant, an input, or a function of inputs.
///
///     Coefficient([](double x, double mean) { return mean - x; }, input::x, mean)
///
/// The function must depend on its arguments alone. It is inlined into a loop over a row of nodes,
/// and is called again only when one of its inputs has changed.
class Coefficient {
 public:
  /// Sets out[i] from inputs[0][i], inputs[1][i], ..., for i below `count`.
  using RowFunction = std::function<void(const double* const* inputs, double* out, int count)>;

  /// No coefficient: the term that it belongs to is left out.
  Coefficient() = default;

  Coefficient(double value) : Coefficient([value] { return value; }) {}
  Coefficient(Input input) : Coefficient([](double value) { return value; }, input) {}

  template <class Function, std::same_as<Input>... Inputs>
  requires std::invocable<const Function&, decltype(Inputs::index * 1.0)...> Coefficient(
      Function function, Inputs... inputs)
      : inputs_{inputs...}, rows_([function](const double* const* rows, double* out, int count) {
          dispatch(function, rows, out, count, std::index_sequence_for<Inputs...>());
        }) {}

  /// A coefficient whose inputs are known only at run time.
  static Coefficient from_rows(RowFunction rows, std::vector<Input> inputs) {
    Coefficient result;
    result.rows_ = std::move(rows);
    result.inputs_ = std::move(inputs);
    return result;
  }

  explicit operator bool() const { return static_cast<bool>(rows_); }
  const std::vector<Input>& inputs() const { return inputs_; }
  void evaluate(const double* const* inputs, double* out, int count) const {
    rows_(inputs, out, count);
  }

 private:
  friend class Expression;

  template <class Function, class... Rows>
  [[gnu::always_inline]] static void loop(const Function& function, double* __restrict out,
                                          int count, Rows... rows) {
    for (int i = 0; i < count; ++i) out[i] = function(rows[i]...);
  }

#if defined(__x86_64__) && !defined(__AVX2__)
  template <class Function, class... Rows>
  [[gnu::target("avx2")]] static void wide_loop(const Function& function, double* __restrict out,
                                                int count, Rows... rows) {
    loop(function, out, count, rows...);
  }
#endif

  template <class Function, std::size_t... each>
  static void dispatch(const Function& function, [[maybe_unused]] const double* const* rows,
                       double* out, int count, std::index_sequence<each...> /*unused*/) {
#if defined(__x86_64__) && !defined(__AVX2__)
    if (__builtin_cpu_supports("avx2")) return wide_loop(function, out, count, rows[each]...);
#endif
    loop(function, out, count, rows[each]...);
  }

  std::vector<Input> inputs_;
  RowFunction rows_;
};

}  // namespace fpk
