#include "casefile/values.hpp"

#include <fmt/format.h>

#include <cmath>
#include <iterator>
#include <regex>
#include <sstream>

#include "io/text.hpp"

namespace fpk::values {
namespace {

/// Without one pair of brackets around all of it.
std::string without_brackets(const std::string& text) {
  const std::size_t kind =
      text.size() < 2 ? std::string::npos : std::string_view("([{").find(text[0]);
  if (kind == std::string::npos || text.back() != ")]}"[kind]) return text;
  int depth = 0;
  for (std::size_t i = 0; i + 1 < text.size(); ++i) {
    depth += (text[i] == text[0] ? 1 : 0) - (text[i] == text.back() ? 1 : 0);
    if (depth == 0) return text;
  }
  return text::trimmed(text.substr(1, text.size() - 2));
}

/// A space ends an item unless an operator joins its two sides: "1 -1" is two, "1 - 1" is one.
std::vector<std::string> items_of(const std::string& text) {
  const auto among = [](char c, std::string_view set) {
    return set.find(c) != std::string_view::npos;
  };
  std::vector<std::string> items(1);
  int depth = 0;
  for (std::size_t i = 0; i < text.size(); ++i) {
    const char c = text[i];
    depth += (c == '(' ? 1 : 0) - (c == ')' ? 1 : 0);
    if (depth > 0 || !among(c, ", \t")) {
      items.back() += c;
      continue;
    }
    if (c != ',' && i + 1 < text.size() && among(text[i + 1], " \t")) continue;
    const std::string next = text.substr(i + 1, 2) + "  ";
    const bool joined = items.back().empty() || among(items.back().back(), "+-*/^") ||
                        among(next[0], ",*/^ ") || (among(next[0], "+-") && among(next[1], " \t"));
    if (c == ',' || !joined) items.emplace_back();
  }
  if (items.size() > 1 && items.back().empty()) items.pop_back();
  return items;
}

/// Refuses a name that varies, by itself or through its definition.
void require_constant(const Entry& entry, const std::string& name, const Scope& scope) {
  const std::string refusal = "must be a number, or a formula of parameters; remove " + name;
  if (scope.inputs.contains(name)) entry.refuse(refusal);
  if (!scope.definitions.contains(name)) return;
  for (const std::string& used : formula::names_in({entry.key, name, entry.origin}, scope)) {
    if (scope.inputs.contains(used))
      entry.refuse(fmt::format("{}, which depends on {}", refusal, used));
  }
}

}  // namespace

double number(const Entry& entry, const Scope& scope) {
  std::optional<double> value = text::number(text::trimmed(entry.value));
  if (!value) {
    for (const std::string& name : formula::names_in(entry.value))
      require_constant(entry, name, scope);
    formula::compile(entry, scope).evaluate(nullptr, &value.emplace(), 1);
  }
  if (!std::isfinite(*value))
    entry.refuse("must be a finite number, not " + text::cited(entry.value));
  return *value;
}

std::optional<double> infinity(const Entry& entry, const Scope& scope) {
  const std::size_t start = std::min(entry.value.find_first_not_of("+- "), entry.value.size());
  const std::string word = entry.value.substr(start);
  if (scope.constants.contains(word) || scope.inputs.contains(word) ||
      scope.definitions.contains(word))
    return {};
  if (text::lowered(word) != "inf" && text::lowered(word) != "infinity" && word != "\u221e")
    return {};
  return entry.value.starts_with('-') ? -HUGE_VAL : HUGE_VAL;
}

double bound(const Entry& entry, const Scope& scope) {
  const std::optional<double> infinite = infinity(entry, scope);
  return infinite ? *infinite : number(entry, scope);
}

double positive(const Entry& entry, const Scope& scope) {
  const double value = number(entry, scope);
  if (value <= 0) entry.refuse(fmt::format("must be positive, not {}", value));
  return value;
}

int whole(const Entry& entry, const Scope& scope) {
  const double value = number(entry, scope);
  if (value != std::floor(value) || std::abs(value) > 2e9) {
    entry.refuse("must be a whole number below 2e9, not " + text::cited(entry.value));
  }
  return static_cast<int>(value);
}

bool boolean(const Entry& entry) {
  const std::string word = text::lowered(text::trimmed(entry.value));
  if (word == "true" || word == "yes" || word == "on" || word == "1") return true;
  if (word == "false" || word == "no" || word == "off" || word == "0") return false;
  entry.refuse("must be true or false, not " + text::cited(entry.value));
}

int choice(const Entry& entry, const std::vector<std::string>& choices) {
  std::string word = text::lowered(text::trimmed(entry.value));
  std::replace(word.begin(), word.end(), '_', '-');
  const auto found = std::find(choices.begin(), choices.end(), word);
  if (found == choices.end())
    entry.refuse("cannot be " + text::cited(entry.value) + text::suggestion(word, choices));
  return static_cast<int>(found - choices.begin());
}

double duration(const Entry& entry) {
  static const std::regex with_unit(R"(([0-9.]+(?:e[-+]?\d+)?) *(s|m|min|h|d)?)");
  static const std::regex clock(R"((?:(?:(\d+)-)?(\d+):)?(\d+):(\d\d))");
  const std::string given = text::lowered(text::trimmed(entry.value)).substr(0, 64);
  std::smatch parts;
  const auto part = [&](int index) { return text::number(parts.str(index)).value_or(0); };
  double seconds = 0;
  if (std::regex_match(given, parts, with_unit)) {
    const std::string unit = parts.str(2).substr(0, 1);
    seconds = part(1) * (unit == "d" ? 86400 : (unit == "h" ? 3600 : (unit == "m" ? 60 : 1)));
  } else if (std::regex_match(given, parts, clock)) {
    seconds = ((part(1) * 24 + part(2)) * 60 + part(3)) * 60 + part(4);
  }
  if (seconds > 0) return seconds;
  entry.refuse("must be a duration such as 90s, 15m, 2h or 1:30:00, not " +
               text::cited(entry.value));
}

bool may_have_decimal_commas(const Entry& entry) {
  std::istringstream words(entry.value);
  for (std::string word; words >> word;) {
    if (word.back() == ',') word.pop_back();
    const std::size_t comma = word.find(',');
    if (comma == std::string::npos || comma == 0) continue;
    word[comma] = '.';
    if (text::number(word)) return true;
  }
  return false;
}

std::vector<double> list(const Entry& entry, const Scope& scope, bool commas_separate,
                         double (*read)(const Entry&, const Scope&)) {
  if (!commas_separate && may_have_decimal_commas(entry)) {
    entry.refuse(
        "has a comma that may be a decimal mark or a separator; write decimals with a point, and "
        "put "
        "spaces between values");
  }
  std::vector<double> numbers;
  for (const std::string& item : items_of(without_brackets(text::trimmed(entry.value)))) {
    if (item.empty())
      entry.refuse("has an empty place in its list; remove the extra comma, or add a number");
    numbers.push_back(read({entry.key, text::unquoted(item), entry.origin}, scope));
  }
  return numbers;
}

std::vector<std::string> words(const Entry& entry) {
  std::string names = entry.value;
  std::ranges::replace(names, ',', ' ');
  std::istringstream stream(names);
  return {std::istream_iterator<std::string>(stream), {}};
}

}  // namespace fpk::values
