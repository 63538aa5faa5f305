#pragma once

#include <string>
#include <vector>

#include "io/result_folder.hpp"
#include "parallel/log.hpp"

namespace fpk {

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

  std::string of(const Outcome& outcome) const;
  std::string of_start() const;
  std::string of_failure(const std::string& message) const;
};

/// "fpk 1.0.0 (revision)".
std::string version_text();

}  // namespace fpk
