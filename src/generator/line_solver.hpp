#pragma once

#include "generator/linear_solver.hpp"

namespace fpk {

/// Gaussian elimination in the form of Grassmann, Taksar and Heyman: a pivot is the sum of the
/// rates that are left, so nothing is ever subtracted. Every mass is then right to rounding,
/// however small it is and however long the step, which an LU factorisation cannot offer.
///
/// Each rank eliminates all its nodes but the first. Those first nodes form a ring, which every
/// rank solves in the same way.
class LineSolver final : public LinearSolver {
 public:
  explicit LineSolver(const Grid& grid);
  static double bytes(const Grid& grid) { return 7 * grid.row_bytes(); }

  void set(Layers layers, double step, std::span<const double> keep) override;
  bool solve(std::span<const double> b, std::span<double> x, double enough) override;
  double tolerance() const override { return 0; }
  double longest_step() const override { return 1e150; }

 private:
  /// Consecutive nodes, from a hub up to the hub of the next chain.
  class Chain {
   public:
    /// What is left once the nodes between the two hubs are gone.
    struct Link {
      double keep;           ///< Of the hub.
      double up;             ///< From the hub to the next.
      double kept_part;      ///< Of the next hub's jumps down, the part that never arrives,
      double arriving_part;  ///< and the part that does.
    };

    explicit Chain(std::size_t count);
    Link eliminate();
    /// Leaves partial sums in `x`, and returns what the two hubs get of `b`.
    std::array<double, 2> forward(std::span<const double> b, std::span<double> x) const;
    /// `entering` is the flow down from the next hub.
    void backward(double hub, double entering, std::span<double> x) const;

    std::vector<double> keep;
    std::vector<double> down;
    std::vector<double> up;

   private:
    std::vector<double> inverse_pivots_;
    std::vector<double> to_hub_;  ///< As parts of the pivots.
    std::vector<double> from_hub_;
  };

  double nodes_;
  Chain own_;
  Chain ring_;
  double ring_keep_ = 0;
  std::vector<double> shared_;
  std::vector<double> hub_down_;  ///< By rank.
  std::vector<double> hubs_;
};

}  // namespace fpk
