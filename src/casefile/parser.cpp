#include "casefile/parser.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numbers>

#include "casefile/functions.hpp"
#include "io/text.hpp"

namespace fpk::formula {
namespace {

/// The operators that group from the left, from the loosest.
const std::vector<Tokens> levels{
    {"||"}, {"&&"}, {"<", "<=", ">", ">=", "==", "!="}, {"+", "-"}, {"*", "/"}};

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

/// By recursive descent. Each rule returns a node of the graph.
class Parser {
 public:
  Parser(const Entry& entry, const Tokens& tokens, const Scope& scope)
      : entry_(entry), tokens_(tokens), scope_(scope) {}

  Expression whole() && {
    const int root = conditional();
    if (next_ < tokens_.size()) refuse();
    return {std::move(graph_), root};
  }

 private:
  [[noreturn]] void refuse() const {
    entry_.refuse(
        fmt::format("is not a whole formula: {}; check that each operator has its operands",
                    text::cited(entry_.value)));
  }
  bool is_next(const std::string& token) const {
    return next_ < tokens_.size() && tokens_[next_] == token;
  }
  bool takes(const std::string& token) {
    if (!is_next(token)) return false;
    ++next_;
    return true;
  }
  void expect(const std::string& token) {
    if (!takes(token)) refuse();
  }

  int conditional();
  int chain(std::size_t level);
  int power();
  int operand();
  int named(const std::string& name);
  int call(const std::string& name);

  const Entry& entry_;
  const Tokens& tokens_;
  const Scope& scope_;
  std::size_t next_ = 0;
  Graph graph_;
};

int Parser::conditional() {
  const int condition = chain(0);
  if (!takes("?")) return condition;
  const int chosen = conditional();
  expect(":");
  return graph_.apply("?", {condition, chosen, conditional()});
}

int Parser::chain(std::size_t level) {
  if (level == levels.size()) return power();
  int left = chain(level + 1);
  while (next_ < tokens_.size() && std::ranges::count(levels[level], tokens_[next_]) > 0) {
    const std::string& name = tokens_[next_++];
    left = graph_.apply(name, {left, chain(level + 1)});
  }
  return left;
}

int Parser::power() {
  if (takes("+")) return power();
  if (takes("-")) return graph_.apply("-", {power()});
  const int base = operand();
  return takes("^") ? graph_.apply("pow", {base, power()}) : base;
}

int Parser::operand() {
  if (takes("(")) {
    const int inner = conditional();
    expect(")");
    return inner;
  }
  if (next_ == tokens_.size()) refuse();
  const std::string& token = tokens_[next_++];
  if (is_name(token)) return takes("(") ? call(token) : named(token);
  const std::optional<double> number = text::number(token);
  if (!number) refuse();
  if (!std::isfinite(*number))
    entry_.refuse(fmt::format("has {}, which is too large for a number; use other units",
                              text::cited(token)));
  return graph_.constant(*number);
}

int Parser::named(const std::string& name) {
  if (name == "r" && scope_.radius_axes > 0) {
    std::vector<int> squares(scope_.radius_axes);
    for (int a = 0; a < scope_.radius_axes; ++a)
      squares[a] = graph_.apply("pow", {graph_.input(input::coordinate(a)), graph_.constant(2)});
    return graph_.apply("sqrt", {apply_function(graph_, "sum", squares).value()});
  }
  if (scope_.inputs.contains(name)) return graph_.input(scope_.inputs.at(name));
  if (name == "pi") return graph_.constant(std::numbers::pi);
  if (!scope_.constants.contains(name)) refuse_name(entry_, name, scope_);
  if (!scope_.derived.contains(name))
    return graph_.parameter(name, graph_.constant(scope_.constants.at(name)));
  return graph_.copy(scope_.derivations, scope_.derived.at(name), Graph::Parameters::kept);
}

/// After its opening bracket.
int Parser::call(const std::string& name) {
  if (is_derived(name, scope_) && is_next("t")) {
    entry_.refuse(
        fmt::format("has {0}(t...), but {0} takes no arguments. For a delay, give a moment or "
                    "a convolution a key such as at = t - 1; for a product, write *",
                    name));
  }
  if (is_taken(name, scope_) || name == "pi")
    entry_.refuse(fmt::format("has no operator after {}; write * for a product", name));
  if (!scope_.functions.contains(name) && !is_function(name))
    entry_.refuse("uses the unknown function " + text::cited(name) + advice_on_function(name));
  std::vector<int> arguments;
  while (!takes(")")) {
    if (!arguments.empty()) expect(",");
    arguments.push_back(conditional());
  }
  if (scope_.functions.contains(name)) return graph_.call(scope_.functions.at(name), arguments);
  if (const std::optional<int> node = apply_function(graph_, name, arguments)) return *node;
  entry_.refuse(fmt::format(
      "gives {} the wrong number of arguments; mend that, and write decimals with a point", name));
}

}  // namespace

Expression parse(const Entry& entry, const Tokens& tokens, const Scope& scope) {
  return Parser(entry, tokens, scope).whole();
}

}  // namespace fpk::formula
