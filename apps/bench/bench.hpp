#pragma once

#include <functional>
#include <string>
#include <vector>

namespace fpk::bench {

/// Each benchmark takes a factor on its cells per axis.
void push_forward(double scale);
void backward_step(double scale);
void whole_steps(double scale);
void growth(double scale);
void linear_solves(double scale);
void iterations(double scale);
void formulas(double scale);

/// Prints one figure, with the one that it is measured against.
void report(const std::string& what, double figure, const std::string& unit,
            const std::string& remark = "");

/// The shortest time of each action, on the slowest rank. They take turns, so that a busy machine
/// slows all alike. Collective.
std::vector<double> best_seconds(int rounds, const std::vector<std::function<void()>>& actions);

inline int scaled(int cells, double scale) { return std::max(8, static_cast<int>(cells * scale)); }

}  // namespace fpk::bench
