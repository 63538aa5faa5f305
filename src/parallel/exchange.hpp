#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <vector>

namespace fpk {

/// Ties places in an array of this rank (leaves) to places in arrays of any rank (roots), through
/// a PetscSF. Only ranks that share a link talk to each other. Every call is collective.
class Exchange {
 public:
  struct Link {
    std::ptrdiff_t leaf;
    int rank;
    std::ptrdiff_t root;
  };

  /// `root_count` is the number of places in this rank's root array.
  Exchange(const std::vector<Link>& links, std::size_t root_count);
  Exchange(Exchange&&) noexcept;
  Exchange& operator=(Exchange&&) noexcept;
  ~Exchange();

  /// Copies each root to its leaves. The two arrays may be one, and have `width` numbers a place.
  /// `meanwhile` runs while those of other ranks are on their way.
  void fetch(const double* roots, double* leaves, int width = 1,
             const std::function<void()>& meanwhile = {}) const;

  /// Adds each leaf to its root, in an order that is the same in every run.
  void add(const double* leaves, double* roots, int width = 1) const;

 private:
  /// Links within this rank, with consecutive leaves and roots.
  struct Run {
    std::ptrdiff_t leaf;
    std::ptrdiff_t root;
    std::ptrdiff_t count;
  };
  class StarForest;

  std::vector<Run> local_;
  std::unique_ptr<StarForest> remote_;
};

/// Keeps exchanges for as long as they are in use. All ranks ask for the same keys in one order.
class ExchangeCache {
 public:
  using Key = std::vector<int>;

  /// Calls `make` if it has none for `key`.
  std::shared_ptr<const Exchange> get(const Key& key, const std::function<Exchange()>& make);

 private:
  struct Entry {
    std::shared_ptr<const Exchange> exchange;
    std::int64_t last_use = 0;
    /// It may be dropped after so many requests for others. This grows each time that it is made,
    /// so a long cycle of requests soon finds them all.
    std::int64_t lifetime = 8;
  };

  std::map<Key, Entry> entries_;
  std::int64_t requests_ = 0;
};

}  // namespace fpk
