#include "casefile/formula.hpp"

#include <fmt/format.h>
#include <muParser.h>

#include <cmath>
#include <numbers>

#include "casefile/row_program.hpp"
#include "io/text.hpp"

namespace fpk::formula {
namespace {

bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool starts_name(char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_'; }

/// Numbers, names and operators. Python's ** becomes ^.
std::vector<std::string> tokens_of(const std::string& text) {
  std::vector<std::string> tokens;
  const auto at = [&](std::size_t i) { return i < text.size() ? text[i] : '\0'; };
  for (std::size_t start = 0, end = 0; start < text.size(); start = end) {
    end = start + 1;
    if (text[start] == ' ' || text[start] == '\t') continue;
    if (starts_name(text[start])) {
      while (starts_name(at(end)) || is_digit(at(end))) ++end;
    } else if (is_digit(text[start]) || text[start] == '.') {
      while (is_digit(at(end)) || at(end) == '.') ++end;
      const std::size_t digits = end + (at(end + 1) == '-' || at(end + 1) == '+' ? 2 : 1);
      if ((at(end) == 'e' || at(end) == 'E') && is_digit(at(digits))) end = digits;
      while (is_digit(at(end))) ++end;
    } else if ((text[start] & 0x80) != 0) {
      while ((at(end) & 0xC0) == 0x80) ++end;
    } else {
      for (const char* pair : {"**", "<=", ">=", "==", "!=", "&&", "||"}) {
        if (text.compare(start, 2, pair) == 0) ++end;
      }
    }
    tokens.push_back(text.substr(start, end - start));
    if (tokens.back() == "**") tokens.back() = "^";
  }
  return tokens;
}

/// Writes out the definitions, each in brackets.
void expand(const Entry& entry, const std::string& text, const Scope& scope,
            std::vector<std::string>& tokens) {
  for (std::string& token : tokens_of(text)) {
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

void define_functions(mu::Parser& parser) {
  parser.ClearConst();
  parser.DefineFun(
      "floor", +[](double x) { return std::floor(x); });
  parser.DefineFun(
      "ceil", +[](double x) { return std::ceil(x); });
  parser.DefineFun(
      "erf", +[](double x) { return std::erf(x); });
  parser.DefineFun(
      "pow", +[](double x, double y) { return std::pow(x, y); });
  parser.DefineFun(
      "mod", +[](double x, double y) { return x - y * std::floor(x / y); });
}

const std::vector<std::string>& function_names() {
  static const std::vector<std::string> names = [] {
    mu::Parser parser;
    define_functions(parser);
    std::vector<std::string> found;
    for (const auto& function : parser.GetFunDef()) {
      if (function.first != "rnd") found.push_back(function.first);
    }
    return found;
  }();
  return names;
}

bool is_function(const std::string& name) {
  return std::count(function_names().begin(), function_names().end(), name) > 0;
}

/// Refuses what muParser would misread, or explain badly.
void check_syntax(const Entry& entry, const std::vector<std::string>& tokens) {
  struct Level {
    bool call;
    bool compared;
  };
  std::vector<Level> levels{{false, false}};
  std::string last = "(";
  for (const std::string& token : tokens) {
    const bool operand = starts_name(token[0]) || is_digit(token[0]) || token[0] == '.';
    const bool after_operand =
        starts_name(last[0]) || is_digit(last[0]) || last[0] == '.' || last == ")";
    if (token == "and" || token == "or")
      entry.refuse("has '" + token + "'; write && for and, and || for or");
    if (after_operand && !is_function(last) &&
        (operand || (token == "(" && !starts_name(last[0])))) {
      entry.refuse(fmt::format("has no operator between {} and {}; write * for a product",
                               text::cited(last), text::cited(token)));
    }
    if (token == "(") {
      levels.push_back({starts_name(last[0]), false});
      if (std::ssize(levels) > deepest + 1) {
        entry.refuse(
            fmt::format("nests brackets deeper than the limit of {}; simplify it", deepest));
      }
    } else if (token == ")") {
      if (levels.size() == 1) entry.refuse("has a ')' too many; remove it");
      levels.pop_back();
    } else if (token == "=") {
      entry.refuse("has '=' in its formula; write == to compare, and one key per line");
    } else if (token == "," && !levels.back().call) {
      entry.refuse(
          "has a comma outside a function's arguments; write decimals with a point, as in 0.5");
    } else if (token[0] == '<' || token[0] == '>' || token == "==" || token == "!=") {
      if (std::exchange(levels.back().compared, true))
        entry.refuse("chains comparisons; write a < x && x < b");
    } else if (token == "," || token == "&&" || token == "||" || token == "?" || token == ":") {
      levels.back().compared = false;
    } else if (!operand && std::string_view("+-*/^").find(token) == std::string_view::npos) {
      entry.refuse(fmt::format(
          "has {}, which formulas do not know; use + - * / ^, comparisons, && || ?: and "
          "round brackets",
          text::cited(token)));
    }
    last = token;
  }
  if (levels.size() > 1) entry.refuse("has a '(' that is not closed; add a ')'");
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
  if (is_reserved(name)) entry.refuse(fmt::format("cannot depend on {}; remove it", name));
  entry.refuse("uses the unknown name " + text::cited(name) + text::suggestion(name, known));
}

}  // namespace

bool is_reserved(const std::string& name) {
  return name == "x" || name == "y" || name == "z" || name == "t" || name == "pi" ||
         name == "and" || name == "or" || is_function(name);
}

std::vector<std::string> names_in(const std::string& text) {
  std::vector<std::string> names = tokens_of(text);
  std::erase_if(
      names, [](const std::string& token) { return !starts_name(token[0]) || is_function(token); });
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
  check_syntax(entry, tokens_of(entry.value));
  const std::vector<std::string> tokens = expanded(entry, scope);
  check_syntax(entry, tokens);
  try {
    mu::Parser parser;
    define_functions(parser);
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
      const bool called = i + 1 < tokens.size() && tokens[i + 1] == "(";
      if (!starts_name(token[0]) || (called && is_function(token))) {
        expression += token;
      } else if (called) {
        const bool known =
            scope.inputs.contains(token) || scope.constants.contains(token) || token == "pi";
        entry.refuse(known ? fmt::format("has no operator after {}; write * for a product", token)
                           : "uses the unknown function " + text::cited(token) +
                                 text::suggestion(token, function_names()));
      } else if (token == "r" && scope.radius_axes > 0) {
        expression += "sqrt(";
        for (int a = 0; a < scope.radius_axes; ++a)
          expression += (a > 0 ? "+" : "") + variable(input::coordinate(a)) + "^2";
        expression += ")";
      } else if (scope.inputs.contains(token)) {
        expression += variable(scope.inputs.at(token));
      } else if (token == "pi" || scope.constants.contains(token)) {
        parser.DefineConst(token, token == "pi" ? std::numbers::pi : scope.constants.at(token));
        expression += token;
      } else {
        refuse_name(entry, token, scope);
      }
    }
    // Its optimiser would round the operands of && and || to whole numbers.
    parser.EnableOptimizer(expression.find_first_of("&|") == std::string::npos);
    parser.SetExpr(expression);
    parser.Eval();
    return Coefficient::from_rows(row_program(parser, variables), inputs);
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
  // The tokens from `first` in one direction, up to what binds more loosely than a comparison.
  const auto operand = [&](std::ptrdiff_t first, int direction) {
    std::string text;
    int depth = 0;
    for (std::ptrdiff_t i = first; i >= 0 && i < std::ssize(tokens); i += direction) {
      const std::string& token = tokens[i];
      depth += direction * ((token == "(" ? 1 : 0) - (token == ")" ? 1 : 0));
      const bool ends =
          token == "," || token == "&&" || token == "||" || token == "?" || token == ":";
      if (depth < 0 || (depth == 0 && ends)) break;
      text.insert(direction > 0 ? text.size() : 0, token);
    }
    return "(" + text + ")";
  };
  std::vector<Coefficient> found;
  for (std::ptrdiff_t i = 0; i < std::ssize(tokens); ++i) {
    const std::string& token = tokens[i];
    std::string text;
    if (token[0] == '<' || token[0] == '>') text = operand(i - 1, -1) + "-" + operand(i + 1, 1);
    if (smooth && (token == "sign" || token == "tanh" || token == "erf")) text = operand(i + 2, 1);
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
