#pragma once

#include <functional>
#include <span>
#include <vector>

namespace fpk {

/// A rough inverse of the Schur complement of a path's numbers: of how their equations answer them
/// once the fields have followed. It is probed from outside, and all ranks hold it alike.
class SchurComplement {
 public:
  /// Sets the answer to a change in the numbers. Both are laid out by number and then by level.
  using Probe = std::function<void(std::span<const double> change, std::span<double> answer)>;

  /// With `whole` it takes a probe for each number and level. Otherwise it takes one for each
  /// number,
  /// at all levels at once, and keeps what that does to each level.
  SchurComplement(int numbers, int levels, bool whole, const Probe& probe);

  bool is_whole() const { return inverses_.size() == 1; }
  void solve(std::span<const double> right, std::span<double> x) const;

 private:
  std::size_t
      size_;  ///< Of a block. Block b has the entries b, b + the number of blocks, and so on.
  std::vector<std::vector<double>> inverses_;
};

}  // namespace fpk
