#pragma once

#include <map>
#include <string>
#include <vector>

#include "parallel/log.hpp"
#include "solver/observer.hpp"

namespace fpk {

/// The settings that make a problem what it is. A restart must have the same.
using Identity = std::map<std::string, std::string>;

/// What a run cost, over all ranks.
struct Expense {
  /// Seconds are means over the ranks; the counts are those of the busiest. Collective.
  static Expense since(const Traffic& start);

  Traffic traffic;
  double peak_bytes = 0;
  double mean_peak_bytes = 0;
};

/// The content of `summary.json`.
struct Summary {
  std::vector<std::string> command;
  Identity identity;
  double solve_seconds = 0;
  double setup_seconds = 0;
  double estimated_bytes = 0;
  Expense expense;

  /// Unless it `is_final`, the status is "running".
  std::string of(const Outcome& outcome, bool is_final = true) const;
  std::string of_start() const;
};

/// A summary with another status and error, and all else as it was.
std::string amended(const std::string& summary, const std::string& status,
                    const std::string& error);

/// "fpk 2.0.0 (revision)".
std::string version_text();

}  // namespace fpk
