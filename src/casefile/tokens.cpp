#include "casefile/tokens.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "casefile/functions.hpp"
#include "io/text.hpp"

namespace fpk::formula {
namespace {

bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool starts_name(char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_'; }

/// More loosely than a comparison.
bool binds_loosely(const std::string& token) {
  return token == "," || token == "&&" || token == "||" || token == "?" || token == ":";
}

int nesting(const std::string& token) { return (token == "(" ? 1 : 0) - (token == ")" ? 1 : 0); }

/// One past the last token of the comparison that starts at `first`.
std::ptrdiff_t end_of_comparison(const Tokens& tokens, std::ptrdiff_t first) {
  std::ptrdiff_t i = first;
  for (int depth = 0; i < std::ssize(tokens); ++i) {
    depth += nesting(tokens[i]);
    if (depth < 0 || (depth == 0 && binds_loosely(tokens[i]))) break;
  }
  return i;
}

/// Python's `a if c else b`, with the user's own parts if it is all of the formula.
void check_conditional(const Entry& entry, const Tokens& tokens) {
  const auto condition = std::ranges::find(tokens, "if");
  const auto otherwise = std::find(condition, tokens.end(), "else");
  if (condition == tokens.begin() || otherwise == tokens.end()) return;
  int depth = 0;
  for (auto token = tokens.begin(); token != condition; ++token) depth += nesting(*token);
  const std::string& value = entry.value;
  const std::size_t first = value.find(" if ");
  const std::size_t second = value.find(" else ", first);
  const bool whole = depth == 0 && std::ranges::count(tokens, "if") == 1 &&
                     second != std::string::npos && second > first + 4;
  entry.refuse("has 'a if c else b'; write " +
               (whole ? fmt::format("{} ? {} : {}", value.substr(first + 4, second - first - 4),
                                    value.substr(0, first), value.substr(second + 6))
                      : "c ? a : b"));
}

void check_module(const Entry& entry, const Tokens& tokens, std::size_t i) {
  static const std::set<std::string> modules{"np",      "numpy", "math",  "Math", "scipy",
                                             "special", "sp",    "sympy", "jnp",  "std"};
  std::string typed;
  std::size_t last = i;
  while (last + 2 < tokens.size() && modules.contains(tokens[last])) {
    const bool colons = tokens[last + 1] == ":" && tokens[last + 2] == ":";
    if (tokens[last + 1] != "." && !(colons && last + 3 < tokens.size())) break;
    typed += tokens[last] + (colons ? "::" : ".");
    last += colons ? 3 : 2;
  }
  if (last == i) return;
  const std::string& name = tokens[last];
  if (name == "e") entry.refuse(fmt::format("has {}e; write exp(1)", typed));
  entry.refuse(fmt::format("has {}{}", typed, name) +
               (is_function(name) || name == "pi"
                    ? fmt::format("; write {}, without {}", name, text::cited(typed))
                    : advice_on_function(name)));
}

}  // namespace

bool is_name(const std::string& token) { return starts_name(token[0]); }

Tokens tokens_of(const std::string& text) {
  static const std::map<std::string, std::string> plain{
      {"**", "^"}, {"and", "&&"}, {"or", "||"}, {"\u03c0", "pi"}};
  Tokens tokens;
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
    if (plain.contains(tokens.back())) tokens.back() = plain.at(tokens.back());
  }
  return tokens;
}

void check_notation(const Entry& entry, const Tokens& tokens) {
  static const std::map<std::string, const char*> operators{{"&", "and"},
                                                            {"|", "or, or abs(...) for a size"},
                                                            {"!", "not"},
                                                            {"~", "not, or != for ~="},
                                                            {"%", "mod(a, b)"}};
  check_conditional(entry, tokens);
  for (std::size_t i = 0; i < tokens.size(); ++i) {
    check_module(entry, tokens, i);
    const std::string& next = i + 1 < tokens.size() ? tokens[i + 1] : tokens[i];
    if (tokens[i] == "." && (next == "^" || next == "*" || next == "/"))
      entry.refuse(fmt::format("has '.{0}'; write {0} without the point, as in x{0}2", next));
    if (operators.contains(tokens[i]))
      entry.refuse(fmt::format("has '{}'; write {}", tokens[i], operators.at(tokens[i])));
  }
}

Tokens without_not(const Entry& entry, Tokens tokens) {
  for (std::ptrdiff_t i = std::ssize(tokens) - 1; i >= 0; --i) {
    if (tokens[i] != "not") continue;
    const std::ptrdiff_t end = end_of_comparison(tokens, i + 1);
    if (end == i + 1) entry.refuse("has 'not' with nothing after it; add a condition");
    // In not(a) * b, some would read the function of a, and Python reads not (a * b).
    std::ptrdiff_t closed = i + 1;
    for (int depth = nesting(tokens[closed]); depth > 0 && closed + 1 < end;)
      depth += nesting(tokens[++closed]);
    const bool stands_alone =
        i == 0 || tokens[i - 1] == "(" || tokens[i - 1] == "not" || binds_loosely(tokens[i - 1]);
    if (!stands_alone || (tokens[i + 1] == "(" && closed + 1 < end))
      entry.refuse("has a 'not' whose reach is unclear; write (not a) * b, or not (a * b)");
    tokens.insert(tokens.begin() + end, {")", "==", "0", ")"});
    tokens[i] = "(";
    tokens.insert(tokens.begin() + i, "(");
  }
  return tokens;
}

void check_syntax(const Entry& entry, const Tokens& tokens) {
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
      entry.refuse(
          entry.key == "clears"
              ? "has '=' in its formula, which is what must be zero; for A = B, write A - B"
              : "has '=' in its formula; write == to compare, and one key per line");
    } else if (token == "," && !levels.back().call) {
      entry.refuse(
          "has a comma outside a function's arguments; write decimals with a point, as in 0.5");
    } else if (token[0] == '<' || token[0] == '>' || token == "==" || token == "!=") {
      if (std::exchange(levels.back().compared, true))
        entry.refuse("chains comparisons; write a < x and x < b");
    } else if (binds_loosely(token)) {
      levels.back().compared = false;
    } else if (!operand && std::string_view("+-*/^").find(token) == std::string_view::npos) {
      entry.refuse(fmt::format(
          "has {}, which formulas do not know; use + - * / ^, comparisons, and, or, not, ?: and "
          "round brackets",
          text::cited(token)));
    }
    last = token;
  }
  if (levels.size() > 1) entry.refuse("has a '(' that is not closed; add a ')'");
}

}  // namespace fpk::formula
