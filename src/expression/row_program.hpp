#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "expression/graph.hpp"

namespace fpk {

/// Evaluates a node of a graph on rows, with one vector loop for each operation.
///
/// A row of equal values is held as its first, so what reads only the time, moments and other
/// coordinates than the row's is worked out once.
class RowProgram {
 public:
  /// `inputs` must have all that the node reads, and parameters must be folded. It outlives the
  /// graph.
  RowProgram(const Graph& graph, int root, std::span<const Input> inputs);

  void operator()(const double* const* inputs, double* out, int count);

 private:
  /// A bit for each input. The last bit stands for all further ones too.
  using InputSet = std::uint64_t;

  /// Places are the inputs, and after them the rows of scratch memory.
  struct Step {
    Coefficient rows;
    std::vector<int> operands;
    int result = 0;
    InputSet reads = 0;         ///< The inputs on which its result depends,
    InputSet readers_read = 0;  ///< and those on which the steps that take it do.
  };

  void give_places();
  void run(int count, double* out);

  int input_count_;
  std::vector<Step> steps_;
  std::vector<double> scratch_;
  std::vector<const double*> places_;
  std::vector<const double*> operands_;
};

}  // namespace fpk
