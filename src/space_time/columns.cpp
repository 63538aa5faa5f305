#include "space_time/columns.hpp"

#include "model/analysis.hpp"
#include "model/terms.hpp"

namespace fpk {

SpaceTimeColumns::SpaceTimeColumns(const Problem& problem, const SpaceTimeLayout& layout,
                                   const Grid& grid)
    : layout_(layout) {
  const auto is_here = [&](int part) { return layout.parts()[part].grid == &grid; };
  for (int k = 0; k < std::ssize(layout.parts()); ++k) {
    const bool read_as_it_is = k < layout.populations() && problem.populations[k].smoothing == 0;
    if (is_here(k))
      columns_.push_back(
          {k, 0, read_as_it_is ? std::optional(problem.populations[k].density) : std::nullopt});
  }
  fields_ = static_cast<int>(columns_.size());
  for (const Term& term : all_terms(problem)) {
    if (!is_here(term.population->density.index) ||
        !(term.drives() || is_cost(term.role) || term.steered()))
      continue;
    for (const Input& input : term.coefficient->inputs()) {
      if (!is_signal(input) || std::ranges::any_of(columns_, [&](const Column& column) {
            return column.input == input;
          }))
        continue;
      const bool mollified = input.kind == Input::Kind::density && is_here(input.index);
      columns_.push_back({mollified ? input.index : -1,
                          mollified ? problem.populations[input.index].smoothing : 0, input});
    }
  }
  for (int p = 0; p < layout.populations(); ++p) {
    if (is_here(p) && problem.populations[p].value_smoothing > 0)
      columns_.push_back({layout.value_of(p), problem.populations[p].value_smoothing, {}});
  }
}

int SpaceTimeColumns::field(int part) const {
  const auto found = std::ranges::find(columns_, part, &Column::part) - columns_.begin();
  return found < fields_ ? static_cast<int>(found) : -1;
}

int SpaceTimeColumns::followed(int population) const {
  return static_cast<int>(columns_.rend() - std::ranges::find(columns_.rbegin(), columns_.rend(),
                                                              layout_.value_of(population),
                                                              &Column::part)) -
         1;
}

}  // namespace fpk
