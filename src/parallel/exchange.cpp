#include "parallel/exchange.hpp"

#include <petscsf.h>

#include <algorithm>
#include <limits>

#include "parallel/log.hpp"
#include "parallel/petsc.hpp"
#include "parallel/session.hpp"

namespace fpk {

/// The links to other ranks.
class Exchange::StarForest {
 public:
  StarForest(const std::vector<Link>& links, std::size_t root_count) {
    const PhaseScope scope(Phase::halo);
    std::vector<PetscInt> leaves;
    std::vector<PetscSFNode> roots;
    auto largest = static_cast<std::ptrdiff_t>(root_count);
    for (const Link& link : links) {
      if (link.rank == rank()) continue;
      leaves.push_back(static_cast<PetscInt>(link.leaf));
      roots.push_back({link.rank, static_cast<PetscInt>(link.root)});
      largest = std::max(largest, link.leaf);
    }
    if (largest > std::numeric_limits<PetscInt>::max())
      throw Error("a block with its halo is too large for PetscInt; use more ranks");
    leaves_ = static_cast<PetscInt>(leaves.size());
    check(PetscSFCreate(communicator(), handle_.receive()));
    check(PetscSFSetType(handle_.get(), PETSCSFBASIC));
    check(PetscSFSetGraph(handle_.get(), static_cast<PetscInt>(root_count), leaves_, leaves.data(),
                          PETSC_COPY_VALUES, roots.data(), PETSC_COPY_VALUES));
    check(PetscSFSetUp(handle_.get()));
    std::vector<bool> linked(rank_count());
    for (const PetscSFNode& root : roots) linked[root.rank] = true;
    neighbours_ = std::count(linked.begin(), linked.end(), true);
  }
  ~StarForest() {
    for (auto& [width, type] : types_) MPI_Type_free(&type);
  }
  StarForest(const StarForest&) = delete;
  StarForest& operator=(const StarForest&) = delete;

  using Step = PetscErrorCode (*)(PetscSF, MPI_Datatype, const void*, void*, MPI_Op);

  void transfer(Step begin, Step end, MPI_Op operation, const double* from, double* to, int width,
                const std::function<void()>& meanwhile) {
    const PhaseScope scope(Phase::halo);
    traffic().bytes += static_cast<double>(sizeof(double) * width * leaves_);
    traffic().messages += static_cast<double>(neighbours_);
    MPI_Datatype type = type_of(width);
    check(begin(handle_.get(), type, from, to, operation));
    try {
      if (meanwhile) meanwhile();
    } catch (...) {
      // No message may arrive after the arrays are gone.
      static_cast<void>(end(handle_.get(), type, from, to, operation));
      throw;
    }
    check(end(handle_.get(), type, from, to, operation));
  }

 private:
  MPI_Datatype type_of(int width) {
    if (width == 1) return MPI_DOUBLE;  // PETSc cannot add a derived type of one number.
    const auto [entry, fresh] = types_.try_emplace(width);
    if (fresh) {
      MPI_Type_contiguous(width, MPI_DOUBLE, &entry->second);
      MPI_Type_commit(&entry->second);
    }
    return entry->second;
  }

  Handle<PetscSF, PetscSFDestroy> handle_;
  std::map<int, MPI_Datatype> types_;
  PetscInt leaves_ = 0;
  std::ptrdiff_t neighbours_ = 0;
};

Exchange::Exchange(const std::vector<Link>& links, std::size_t root_count) {
  RankLocal::assert_outside();
  for (const Link& link : links) {
    if (link.rank != rank()) continue;
    Run* last = local_.empty() ? nullptr : &local_.back();
    if (last != nullptr && link.leaf == last->leaf + last->count &&
        link.root == last->root + last->count) {
      ++last->count;
    } else {
      local_.push_back({link.leaf, link.root, 1});
    }
  }
  if (rank_count() > 1) remote_ = std::make_unique<StarForest>(links, root_count);
}

Exchange::Exchange(Exchange&&) noexcept = default;
Exchange& Exchange::operator=(Exchange&&) noexcept = default;
Exchange::~Exchange() = default;

void Exchange::fetch(const double* roots, double* leaves, int width,
                     const std::function<void()>& meanwhile) const {
  RankLocal::assert_outside();
  for (const Run& run : local_) {
    const double* from = roots + run.root * width;
    double* to = leaves + run.leaf * width;
    for (std::ptrdiff_t i = 0; i < run.count * width; ++i) to[i] = from[i];
  }
  if (remote_) {
    remote_->transfer(PetscSFBcastBegin, PetscSFBcastEnd, MPI_REPLACE, roots, leaves, width,
                      meanwhile);
  } else if (meanwhile) {
    meanwhile();
  }
}

void Exchange::add(const double* leaves, double* roots, int width) const {
  RankLocal::assert_outside();
  for (const Run& run : local_) {
    const double* from = leaves + run.leaf * width;
    double* to = roots + run.root * width;
    for (std::ptrdiff_t i = 0; i < run.count * width; ++i) to[i] += from[i];
  }
  if (remote_)
    remote_->transfer(PetscSFReduceBegin, PetscSFReduceEnd, MPI_SUM, leaves, roots, width, {});
}

std::shared_ptr<const Exchange> ExchangeCache::get(const Key& key,
                                                   const std::function<Exchange()>& make) {
  Entry& entry = entries_[key];
  entry.last_use = ++requests_;
  if (!entry.exchange) {
    for (auto& [other_key, other] : entries_) {
      if (requests_ - other.last_use > other.lifetime) other.exchange.reset();
    }
    entry.exchange = std::make_shared<const Exchange>(make());
    entry.lifetime *= 8;
  }
  return entry.exchange;
}

}  // namespace fpk
