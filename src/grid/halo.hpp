#pragma once

#include <functional>
#include <span>

#include "grid/field.hpp"

namespace fpk {

/// Layers of ghosts round the owned nodes of a field, corners included, at any distance.
///
/// They go by PetscSFs on the ownership ranges of the grid's DMDA, which the grid keeps. Unlike the
/// DMDA's own scatter, those leave the owned nodes alone, and may reach past a neighbour or cover
/// just a region. Ghosts travel axis by axis, so a rank talks to none across a corner. Halos of one
/// grid that are passed together share their messages. All calls are collective.
struct Halo {
  Field* field;
  Index width;
  /// Only the ghosts within `width` of it are wanted. It is the same on all ranks.
  Block region = field->grid().whole();
  /// Whether ghosts outside the field's support are set to zero instead of being fetched.
  bool by_support = false;
};

/// Copies to each ghost the node that it stands for. Ghosts past a wall stay as they are. If the
/// last axis of the last grid is cut, it calls `meanwhile` while the ghosts along that are on their
/// way. That must make no collective call.
void fetch_halos(std::span<const Halo> halos, const std::function<void()>& meanwhile = {});

/// The same, after making room for them, and with mirror images past the walls.
void fill_halos(std::span<const Halo> halos);

/// Adds each ghost to its node, in an order that is the same in every run. Those past a wall are
/// dropped. The ghosts are then of no use.
void add_halos(std::span<const Halo> halos);

}  // namespace fpk
