#include "casefile/row_program.hpp"

#include <muParser.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <stdexcept>

#include "grid/rows.hpp"

namespace fpk {
namespace {

/// Rows are cut into pieces, so that the stack stays in the cache.
constexpr int piece = 256;

/// A bit for each input. The last bit stands for all further ones too.
using InputSet = std::uint64_t;
InputSet bit_of(int input) { return InputSet{1} << std::min(input, 63); }

/// Replaces the top `arguments` rows of the stack by one.
struct Operation {
  int arguments;
  int input;  ///< The input that it reads in their place, or -1.
  Coefficient apply;
  InputSet reads = 0;         ///< The inputs on which its result depends,
  InputSet reader_reads = 0;  ///< and those on which the operation that takes it does.
  mu::ECmdCode code = mu::cmUNKNOWN;
  std::size_t span = 1;  ///< The operations that lead to its result, which end with it.
};

Coefficient of_rows(Coefficient::RowFunction rows) {
  return Coefficient::from_rows(std::move(rows), {});
}

template <class Function>
Operation binary(Function function) {
  const auto number = [function](double a, double b) {
    if constexpr (std::is_same_v<decltype(function(a, b)), bool>) {
      return function(a, b) ? 1.0 : 0.0;  // GCC would not vectorise a conversion.
    } else {
      return function(a, b);
    }
  };
  return {2, -1, Coefficient(number, Input{}, Input{})};
}

void power(const double* const* in, double* out, int count) {
  const double* base = in[0];
  const double* exponent = in[1];
  if (std::all_of(exponent, exponent + count, [](double each) { return each == 2; })) {
    for (int i = 0; i < count; ++i) out[i] = base[i] * base[i];
    return;
  }
  for (int i = 0; i < count; ++i)
    out[i] = exponent[i] == 2 ? base[i] * base[i] : std::pow(base[i], exponent[i]);
}

/// muParser needs an address to know it by, and tries it once while it parses.
double stand_in(const double* /*arguments*/, int /*count*/) { return NAN; }

Operation call(const mu::SToken& token, std::span<const Coefficient::RowFunction> supplied) {
  const int count = std::abs(token.Fun.argc);
  if (token.Fun.cb._pRawFun == reinterpret_cast<mu::erased_fun_type>(stand_in)) {
    return {count, -1,
            of_rows([functions = std::vector(supplied.begin(), supplied.end())](
                        const double* const* in, double* out, int length) {
              if (length > 0) functions[static_cast<std::size_t>(in[0][0])](in + 1, out, length);
            })};
  }
  if (token.Fun.argc == 1) {
    const auto function = reinterpret_cast<mu::fun_type1>(token.Fun.cb._pRawFun);
    // The minus sign is a function too, and the only one that negates both of these.
    if (function(0.5) == -0.5 && function(-3.25) == 3.25)
      return {1, -1, Coefficient(std::negate<>(), Input{})};
    return {1, -1, Coefficient(function, Input{})};
  }
  return {count, -1,
          of_rows([function = token.Fun.cb, variadic = token.Fun.argc < 0,
                   values = std::vector<double>(count)](const double* const* in, double* out,
                                                        int length) mutable {
            for (int i = 0; i < length; ++i) {
              for (std::size_t k = 0; k < values.size(); ++k) values[k] = in[k][i];
              if (variadic) {
                out[i] = function.call_multfun(values.data(), static_cast<int>(values.size()));
              } else if (values.size() == 3) {
                out[i] = function.call_fun<3>(values[0], values[1], values[2]);
              } else {
                out[i] = function.call_fun<2>(values[0], values[1]);
              }
            }
          })};
}

Operation translate(const mu::SToken& token, std::span<const double> variables,
                    std::span<const Coefficient::RowFunction> supplied) {
  const auto of_variable = [&](auto function) {
    return Operation{0, static_cast<int>(token.Val.ptr - variables.data()),
                     Coefficient(function, Input{})};
  };
  switch (token.Cmd) {
    case mu::cmVAL:
      return {0, -1, Coefficient([value = token.Val.data2] { return value; })};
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
      return {2, -1, of_rows(power)};
    case mu::cmLAND:
      return binary([](double a, double b) { return (a != 0 ? 1.0 : 0.0) * (b != 0 ? 1.0 : 0.0); });
    case mu::cmLOR:
      return binary([](double a, double b) { return std::abs(a) + std::abs(b) != 0; });
    case mu::cmENDIF:  // Both branches are on the stack, above the condition.
      return {3, -1,
              Coefficient([](double when, double a, double b) { return when != 0 ? a : b; },
                          Input{}, Input{}, Input{})};
    case mu::cmFUNC:
      return call(token, supplied);
    default:
      throw std::invalid_argument("an operation that formulas do not have");
  }
}

/// Runs operations on a stack of rows. A row of equal values is held as its first, so that what
/// reads only the time, moments and constants is worked out once.
class Machine {
 public:
  explicit Machine(std::vector<Operation> operations) : operations_(std::move(operations)) {
    std::size_t depth = 1;
    for (const Operation& operation : operations_) {
      depth = depth + 1 - operation.arguments;
      rows_.resize(std::max(rows_.size(), depth));
      if (operation.input >= 0 && std::ranges::count(inputs_, operation.input) == 0)
        inputs_.push_back(operation.input);
    }
    memory_.resize(piece * rows_.size());
    stack_.resize(rows_.size());
  }

