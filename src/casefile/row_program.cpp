#include "casefile/row_program.hpp"

#include <muParser.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace fpk {
namespace {

/// Rows are cut into pieces, so that the stack stays in the cache.
constexpr int piece = 256;

/// Replaces the top `arguments` rows of the stack by one.
struct Operation {
  int arguments;
  int input;  ///< The input that it reads in their place, or -1.
  Coefficient::RowFunction apply;
};

template <class Function, class... Inputs>
Coefficient::RowFunction vectorised(Function function, Inputs... inputs) {
  return [rows = Coefficient(function, inputs...)](const double* const* in, double* out,
                                                   int count) { rows.evaluate(in, out, count); };
}

template <class Function>
Operation binary(Function function) {
  return {2, -1,
          vectorised([function](double a, double b) -> double { return function(a, b); }, Input{},
                     Input{})};
}

/// A power of moments and prices alone is the same all along a row, and is taken once.
void power(const double* const* in, double* out, int count) {
  const double* base = in[0];
  const double* exponent = in[1];
  if (std::all_of(exponent, exponent + count, [](double each) { return each == 2; })) {
    for (int i = 0; i < count; ++i) out[i] = base[i] * base[i];
    return;
  }
  for (int i = 0; i < count; ++i) {
    const bool repeats =
        i > 0 && base[i] == base[i - 1] && exponent[i] == exponent[i - 1] && base[i] != 0;
    out[i] = repeats ? out[i - 1]
                     : (exponent[i] == 2 ? base[i] * base[i] : std::pow(base[i], exponent[i]));
  }
}

Operation call(const mu::SToken& token) {
  const int count = std::abs(token.Fun.argc);
  return {
      count, -1,
      [function = token.Fun.cb, variadic = token.Fun.argc < 0, values = std::vector<double>(count)](
          const double* const* in, double* out, int length) mutable {
        for (int i = 0; i < length; ++i) {
          for (std::size_t k = 0; k < values.size(); ++k) values[k] = in[k][i];
          if (variadic) {
            out[i] = function.call_multfun(values.data(), static_cast<int>(values.size()));
          } else {
            out[i] = values.size() == 1 ? function.call_fun<1>(values[0])
                                        : function.call_fun<2>(values[0], values[1]);
          }
        }
      }};
}

Operation translate(const mu::SToken& token, std::span<const double> variables) {
  const auto of_variable = [&](auto function) {
    return Operation{0, static_cast<int>(token.Val.ptr - variables.data()),
                     vectorised(function, Input{})};
  };
  switch (token.Cmd) {
    case mu::cmVAL:
      return {0, -1, vectorised([value = token.Val.data2] { return value; })};
    case mu::cmVAR:
      return of_variable([](double v) { return v; });
    case mu::cmVARPOW2:
      return of_variable([](double v) { return v * v; });
    case mu::cmVARPOW3:
      return of_variable([](double v) { return v * v * v; });
    case mu::cmVARPOW4:
      return of_variable([](double v) { return v * v * v * v; });
    case mu::cmVARMUL:
      return of_variable([scale = token.Val.data, shift = token.Val.data2](double v) {
        return v * scale + shift;
      });
    case mu::cmLE:
      return binary(std::less_equal<>());
    case mu::cmGE:
      return binary(std::greater_equal<>());
    case mu::cmNEQ:
      return binary(std::not_equal_to<>());
    case mu::cmEQ:
      return binary(std::equal_to<>());
    case mu::cmLT:
      return binary(std::less<>());
    case mu::cmGT:
      return binary(std::greater<>());
    case mu::cmADD:
      return binary(std::plus<>());
    case mu::cmSUB:
      return binary(std::minus<>());
    case mu::cmMUL:
      return binary(std::multiplies<>());
    case mu::cmDIV:
      return binary(std::divides<>());
    case mu::cmPOW:
      return {2, -1, power};
    case mu::cmLAND:
      return binary([](double a, double b) { return a != 0 && b != 0; });
    case mu::cmLOR:
      return binary([](double a, double b) { return a != 0 || b != 0; });
    case mu::cmENDIF:  // Both branches are on the stack, above the condition.
      return {3, -1,
              vectorised([](double when, double a, double b) { return when != 0 ? a : b; }, Input{},
                         Input{}, Input{})};
    case mu::cmFUNC:
      return call(token);
    default:
      throw std::invalid_argument("an operation that formulas do not have");
  }
}

}  // namespace

Coefficient::RowFunction row_program(const mu::ParserBase& parser,
                                     std::span<const double> variables) {
  std::vector<Operation> operations;
  int depth = 0;
  int deepest = 0;
  for (const mu::SToken* token = parser.GetByteCode().GetBase(); token->Cmd != mu::cmEND; ++token) {
    if (token->Cmd == mu::cmIF || token->Cmd == mu::cmELSE) continue;
    operations.push_back(translate(*token, variables));
    if (depth < operations.back().arguments)
      throw std::invalid_argument("an operation without its operands");
    depth += 1 - operations.back().arguments;
    deepest = std::max(deepest, depth);
  }
  if (depth != 1) throw std::invalid_argument("values without an operation between them");
  return [operations, memory = std::vector<double>(std::size_t{piece} * (deepest + 1)),
          stack = std::vector<double*>(deepest + 1)](const double* const* inputs, double* out,
                                                     int count) mutable {
    for (std::size_t level = 0; level < stack.size(); ++level)
      stack[level] = &memory[level * piece];
    for (int done = 0; done < count; done += piece) {
      int top = 0;
      for (const Operation& operation : operations) {
        top -= operation.arguments;
        const double* input = operation.input >= 0 ? inputs[operation.input] + done : nullptr;
        // The last row of the stack is spare, so that no result overlaps its operands.
        operation.apply(input != nullptr ? &input : &stack[top],
                        &operation == &operations.back() ? out + done : stack.back(),
                        std::min(piece, count - done));
        std::swap(stack[top++], stack.back());
      }
    }
  };
}

}  // namespace fpk
