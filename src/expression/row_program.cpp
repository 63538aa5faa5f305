#include "expression/row_program.hpp"

#include <algorithm>
#include <cstring>

#include "grid/rows.hpp"

namespace fpk {
namespace {

using Kind = Graph::Node::Kind;

/// Rows are cut into pieces, so that the scratch memory stays in the cache.
constexpr int piece = 256;

std::uint64_t bit_of(int input) { return std::uint64_t{1} << std::min(input, 63); }

/// The function of a node that is no leaf, and the operands that it takes as rows.
std::pair<Coefficient, std::vector<int>> kernel_of(const Graph& graph, const Graph::Node& node) {
  if (node.kind == Kind::opaque) return {Coefficient::from_rows(*node.opaque, {}), node.operands};
  for (int k = 0; node.operation->with_constant != nullptr && k < 2; ++k) {
    if (const Graph::Node& operand = graph[node.operands[k]]; operand.kind == Kind::constant)
      return {node.operation->with_constant(k, operand.value), {node.operands[1 - k]}};
  }
  return {node.operation->rows, node.operands};
}

}  // namespace

/// Until `give_places`, the place of a step's result is its number after the inputs.
RowProgram::RowProgram(const Graph& graph, int root, std::span<const Input> inputs)
    : input_count_(static_cast<int>(inputs.size())) {
  std::vector<int> places(root + 1, -1);
  const auto add_step = [&](Coefficient rows, std::vector<int> operands) {
    InputSet reads = 0;
    for (const int place : operands)
      reads |= place < input_count_ ? bit_of(place) : steps_[place - input_count_].reads;
    for (const int place : operands) {
      if (place >= input_count_) steps_[place - input_count_].readers_read |= reads;
    }
    operands_.resize(std::max(operands_.size(), operands.size()));
    steps_.push_back({std::move(rows), std::move(operands), 0, reads});
    return input_count_ + static_cast<int>(steps_.size()) - 1;
  };
  // A constant gets a row only once a step asks for that.
  const auto place_of = [&](int node) {
    if (places[node] < 0) places[node] = add_step(graph[node].value, {});
    return places[node];
  };
  for (const int number : graph.leading_to(root)) {
    const Graph::Node& node = graph[number];
    if (node.kind == Kind::input) {
      places[number] = static_cast<int>(std::ranges::find(inputs, node.input) - inputs.begin());
    } else if (node.kind != Kind::constant) {
      auto [rows, operands] = kernel_of(graph, node);
      std::ranges::transform(operands, operands.begin(), place_of);
      places[number] = add_step(std::move(rows), std::move(operands));
    }
  }
  if (const int place = place_of(root); place < input_count_) add_step(Input{}, {place});
  give_places();
}

/// A row of scratch memory is free again after the last step that reads it.
void RowProgram::give_places() {
  std::vector<int> readers(steps_.size());
  for (const Step& step : steps_) {
    for (const int place : step.operands) {
      if (place >= input_count_) ++readers[place - input_count_];
    }
  }
  std::vector<int> free;
  int count = input_count_;
  for (Step& step : steps_) {
    if (free.empty()) free.push_back(count++);
    step.result = free.back();
    free.pop_back();
    for (int& place : step.operands) {
      if (place < input_count_) continue;
      const int source = place - input_count_;
      place = steps_[source].result;
      if (--readers[source] == 0) free.push_back(place);
    }
  }
  places_.resize(count);
  scratch_.resize(static_cast<std::size_t>(count - input_count_) * piece);
}

void RowProgram::operator()(const double* const* inputs, double* out, int count) {
  for (int done = 0; done < count; done += piece) {
    for (int k = 0; k < input_count_; ++k) places_[k] = inputs[k] + done;
    run(std::min(piece, count - done), out + done);
  }
}

void RowProgram::run(int count, double* out) {
  InputSet varying = 0;
  for (int k = 0; k < input_count_; ++k) {
    const double* row = places_[k];
    if (row[0] != row[count - 1] || std::memcmp(row, row + 1, (count - 1) * sizeof(double)) != 0)
      varying |= bit_of(k);
  }
  for (const Step& step : steps_) {
    const bool is_last = &step == &steps_.back();
    const bool varies = (step.reads & varying) != 0;
    double* result =
        is_last ? out : &scratch_[static_cast<std::size_t>(step.result - input_count_) * piece];
    for (std::size_t k = 0; k < step.operands.size(); ++k) operands_[k] = places_[step.operands[k]];
    step.rows.evaluate(operands_.data(), result, varies ? count : 1);
    if (!varies && (is_last || (step.readers_read & varying) != 0))
      rows::fill(result, result[0], count);
    places_[step.result] = result;
  }
}

}  // namespace fpk
