#include "parallel/exchange.hpp"

#include <petscsf.h>

#include <algorithm>
#include <limits>

#include "parallel/log.hpp"
#include "parallel/petsc.hpp"
#include "parallel/session.hpp"

namespace fpk {

struct Exchange::Forest {
  Handle<PetscSF, PetscSFDestroy> handle;
  double bytes = 0;
  double neighbours = 0;

  void count() const {
    traffic().bytes += bytes;
    traffic().messages += neighbours;
  }
};

Exchange::Exchange(const std::vector<Link>& links, std::size_t root_count) {
  const PhaseScope scope(Phase::halo);
  std::vector<PetscInt> leaves;
  std::vector<PetscSFNode> roots;
  std::ptrdiff_t largest = static_cast<std::ptrdiff_t>(root_count);
  for (const Link& link : links) {
    if (link.rank == rank()) {
      add_local(link);
    } else {
      leaves.push_back(static_cast<PetscInt>(link.leaf));
      roots.push_back({link.rank, static_cast<PetscInt>(link.root)});
      largest = std::max(largest, link.leaf);
    }
  }
  if (rank_count() == 1) return;
  if (largest > std::numeric_limits<PetscInt>::max()) {
    throw Error("a block with its halo is too large for PetscInt; use more ranks");
  }
  remote_ = std::make_unique<Forest>();
  check(PetscSFCreate(communicator(), remote_->handle.receive()));
  PetscSF forest = remote_->handle.get();
  check(PetscSFSetType(forest, PETSCSFBASIC));
  check(PetscSFSetGraph(forest, static_cast<PetscInt>(root_count),
                        static_cast<PetscInt>(leaves.size()), leaves.data(), PETSC_COPY_VALUES,
                        roots.data(), PETSC_COPY_VALUES));
  check(PetscSFSetUp(forest));
  std::vector<bool> linked(rank_count());
  for (const PetscSFNode& root : roots) linked[root.rank] = true;
  remote_->neighbours = static_cast<double>(std::count(linked.begin(), linked.end(), true));
  remote_->bytes = static_cast<double>(sizeof(double) * leaves.size());
}

Exchange::Exchange(Exchange&&) noexcept = default;
Exchange& Exchange::operator=(Exchange&&) noexcept = default;
Exchange::~Exchange() = default;

void Exchange::add_local(const Link& link) {
  if (!local_.empty()) {
    Run& run = local_.back();
    if (link.leaf == run.leaf + run.count) {
      if (run.count == 1) run.root_stride = link.root - run.root;
      if (link.root == run.root + run.count * run.root_stride) {
        ++run.count;
        return;
      }
    }
  }
  local_.push_back({link.leaf, link.root, 1, 1});
}

void Exchange::fetch(const double* roots, double* leaves) const {
  RankLocal::assert_outside();
  if (remote_) {
    const PhaseScope scope(Phase::halo);
    remote_->count();
    check(PetscSFBcastBegin(remote_->handle.get(), MPIU_REAL, roots, leaves, MPI_REPLACE));
    check(PetscSFBcastEnd(remote_->handle.get(), MPIU_REAL, roots, leaves, MPI_REPLACE));
  }
  for (const Run& run : local_) {
    const double* from = roots + run.root;
    double* to = leaves + run.leaf;
    if (run.root_stride == 1 && run.count > 8) {
      std::copy_n(from, run.count, to);
    } else {
      for (std::ptrdiff_t i = 0; i < run.count; ++i) to[i] = from[i * run.root_stride];
    }
  }
}

void Exchange::add(const double* leaves, double* roots) const {
  RankLocal::assert_outside();
  if (remote_) {
    const PhaseScope scope(Phase::halo);
    remote_->count();
    check(PetscSFReduceBegin(remote_->handle.get(), MPIU_REAL, leaves, roots, MPI_SUM));
    check(PetscSFReduceEnd(remote_->handle.get(), MPIU_REAL, leaves, roots, MPI_SUM));
  }
  for (const Run& run : local_) {
    for (std::ptrdiff_t i = 0; i < run.count; ++i) {
      roots[run.root + i * run.root_stride] += leaves[run.leaf + i];
    }
  }
}

}  // namespace fpk
