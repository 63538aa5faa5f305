#pragma once

#include <functional>
#include <span>

#include "grid/field.hpp"

namespace fpk {

/// Layers of ghosts round the owned nodes of a field, corners included, at any distance.
///
/// They go by one PetscSF on the ownership ranges of the grid's DMDA, which the grid keeps. Unlike
/// the DMDA's own scatter, it leaves the owned nodes alone, and may reach past a neighbour or cover
/// just a region. Halos that are passed together travel at the same time. All calls are collective.
struct Halo {
  Field* field;
  Index width;
  /// Only the ghosts within `width` of it are wanted. It is the same on all ranks.
  Block region = field->grid().whole();
  /// Whether ghosts outside the field's support are set to zero instead of being fetched.
  bool by_support = false;
};

/// Copies to each ghost the node that it stands for. Ghosts past a wall stay as they are.
/// If the grids are cut along their last axes, and no others, it calls `meanwhile` while the ghosts
/// along those are on their way. That must make no collective call.
void fetch_halos(std::span<const Halo> halos, const std::function<void()>& meanwhile = {});

/// The same, after making room for them, and with mirror images past the walls.
void fill_halos(std::span<const Halo> halos);

/// Adds each ghost to its node, in an order that is the same in every run. Those past a wall are
/// dropped. The ghosts are then of no use.
void add_halos(std::span<const Halo> halos);

}  // namespace fpk
