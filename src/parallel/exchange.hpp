#pragma once

#include <cstddef>
#include <memory>
#include <vector>

namespace fpk {

/// Ties places in an array of this rank (leaves) to places in arrays of any rank (roots), through
/// a PetscSF. Only ranks that share a link talk to each other.
class Exchange {
 public:
  struct Link {
    std::ptrdiff_t leaf;
    int rank;
    std::ptrdiff_t root;
  };

  /// `root_count` is the length of this rank's root array. Collective.
  Exchange(const std::vector<Link>& links, std::size_t root_count);
  Exchange(Exchange&&) noexcept;
  Exchange& operator=(Exchange&&) noexcept;
  ~Exchange();

  /// Copies each root to its leaves. The two arrays may be one. Collective.
  void fetch(const double* roots, double* leaves) const;

  /// Adds each leaf to its root, in an order that is the same in every run. Collective.
  void add(const double* leaves, double* roots) const;

 private:
  /// Links within this rank, with consecutive leaves and evenly spaced roots.
  struct Run {
    std::ptrdiff_t leaf;
    std::ptrdiff_t root;
    std::ptrdiff_t root_stride;
    std::ptrdiff_t count;
  };
  struct Forest;

  void add_local(const Link& link);

  std::vector<Run> local_;
  std::unique_ptr<Forest> remote_;
};

}  // namespace fpk
