#include "casefile/functions.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <muParser.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "io/text.hpp"

namespace fpk::formula {
namespace {

const std::set<std::string>& names() {
  static const std::set<std::string> all = [] {
    mu::Parser parser;
    define_functions(parser);
    std::set<std::string> found;
    for (const auto& function : parser.GetFunDef()) found.insert(function.first);
    found.erase("rnd");
    return found;
  }();
  return all;
}

/// A second argument is the value at 0.
double heaviside(const double* arguments, int count) {
  const double x = arguments[0];
  if (x == 0) return count > 1 ? arguments[1] : 0.5;
  return std::isnan(x) ? x : static_cast<double>(x > 0);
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

void define_functions(mu::Parser& parser) {
  const auto define = [&](const char* name, auto function) { parser.DefineFun(name, +function); };
  parser.ClearConst();
  define("floor", [](double x) { return std::floor(x); });
  define("ceil", [](double x) { return std::ceil(x); });
  define("erf", [](double x) { return std::erf(x); });
  define("erfc", [](double x) { return std::erfc(x); });
  define("gamma", [](double x) { return std::tgamma(x); });
  define("sech", [](double x) { return 1 / std::cosh(x); });
  define("asinh", [](double x) { return std::asinh(x); });  // Its own is infinite at -1e8.
  define("pow", [](double x, double y) { return std::pow(x, y); });
  define("mod", [](double x, double y) { return x - y * std::floor(x / y); });
  define("clip",
         [](double x, double lower, double upper) { return std::min(std::max(x, lower), upper); });
  define("heaviside", &heaviside);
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
