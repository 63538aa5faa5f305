#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "expression/evaluate.hpp"
#include "fpk/model/problem.hpp"
#include "parallel/error.hpp"

/// The coefficients that a population may have. Case files, checks, the echo of a problem and the
/// memory estimate all go by this one table.
namespace fpk {

/// What a coefficient stands for in the equations.
enum class Role {
  drift,
  potential,
  diffusion,
  diffusivity,
  volatility,
  running_cost,
  terminal_cost,
  control_cost,
  exit_cost,
  source,
  death_rate,
  switch_rate,
  inflow,
  output,
  moment,
  bound,
  clears
};

inline bool is_diffusion(Role role) { return role == Role::diffusion || role == Role::diffusivity; }
inline bool is_reaction(Role role) {
  return role == Role::source || role == Role::death_rate || role == Role::switch_rate;
}
inline bool is_cost(Role role) {
  return role == Role::running_cost || role == Role::terminal_cost || role == Role::control_cost ||
         role == Role::exit_cost;
}

/// The values that it may take.
enum class Range { any, finite, not_negative, positive };

struct TermKey;

struct TermKind {
  /// What follows the key: nothing, `.x`, `.x.1`, or `.NAME`.
  enum class Indices { none, axis, axis_and_column, name };

  const char* key;
  Role role;
  Range range;
  bool moves;  ///< Whether it is part of the motion without control.
  Indices indices;
  Coefficient& (*of)(Population&, const TermKey&);
  std::map<std::string, Coefficient> Population::*by_name = nullptr;
};

/// A kind of term with its indices.
struct TermKey {
  static constexpr int most_columns = 100;

  /// The term that a key of a case file names, if any.
  static std::optional<TermKey> parse(const std::string& key, const AxisNames& axes);

  const TermKind* kind;
  int axis = 0;
  int column = 0;
  std::string name = {};

  std::string text(const AxisNames& axes) const;
  Coefficient& of(Population& population) const { return kind->of(population, *this); }
};

/// The keys of all terms, with so many noise columns, and with NAME for any name.
std::vector<TermKey> term_keys(int columns);

/// The key control.NAME.lower or control.NAME.upper.
struct BoundKey {
  /// In any letter case. The name stays as it is.
  static std::optional<BoundKey> parse(const std::string& key);

  std::string name;
  int side;

  std::string text() const;
};

/// A coefficient that a problem gives, and the population on whose grid it is evaluated.
struct Term {
  Place place;
  const Coefficient* coefficient;
  const Population* population;
  Role role = Role::moment;
  Range range = Range::finite;
  bool moves = false;
  int axis = 0;           ///< Or the side of a bound,
  int column = 0;         ///< and its control.
  std::string name = {};  ///< Of an output, or of the population that a switch leads to.

  /// Whether the densities depend on it, other than through a player's control.
  bool drives() const {
    return moves || is_reaction(role) || role == Role::inflow || role == Role::bound;
  }
  /// Whether it is evaluated along with the choice of named controls, and not by a `Sampler`.
  bool steered() const;
};

Place place_of(const Population& population, std::string key);

std::vector<Term> terms_of(const Population& population);
std::optional<Term> term_of(const Population& population, Role role);
Term term_of(const Problem& problem, const Moment& moment);
Term term_of(const Problem& problem, const Price& price);
/// Its density for the role of an inflow, or else its cost.
Term term_of(const Exit& exit, const Population& population, Role role);
/// The terms that move a population without its control.
std::vector<Term> motion_terms(const Population& population);
bool takes(const Exit& exit, const Population& population);
/// All coefficients that a problem gives, but for initial data, kernels and conditions.
std::vector<Term> all_terms(const Problem& problem);

}  // namespace fpk
