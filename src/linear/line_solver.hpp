#pragma once

#include "linear/linear_solver.hpp"

namespace fpk {

/// Gaussian elimination in the form of Grassmann, Taksar and Heyman: a pivot is the sum of the
/// rates that are left, so nothing is ever subtracted. Every mass is then right to rounding,
/// however small it is and however long the step, which an LU factorisation cannot offer.
///
/// Each step waits for the one before, so a rank works through four strands of its nodes side by
/// side, and then through what they leave. The first nodes of the ranks form a ring, which every
/// rank solves in the same way.
class LineSolver final : public LinearSolver {
 public:
  explicit LineSolver(const Grid& grid);
  ~LineSolver() override;
  static double bytes(const Grid& grid) { return 6 * grid.row_bytes(); }

  void set(Layers layers, double step, std::span<const double> keep) override;
  bool solve(std::span<const double> b, std::span<double> x, double enough) override;
  double tolerance() const override { return 0; }
  double longest_step() const override { return 1e150; }

 private:
  /// A number for each strand.
  struct Lanes;

  /// What is left of a chain once the nodes between two hubs are gone.
  template <class Value>
  struct Link {
    Value keep;           ///< Of the hub.
    Value up;             ///< From the hub to the next.
    Value kept_part;      ///< Of the next hub's jumps down, the part that never arrives,
    Value arriving_part;  ///< and the part that does.
  };

  /// Consecutive nodes, from a hub up to the hub of the next chain.
  template <class Value>
  class Chain {
   public:
    struct Rates {
      Value keep;
      Value down;
      Value up;
    };

    explicit Chain(std::size_t count) : nodes_(count) {}
    std::size_t size() const { return nodes_.size(); }
    /// `rates(k)` gives those of a node.
    template <class Source>
    Link<Value> eliminate(const Source& rates);
    /// Returns what the two hubs get of `b(k)`.
    template <class Source>
    std::array<Value, 2> forward(const Source& b);
    /// Calls `x(k, mass)` for each node. `entering` is the flow down from the next hub.
    template <class Target>
    void backward(Value hub, Value entering, const Target& x) const;

   private:
    struct Node {
      Value inverse_pivot;
      Value to_hub;  ///< As parts of the pivot.
      Value onward;
      Value from_hub;
      Value down;
      Value gathered;  ///< What it gets of b.
    };
    std::vector<Node> nodes_;
  };

  /// A node of a chain that has been left by a finer one, in which it jumps down at this rate.
  struct Hub {
    Link<double> link;
    double down;
  };

  static Chain<double>::Rates rates_of(const Hub& hub, const Hub& before);
  void set_hubs();
  void solve_hubs();

  double nodes_;
  Chain<Lanes> strands_;
  std::size_t stranded_;   ///< The nodes in them.
  std::vector<Hub> hubs_;  ///< Theirs, and then the last few nodes.
  std::vector<double> hub_masses_;
  Chain<double> own_;
  std::vector<double> shared_;
  std::vector<Hub> ring_hubs_;  ///< By rank.
  std::vector<double> ring_masses_;
  Chain<double> ring_;
  double ring_keep_ = 0;
};

}  // namespace fpk
