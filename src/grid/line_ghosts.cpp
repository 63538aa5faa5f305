#include "grid/line_ghosts.hpp"

namespace fpk {

std::array<Segments, 3> LineGhosts::fetch(const Field& field, int axis, int width) {
  const Grid& grid = field.grid();
  const Block& owned = grid.owned();
  const Layout& layout = field.layout();
  const Segments own{field.data(), layout.origin, layout.stride, owned.begin[axis],
                     owned.end[axis]};
  std::array<Segments, 3> all{Segments{.begin = own.begin, .end = own.begin}, own,
                              Segments{.begin = own.end, .end = own.end}};
  if (grid.ranks_along(axis) == 1) return all;
  const std::ptrdiff_t layer = layout.stride[axis];
  for (int side = 0; side < 2; ++side) {
    Block ghosts = owned.grown(layout.margin);
    ghosts.begin[axis] = side == 0 ? own.begin - width : own.end;
    ghosts.end[axis] = ghosts.begin[axis] + width;
    if (!grid.axis(axis).periodic()) ghosts = ghosts.slab(axis, 0, grid.axis(axis).nodes());
    const Layout apart(ghosts, {});
    const auto make = [&] {
      Block firsts = ghosts;
      for (int a = 0; a < max_axes; ++a) {
        if (a != axis)
          firsts = firsts.slab(a, owned.begin[a], a < axis ? owned.begin[a] + 1 : owned.end[a]);
      }
      std::vector<Exchange::Link> links;
      for_each_node(firsts, [&](const Index& node) {
        links.push_back(grid.link(apart.offset(node) / layer, node, layout.margin));
        links.back().root /= layer;
      });
      return Exchange(links, layout.size / layer);
    };
    ExchangeCache::Key key{-1 - side, axis, width};
    key.insert(key.end(), layout.margin.begin(), layout.margin.end());
    std::vector<double>& values = values_.at(side);
    values.resize(std::max(values.size(), apart.size));
    grid.halo_exchanges()
        .get(key, std::cref(make))
        ->fetch(field.data(), values.data(), static_cast<int>(layer));
    if (!ghosts.empty())
      all.at(side == 0 ? 0 : 2) = {values.data(), apart.origin, apart.stride, ghosts.begin[axis],
                                   ghosts.end[axis]};
  }
  return all;
}

}  // namespace fpk
