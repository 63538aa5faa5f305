#include "casefile/formula.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <muParser.h>

#include <cmath>
#include <memory>
#include <numbers>
#include <set>

#include "casefile/functions.hpp"
#include "casefile/row_program.hpp"
#include "casefile/tokens.hpp"
#include "io/text.hpp"
#include "model/switching.hpp"

namespace fpk::formula {
namespace {

bool is_taken(const std::string& name, const Scope& scope) {
  return scope.inputs.contains(name) || scope.constants.contains(name) ||
         scope.definitions.contains(name);
}

/// Whether a name is that of something which the solution makes.
bool is_derived(const std::string& name, const Scope& scope) {
  const auto found = scope.inputs.find(name);
  return found != scope.inputs.end() && found->second != input::t &&
         found->second.kind != Input::Kind::coordinate;
}

/// Writes out the definitions, each in brackets.
void expand(const Entry& entry, const std::string& text, const Scope& scope,
            std::vector<std::string>& tokens) {
  for (std::string& token : without_not(entry, tokens_of(text))) {
    const auto found = scope.definitions.find(token);
    tokens.push_back(found == scope.definitions.end() ? std::move(token) : "(");
    if (tokens.size() > longest)
      entry.refuse(
          fmt::format("has more than {} names, numbers and operators once its definitions are "
                      "written out; make constant ones parameters",
                      longest));
    if (found == scope.definitions.end()) continue;
    expand(entry, found->second, scope, tokens);
    tokens.emplace_back(")");
  }
}

std::vector<std::string> expanded(const Entry& entry, const Scope& scope) {
  std::vector<std::string> tokens;
  expand(entry, entry.value, scope, tokens);
  return tokens;
}

/// muParser takes any number of arguments for a function that takes one or two.
void check_heaviside(const Entry& entry, const Tokens& tokens, std::ptrdiff_t at) {
  const auto is_comma = [&](std::ptrdiff_t i) {
    return i < std::ssize(tokens) && tokens[i] == ",";
  };
  int arguments = 1;
  for (std::ptrdiff_t i = end_of_operand(tokens, at + 2, 1);
       i < std::ssize(tokens) && tokens[i] != ")"; i = end_of_operand(tokens, i + 1, 1))
    arguments += is_comma(i) ? 1 : 0;
  if (arguments > 2)
    entry.refuse("gives heaviside too many arguments; give x, and perhaps the value at 0");
}

bool switches(const std::string& token) {
  static const std::set<std::string> steps{"sign", "heaviside", "floor", "ceil", "rint", "mod"};
  return token[0] == '<' || token[0] == '>' || steps.contains(token);
}

/// Making a parser takes longer than most formulas do, so one serves them all.
mu::Parser& fresh_parser() {
  static const std::unique_ptr<mu::Parser> parser = [] {
    auto made = std::make_unique<mu::Parser>();
    define_functions(*made);
    define_call_by_number(*made);
    return made;
  }();
  parser->ClearVar();
  parser->ClearConst();
  return *parser;
}

[[noreturn]] void refuse_name(const Entry& entry, const std::string& name, const Scope& scope) {
  std::vector<std::string> known{"pi"};
  for (const auto& input : scope.inputs) known.push_back(input.first);
  for (const auto& constant : scope.constants) known.push_back(constant.first);
  for (const auto& definition : scope.definitions) known.push_back(definition.first);
  if (is_function(name))
    entry.refuse(fmt::format("uses the function {0} without brackets; write {0}(...)", name));
  if (name == "r") entry.refuse("uses r, which only a kernel has; write sqrt(x^2 + y^2)");
  if (scope.inputs.empty() && scope.constants.empty())
    entry.refuse("must be a number, not " + text::cited(entry.value));
  if (name == "e") entry.refuse("uses the unknown name 'e'; write exp(...) for a power of e");
  if (name == "T")
    entry.refuse(
        "uses the unknown name 'T'. For the horizon, give T under [parameters] and write end-time "
        "= T; the time is t");
  if (is_reserved(name)) entry.refuse(fmt::format("cannot depend on {}; remove it", name));
  entry.refuse("uses the unknown name " + text::cited(name) + text::suggestion(name, known));
}

}  // namespace

bool is_reserved(const std::string& name) {
  return name == "x" || name == "y" || name == "z" || name == "t" || name == "pi" ||
         name == "and" || name == "or" || name == "not" || is_function(name);
}

std::vector<std::string> names_in(const std::string& text) {
  Tokens names = tokens_of(text);
  std::erase_if(names,
                [](const std::string& token) { return !is_name(token) || is_function(token); });
  return names;
}

std::vector<std::string> names_in(const Entry& entry, const Scope& scope) {
  return names_in(fmt::format("{}", fmt::join(expanded(entry, scope), " ")));
}

Coefficient compile(const Entry& entry, const Scope& scope) {
  if (entry.value.size() > longest) {
    entry.refuse(fmt::format(
        "is longer than the limit of {} characters; move parts of it to parameters", longest));
  }
  check_notation(entry, tokens_of(entry.value));
  check_syntax(entry, without_not(entry, tokens_of(entry.value)));
  const std::vector<std::string> tokens = expanded(entry, scope);
  check_syntax(entry, tokens);
  try {
    mu::Parser& parser = fresh_parser();
    std::vector<Coefficient::RowFunction> supplied;
    std::vector<Input> inputs;
    std::vector<double> variables(tokens.size() + 3);
    // muParser sees inputs under short names of its own, which cannot clash with anything.
    const auto variable = [&](const Input& input) {
      const auto index = std::find(inputs.begin(), inputs.end(), input) - inputs.begin();
      std::string name = fmt::format("_{}", index);
      if (index == std::ssize(inputs)) {
        inputs.push_back(input);
        parser.DefineVar(name, &variables[index]);
      }
      return name;
    };
    std::string expression;
    for (std::size_t i = 0; i < tokens.size(); ++i) {
      const std::string& token = tokens[i];
      const bool called = is_called(tokens, i);
      if (!is_name(token)) {
        expression += token;
      } else if (called && is_derived(token, scope) && tokens[i + 2] == "t") {
        entry.refuse(
            fmt::format("has {0}(t...), but {0} takes no arguments. For a delay, give a moment or "
                        "a convolution a key such as at = t - 1; for a product, write *",
                        token));
      } else if (called && (is_taken(token, scope) || token == "pi")) {
        entry.refuse(fmt::format("has no operator after {}; write * for a product", token));
      } else if (called && scope.functions.contains(token)) {
        expression += fmt::format("{}({}{}", call_by_number, supplied.size(),
                                  tokens[i + 2] == ")" ? "" : ",");
        ++i;
        supplied.push_back(scope.functions.at(token));
      } else if (called) {
        if (!is_function(token))
          entry.refuse("uses the unknown function " + text::cited(token) +
                       advice_on_function(token));
        if (token == "heaviside") check_heaviside(entry, tokens, static_cast<std::ptrdiff_t>(i));
        expression += token;
      } else if (token == "r" && scope.radius_axes > 0) {
        expression += "sqrt(";
        for (int a = 0; a < scope.radius_axes; ++a)
          expression += (a > 0 ? "+" : "") + variable(input::coordinate(a)) + "^2";
        expression += ")";
      } else if (scope.inputs.contains(token)) {
        expression += variable(scope.inputs.at(token));
      } else if (token == "pi" || scope.constants.contains(token)) {
        parser.DefineConst("_c" + token,
                           token == "pi" ? std::numbers::pi : scope.constants.at(token));
        expression += "_c" + token;
      } else {
        refuse_name(entry, token, scope);
      }
    }
    // Its optimiser would round the operands of && and || to whole numbers.
    parser.EnableOptimizer(expression.find_first_of("&|") == std::string::npos);
    parser.SetExpr(expression);
    parser.Eval();
    Coefficient::RowFunction rows = row_program(parser, variables, supplied);
    if (std::ranges::any_of(tokens, switches))
      rows = Switching{std::move(rows), margin_program(parser, variables, supplied)};
    return Coefficient::from_rows(std::move(rows), inputs);
  } catch (const mu::ParserError& error) {
    const bool arguments =
        error.GetCode() == mu::ecTOO_MANY_PARAMS || error.GetCode() == mu::ecTOO_FEW_PARAMS;
    entry.refuse(
        arguments
            ? fmt::format("gives {} the wrong number of arguments; mend that, and write decimals "
                          "with a point",
                          error.GetToken())
            : fmt::format("is not a whole formula: {}; check that each operator has its operands",
                          text::cited(entry.value)));
  } catch (const std::invalid_argument& error) {
    entry.refuse(fmt::format("has {}; mend the formula", error.what()));
  }
}

std::vector<Coefficient> triggers(const Entry& entry, const Scope& scope, bool smooth) {
  const std::vector<std::string> tokens = expanded(entry, scope);
  const auto operand = [&](std::ptrdiff_t first, int direction) {
    const std::ptrdiff_t end = end_of_operand(tokens, first, direction);
    return fmt::format(
        "({})", direction > 0
                    ? fmt::join(tokens.begin() + first, tokens.begin() + end, "")
                    : fmt::join(tokens.begin() + (end + 1), tokens.begin() + (first + 1), ""));
  };
  const std::set<std::string> steps{"sign", "tanh", "erf", "erfc", "sech"};
  std::vector<Coefficient> found;
  for (std::ptrdiff_t i = 0; i < std::ssize(tokens); ++i) {
    const std::string& token = tokens[i];
    std::string text;
    if (token[0] == '<' || token[0] == '>') text = operand(i - 1, -1) + "-" + operand(i + 1, 1);
    if (is_called(tokens, i) && (token == "heaviside" || (smooth && steps.contains(token))))
      text = operand(i + 2, 1);
    // A bell curve begins and ends about where its exponent passes -16.
    if (smooth && token == "exp") text = operand(i + 2, 1) + "+16";
    if (text.empty()) continue;
    try {
      found.push_back(compile({entry.key, text, entry.origin}, scope));
    } catch (const InputError&) {
      // A part of a formula can pass a limit that the whole keeps. The solver's own scan remains.
    }
  }
  return found;
}

}  // namespace fpk::formula
