#pragma once

#include <functional>
#include <span>

#include "grid/field.hpp"

namespace fpk {

/// Layers of ghosts round the owned nodes of a field, corners included, at any distance.
///
/// They travel axis by axis, each with the ghosts of the axes before it. So a rank talks to two
/// others along each axis, and to none across a corner. Halos that are passed together share their
/// messages, even if their grids differ. All calls are collective.
struct Halo {
  Field* field;
  Index width;
  /// Only the ghosts within `width` of it are wanted. It is the same on all ranks.
  Block region = field->grid().whole();
  /// Whether ghosts outside the field's support are set to zero instead of being fetched.
  bool by_support = false;
};

/// Copies to each ghost the node that it stands for. Ghosts past a wall stay as they are.
/// If this rank has to wait along the last axis of the grids, it calls `meanwhile`, as `Mail` does.
void fetch_halos(std::span<const Halo> halos, const std::function<void()>& meanwhile = {});

/// The same, after making room for them, and with mirror images past the walls.
void fill_halos(std::span<const Halo> halos);

/// Adds each ghost to its node, in an order that is the same in every run. Those past a wall are
/// dropped. The ghosts are then of no use.
void add_halos(std::span<const Halo> halos);

}  // namespace fpk
