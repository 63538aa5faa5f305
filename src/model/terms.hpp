#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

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
  moment
};

inline bool is_diffusion(Role role) { return role == Role::diffusion || role == Role::diffusivity; }

/// The values that it may take.
enum class Range { finite, not_negative, positive };

struct TermKind {
  /// What follows the key: nothing, `.x`, or `.x.1`.
  enum class Indices { none, axis, axis_and_column };

  const char* key;
  Role role;
  Range range;
  bool moves;  ///< Whether it is part of the motion without control.
  Indices indices;
  Coefficient& (*of)(Population&, int axis, int column);
};
std::span<const TermKind> term_kinds();

/// A kind of term with its indices.
struct TermKey {
  static constexpr int most_columns = 100;

  /// The term that a key of a case file names, if any.
  static std::optional<TermKey> parse(const std::string& key);

  const TermKind* kind;
  int axis = 0;
  int column = 0;

  std::string text() const;
  Coefficient& of(Population& population) const { return kind->of(population, axis, column); }
};

/// The keys of all terms, with so many noise columns.
std::vector<TermKey> term_keys(int columns);

/// A coefficient that a problem gives, and the population on whose grid it is evaluated.
struct Term {
  Place place;
  const Coefficient* coefficient;
  const Population* population;
  Role role = Role::moment;
  Range range = Range::finite;
  bool moves = false;
  int axis = 0;
  int column = 0;
};

Place place_of(const Population& population, std::string key);

std::vector<Term> terms_of(const Population& population);
std::optional<Term> term_of(const Population& population, Role role);
Term term_of(const Problem& problem, const Moment& moment);
/// The terms that move a population without its control.
std::vector<Term> motion_terms(const Population& population);
/// All coefficients that a problem gives, but for initial data and kernels.
std::vector<Term> all_terms(const Problem& problem);

}  // namespace fpk
