#include "casefile/functions.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cctype>
#include <map>
#include <set>

#include "io/text.hpp"

namespace fpk::formula {
namespace {

const std::set<std::string>& names() {
  static const std::set<std::string> all = [] {
    std::set<std::string> found{"avg", "clip", "ln", "sum"};  // These are made of others.
    for (const Operation& operation : operations()) {
      if (std::isalpha(operation.name[0]) != 0) found.emplace(operation.name);
    }
    return found;
  }();
  return all;
}

const std::map<std::string, const char*> equivalents{{"absolute", "abs(x)"},
                                                     {"fabs", "abs(x)"},
                                                     {"arccos", "acos(x)"},
                                                     {"arcsin", "asin(x)"},
                                                     {"arctan", "atan(x)"},
                                                     {"arctan2", "atan2(y, x)"},
                                                     {"arccosh", "acosh(x)"},
                                                     {"arcsinh", "asinh(x)"},
                                                     {"arctanh", "atanh(x)"},
                                                     {"cbrt", "sign(x) * abs(x)^(1/3)"},
                                                     {"ceiling", "ceil(x)"},
                                                     {"clamp", "clip(x, lower, upper)"},
                                                     {"cosine", "cos(x)"},
                                                     {"sine", "sin(x)"},
                                                     {"cot", "1 / tan(x)"},
                                                     {"coth", "1 / tanh(x)"},
                                                     {"csc", "1 / sin(x)"},
                                                     {"csch", "1 / sinh(x)"},
                                                     {"sec", "1 / cos(x)"},
                                                     {"exp2", "2^x"},
                                                     {"expm1", "exp(x) - 1"},
                                                     {"log1p", "log(1 + x)"},
                                                     {"expit", "1 / (1 + exp(-x))"},
                                                     {"sigmoid", "1 / (1 + exp(-x))"},
                                                     {"factorial", "gamma(x + 1)"},
                                                     {"tgamma", "gamma(x)"},
                                                     {"gammaln", "log(gamma(x))"},
                                                     {"lgamma", "log(gamma(x))"},
                                                     {"fmax", "max(a, b)"},
                                                     {"maximum", "max(a, b)"},
                                                     {"fmin", "min(a, b)"},
                                                     {"minimum", "min(a, b)"},
                                                     {"hypot", "sqrt(x^2 + y^2)"},
                                                     {"if", "c ? a : b"},
                                                     {"ifelse", "c ? a : b"},
                                                     {"where", "c ? a : b"},
                                                     {"normcdf", "erfc(-x / sqrt(2)) / 2"},
                                                     {"power", "a^b"},
                                                     {"relu", "max(x, 0)"},
                                                     {"round", "rint(x)"},
                                                     {"sgn", "sign(x)"},
                                                     {"square", "x^2"},
                                                     {"heavyside", "heaviside(x)"}};

}  // namespace

std::optional<int> apply_function(Graph& graph, const std::string& name,
                                  const std::vector<int>& arguments) {
  const int count = static_cast<int>(arguments.size());
  if (count > 0 && (name == "min" || name == "max" || name == "sum" || name == "avg")) {
    const std::string joint = name == "sum" || name == "avg" ? "+" : name;
    int all = arguments[0];
    for (int k = 1; k < count; ++k) all = graph.apply(joint, {all, arguments[k]});
    return name == "avg" ? graph.apply("/", {all, graph.constant(count)}) : all;
  }
  if (name == "clip" && count == 3)
    return graph.apply("min", {graph.apply("max", {arguments[0], arguments[1]}), arguments[2]});
  if (name == "heaviside" && count == 1)
    return graph.apply(name, {arguments[0], graph.constant(0.5)});
  const std::string plain = name == "ln" ? "log" : name;
  if (find_operation(plain, count) == nullptr) return {};
  return graph.apply(plain, arguments);
}

bool is_function(const std::string& name) { return names().contains(name); }

std::string advice_on_function(const std::string& name) {
  const std::string typed = text::lowered(name);
  if (equivalents.contains(typed)) return fmt::format("; write {}", equivalents.at(typed));
  const auto is_misspelt = [&](const std::string& known) {
    return std::ranges::is_permutation(typed, known);
  };
  if (const auto known = std::ranges::find_if(names(), is_misspelt); known != names().end())
    return fmt::format("; did you mean {}?", *known);
  return fmt::format("; the functions are {}", fmt::join(names(), " "));
}

}  // namespace fpk::formula
