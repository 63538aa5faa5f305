#pragma once

#include <array>

namespace fpk {

/// What a rank is busy with. Each phase is also an event in PETSc's `-log_view`.
enum class Phase { transport, control, coupling, acceleration, halo, reduction, output };
inline constexpr int phase_count = 7;
inline constexpr std::array<const char*, phase_count> phase_names{
    "transport", "control", "coupling", "acceleration", "halo", "reduction", "output"};

/// Charges the time of its scope to a phase, less that of the scopes inside it.
class PhaseScope {
 public:
  explicit PhaseScope(Phase phase);
  ~PhaseScope();
  PhaseScope(const PhaseScope&) = delete;
  PhaseScope& operator=(const PhaseScope&) = delete;

 private:
  int outer_;
};

/// Running totals of this rank.
struct Traffic {
  double bytes = 0;
  double messages = 0;
  double reductions = 0;
  double linear_solves = 0;  ///< By a Krylov method.
  double krylov_iterations = 0;
  std::array<double, phase_count> seconds{};
};
Traffic& traffic();

/// Seconds on a steady clock.
double now();

/// A clock that stands still during output.
double now_without_output();

}  // namespace fpk
