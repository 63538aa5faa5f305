#pragma once

#include <functional>

#include "linear/linear_solver.hpp"

namespace fpk {

/// `LineSolver` for several layers that switch into each other. The states of a node form a block,
/// and blocks are eliminated in the same order, and as free of subtractions, as nodes are there.
class LayeredLineSolver final : public LinearSolver {
 public:
  LayeredLineSolver(const Grid& grid, std::size_t layers);
  static double bytes(const Grid& grid, int layers) { return (6 * layers + 3) * grid.row_bytes(); }

  void set(Layers layers, double step, std::span<const double> keep) override;
  bool solve(std::span<const double> b, std::span<double> x, double enough) override;
  double tolerance() const override { return 0; }
  double longest_step() const override { return 1e150; }

 private:
  /// The rates among some states, and what each of them keeps.
  struct Rates {
    explicit Rates(std::size_t count) : states(count), entries(count * (count + 1)) {}
    double& operator()(std::size_t from, std::size_t to) {
      return entries[from * (states + 1) + to];
    }
    double& keep(std::size_t state) { return (*this)(state, states); }
    void clear() { std::ranges::fill(entries, 0); }
    /// Adds the rates of `other`, whose state s is `place(s)` here.
    template <class Place>
    void add(Rates& other, Place place);

    std::size_t states;
    std::vector<double> entries;
  };

  /// Blocks in a row, of which all but the first and the last are eliminated.
  class Row {
   public:
    /// Sets the rates among blocks k and k + 1, from zeros.
    using Links = std::function<void(std::size_t k, Rates& rates)>;

    Row(std::size_t layers, std::size_t links);
    /// Returns the rates that are left among the two ends.
    Rates& eliminate(const Links& links);
    /// Hands `values` on to the two ends, and then solves for the rest once those are solved for.
    void forward();
    void backward();

    std::vector<double> values;  ///< Block by block.

   private:
    std::size_t place(std::size_t k, std::size_t state) const {
      return state < layers_ ? state : (k - 1) * layers_ + state;
    }

    std::size_t layers_;
    std::size_t links_;
    Rates ends_;
    Rates link_;
    Rates front_;  ///< Of the first block, the one that goes, and the next.
    /// For each state that has gone: its pivot, the parts of its mass that go on to each state of
    /// the front, and the rates at which those send it mass.
    std::vector<double> factors_;
  };

  std::size_t layers_;
  std::size_t nodes_;
  double all_nodes_;
  Row own_;
  Row ring_;
  Row last_;
  std::vector<double> shared_;
};

}  // namespace fpk