  void operator()(const double* const* inputs, double* out, int count) {
    for (std::size_t level = 0; level < rows_.size(); ++level)
      rows_[level] = &memory_[level * piece];
    for (int done = 0; done < count; done += piece)
      run(inputs, done, std::min(piece, count - done), out + done);
  }

 private:
  void run(const double* const* inputs, int first, int count, double* out) {
    InputSet varying = 0;
    for (const int input : inputs_) {
      const double* row = inputs[input] + first;
      if (row[0] != row[count - 1] || std::memcmp(row, row + 1, (count - 1) * sizeof(double)) != 0)
        varying |= bit_of(input);
    }
    std::size_t top = 0;
    for (const Operation& operation : operations_) {
      top -= operation.arguments;
      const bool last = &operation == &operations_.back();
      const double* input = operation.input >= 0 ? inputs[operation.input] + first : nullptr;
      if (operation.code == mu::cmVAR && !last) {
        stack_[top++] = input;
        continue;
      }
      const bool varies = (operation.reads & varying) != 0;
      // The last row is spare, so that no result overlaps its operands.
      double* result = last ? out : rows_.back();
      operation.apply.evaluate(input != nullptr ? &input : &stack_[top], result,
                               varies ? count : 1);
      if (!varies && (last || (operation.reader_reads & varying) != 0))
        rows::fill(result, result[0], count);
      stack_[top] = result;
      std::swap(rows_[top++], rows_.back());
    }
  }

  std::vector<Operation> operations_;
  std::vector<int> inputs_;
  std::vector<double> memory_;
  std::vector<double*> rows_;  ///< The room for each level of the stack.
  std::vector<const double*> stack_;
};

std::vector<Operation> operations_of(const mu::ParserBase& parser,
                                     std::span<const double> variables,
                                     std::span<const Coefficient::RowFunction> supplied) {
  std::vector<Operation> operations;
  std::vector<std::size_t> stack;  // The operations whose results are on it.
  for (const mu::SToken* token = parser.GetByteCode().GetBase(); token->Cmd != mu::cmEND; ++token) {
    if (token->Cmd == mu::cmIF || token->Cmd == mu::cmELSE) continue;
    Operation& operation = operations.emplace_back(translate(*token, variables, supplied));
    if (std::ssize(stack) < operation.arguments)
      throw std::invalid_argument("an operation without its operands");
    const auto operands = std::span(stack).last(operation.arguments);
    if (operation.input >= 0) operation.reads = bit_of(operation.input);
    operation.code = token->Cmd;
    for (const std::size_t operand : operands) {
      operation.reads |= operations[operand].reads;
      operation.span += operations[operand].span;
    }
    for (const std::size_t operand : operands) operations[operand].reader_reads = operation.reads;
    stack.resize(stack.size() - operands.size());
    stack.push_back(operations.size() - 1);
  }
  if (stack.size() != 1) throw std::invalid_argument("values without an operation between them");
  return operations;
}

/// What stands for a logical operation among margins. Empty for any other.
Coefficient margin_of(mu::ECmdCode code) {
  switch (code) {
    case mu::cmGE:
    case mu::cmGT:
      return binary(std::minus<>()).apply;
    case mu::cmLE:
    case mu::cmLT:
      return binary([](double a, double b) { return b - a; }).apply;
    case mu::cmLAND:
      return binary([](double a, double b) { return std::min(a, b); }).apply;
    case mu::cmLOR:
      return binary([](double a, double b) { return std::max(a, b); }).apply;
    default:
      return {};
  }
}

}  // namespace

void define_call_by_number(mu::Parser& parser) {
  parser.DefineFun(call_by_number, stand_in, false);
}

Coefficient::RowFunction row_program(const mu::ParserBase& parser,
                                     std::span<const double> variables,
                                     std::span<const Coefficient::RowFunction> supplied) {
  return Machine(operations_of(parser, variables, supplied));
}

Coefficient::RowFunction margin_program(const mu::ParserBase& parser,
                                        std::span<const double> variables,
                                        std::span<const Coefficient::RowFunction> supplied) {
  std::vector<Operation> operations = operations_of(parser, variables, supplied);
  for (std::size_t left = operations.size(); left > 0;) {
    Operation& operation = operations[left - 1];
    operation.apply = margin_of(operation.code);
    if (!operation.apply) return {};
    left -= operation.code == mu::cmLAND || operation.code == mu::cmLOR ? 1 : operation.span;
  }
  return Machine(std::move(operations));
}

}  // namespace fpk
