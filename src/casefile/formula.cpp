#include "casefile/formula.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "casefile/functions.hpp"
#include "casefile/parser.hpp"

namespace fpk::formula {
namespace {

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

}  // namespace

bool is_reserved(const std::string& name) {
  return name == "t" || name == "pi" || name == "and" || name == "or" || name == "not" ||
         is_function(name);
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
  return parse(entry, tokens, scope).coefficient();
}

}  // namespace fpk::formula
