#include "space_time/jacobian.hpp"

#include <cmath>
#include <set>

#include "grid/rows.hpp"
#include "model/analysis.hpp"
#include "model/monotony.hpp"
#include "parallel/pause.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// Coupling values are differenced about densities that are lifted by this part of their scale, so
/// that none is ever negative.
constexpr double lift = 1e-6;

/// A density that attracts would make the smoother's blocks indefinite. So unless the game looks
/// monotone, a mollified one is left to the Krylov method.
std::vector<Multigrid::Source> sources_of(const Problem& problem, const SpaceTimeColumns& columns) {
  const bool monotone = looks_monotone(problem);
  std::vector<Multigrid::Source> sources;
  for (const SpaceTimeColumns::Column& column : columns.all()) {
    const bool known = column.part >= 0 && (monotone || column.deviation == 0 || !column.input);
    sources.push_back({known ? columns.field(column.part) : -1, column.deviation});
  }
  return sources;
}

/// Calls `visit(index in a path's part, index in the lines of a stencil's vector)`, in tiles that
/// stay in the cache.
template <class Visitor>
void for_each_unknown(const Stencil& stencil, int columns, int column, Visitor&& visit) {
  constexpr std::size_t tile = 32;
  const std::vector<int>& places = stencil.lattice().owned();
  const std::size_t levels = stencil.levels();
  for (std::size_t first = 0; first < places.size(); first += tile) {
    for (std::size_t n = 0; n < levels; ++n) {
      for (std::size_t i = first; i < std::min(first + tile, places.size()); ++i)
        visit(n * places.size() + i, (std::size_t{1} * places[i] * columns + column) * levels + n);
    }
  }
}

bool is_tangent(const SpaceTimeColumns& columns, int column) {
  return column >= columns.fields() && columns.all()[column].input;
}

}  // namespace

SpaceTimeJacobian::Group::Group(const SpaceTimeGenerators& generators,
                                const SpaceTimeLayout& layout, int population)
    : grid(*layout.parts()[population].grid),
      columns(generators.problem(), layout, grid),
      stencil(generators.lattice(population), layout.levels(), columns.fields(),
              static_cast<int>(columns.all().size())),
      multigrid(stencil, sources_of(generators.problem(), columns)),
      vector(columns.all().size() * layout.levels() * stencil.lattice().places()) {}

SpaceTimeJacobian::SpaceTimeJacobian(SpaceTimeGenerators& generators, const SpaceTimeLayout& layout,
                                     ScalarUnknowns& numbers, Unknowns unknowns)
    : generators_(generators), layout_(layout), numbers_(numbers), unknowns_(unknowns) {
  if (unknowns == Unknowns::all && numbers.prices() > 0)
    tangent_.emplace(generators.problem(), layout);
  for (int p = 0; p < layout.populations(); ++p) {
    if (std::ranges::any_of(groups_,
                            [&](const Group& group) { return group.columns.field(p) >= 0; }))
      continue;
    const SpaceTimeColumns& columns = groups_.emplace_back(generators, layout, p).columns;
    for (int c = 0; c < std::ssize(columns.all()); ++c) {
      if (is_tangent(columns, c) && !tangent_ && unknowns != Unknowns::values)
        tangent_.emplace(generators.problem(), layout);
    }
  }
}

double SpaceTimeJacobian::bytes(const Problem& problem, Grids& grids) {
  double total = 0;
  for (const Population& population : problem.populations) {
    const Grid& grid = grids.of(population.box);
    double sharing = 0;
    for (const Population& other : problem.populations)
      sharing += other.box != population.box ? 0 : (other.plays() ? 2 : 1);
    const double fields = population.plays() ? 2 : 1;
    const double cube = std::pow(3, grid.dimension());
    const double star = is_correlated(population) ? cube : 2 * grid.dimension() + 1;
    // The blocks of entries that reach the neighbours, those that do not, and the columns of
    // coupling values.
    double wide = population.plays() ? 3 : 1;
    auto narrow = static_cast<double>(population.switch_rates.size()) * fields;
    double coupling_values = population.value_smoothing > 0 ? 1 : 0;
    std::vector<Input> inputs;
    for (const Term& term : terms_of(population)) {
      for (const Input& input : term.coefficient->inputs()) {
        if (!is_signal(input) || term.role == Role::output || std::ranges::count(inputs, input) > 0)
          continue;
        inputs.push_back(input);
        const bool plain = input == population.density && population.smoothing == 0;
        (term.moves ? wide : narrow) += 1;
        wide += !plain && (term.moves || term.role == Role::control_cost) ? 1 : 0;
        coupling_values += plain ? 0 : 3;
      }
    }
    const double per_field =
        3 + 2 + Smoother::bytes_per_unknown(static_cast<int>(sharing)) / sizeof(double);
    const double coarse = 1 / (std::pow(2, grid.dimension()) - 1);
    const double limited =
        std::isfinite(population.max_speed) || !population.controls.empty() ? star + cube - 4 : 0;
    total +=
        PolicySolver::bytes(population, grid) +
        grid.field_bytes(grid.on_all_axes(1)) *
            (wide * star + narrow + coupling_values + fields * (1 + per_field) +
             limited * (1 + 2 * coarse) + coarse * ((wide + narrow) * cube + fields * per_field));
  }
  return total;
}

std::vector<double> SpaceTimeJacobian::sizes_of(const Group& group) const {
  std::vector<double> sizes(group.columns.all().size());
  if (unknowns_ == Unknowns::values) return sizes;
  for (const int level : std::set{0, layout_.levels() - 1}) {
    if (layout_.levels() > 1) generators_.show(level);
    for (std::size_t c = 0; c < sizes.size(); ++c) {
      const std::optional<Input>& input = group.columns.all()[c].input;
      if (!input) continue;
      if (is_field(*input)) {
        const Field& field = generators_.coupling_values().field(*input, group.grid);
        for_each_row(group.grid.owned(), [&](const Row& row) {
          sizes[c] = std::max(sizes[c], rows::max_abs(field.at(row.first), row.count));
        });
      } else {
        sizes[c] = std::max(sizes[c], numbers_.size_of(*input));
      }
    }
  }
  reduce({}, sizes);
  std::ranges::replace(sizes, 0.0, 1.0);
  return sizes;
}

double SpaceTimeJacobian::lifted(int p, double density, double change) const {
  return generators_.reading().slope(p, density) > 0 ? density + lift * scales_[p] + change
                                                     : density;
}

/// Calls `visit(group, column, level, its origin)` with each coupling value of the lifted path in
/// `row_`.
template <class Visitor>
void SpaceTimeJacobian::for_each_signal(Visitor&& visit) {
  SpaceTimeCouplings& tangent = tangent_.value();
  tangent.follow(lifted_, lifted_numbers_);
  clears_.resize(std::size_t{1} * numbers_.prices() * layout_.levels());
  for (int n = 0; n < layout_.levels(); ++n) {
    tangent.show(n);
    int price = 0;
    for (const double excess : numbers_.clears(tangent.coupling_values()))
      clears_[price++ * layout_.levels() + n] = excess;
    for (Group& group : groups_) {
      row_.resize(group.grid.owned().size());
      for (int c = 0; c < group.stencil.columns(); ++c) {
        if (!is_tangent(group.columns, c)) continue;
        const Input input = group.columns.all()[c].input.value();
        if (is_field(input)) {
          tangent.coupling_values().field(input, group.grid).store(row_);
        } else {
          std::ranges::fill(row_, tangent.coupling_values().number(input));
        }
        const std::size_t at =
            (std::size_t{1} * (c - group.columns.fields()) * layout_.levels() + n) * row_.size();
        group.origin.resize(std::max(group.origin.size(), at + row_.size()));
        visit(group, c, n, &group.origin[at]);
      }
    }
  }
}

void SpaceTimeJacobian::assemble(std::span<const double> path, const TimeTerms& time,
                                 const std::vector<double>& scales, bool directly) {
  path_ = path;
  scales_ = scales;
  generators_.follow(path);
  if (layout_.levels() == 1) generators_.show(0);
  std::deque<Assembly> assemblies;
  std::deque<std::pair<Linearisation, Assembly*>> populations;
  for (Group& group : groups_) {
    const std::vector<double> sizes = sizes_of(group);
    group.scales.clear();
    for (const SpaceTimeColumns::Column& column : group.columns.all())
      group.scales.push_back(column.part >= 0 ? scales[column.part] : 1);
    Assembly& assembly = assemblies.emplace_back(group.stencil, group.scales);
    for (int p = 0; p < layout_.populations(); ++p) {
      if (group.columns.field(p) < 0) continue;
      std::vector<double*> rows;
      for (const int k : numbers_.integrals_of(p)) {
        group.integrals[k].assign(group.vector.size(), 0);
        rows.push_back(group.integrals[k].data());
      }
      const auto integrals = [&group, rows](int moment, int column, int place, int level,
                                            double derivative) {
        rows[moment][group.line(place, column) - group.vector.data() + level] +=
            derivative * group.scales[column];
      };
      populations.emplace_back(
          Linearisation(generators_, layout_, p, group.columns, sizes, unknowns_, integrals),
          &assembly);
    }
  }
  for (int n = 0; n < layout_.levels(); ++n) {
    stop_if_asked();
    if (layout_.levels() > 1) generators_.show(n);
    for (auto& [linearisation, assembly] : populations) linearisation.add(n, time, *assembly);
    for (Assembly& assembly : assemblies) assembly.next_level();
  }

  for (Group& group : groups_) group.multigrid.set_up(directly);
  if (!tangent_) return;
  lifted_.resize(layout_.density_size());
  for (int p = 0; p < layout_.populations(); ++p)
    std::ranges::transform(layout_.of(path, p), layout_.of(lifted_, p).begin(),
                           [&](double density) { return lifted(p, density, 0); });
  lifted_numbers_.assign(layout_.numbers_of(path).begin(), layout_.numbers_of(path).end());
  for_each_signal([&](Group& /*group*/, int /*column*/, int /*level*/, double* origin) {
    std::ranges::copy(row_, origin);
  });
  first_clears_ = clears_;
}

void SpaceTimeJacobian::set_coupling_values(std::span<const double> change,
                                            std::span<double> product) {
  double largest = 0;
  for (int p = 0; p < layout_.populations(); ++p) {
    for (const double each : layout_.of(change, p))
      largest = std::max(largest, std::abs(each) / scales_[p]);
  }
  for (int k = 0; k < layout_.numbers(); ++k) {
    for (const double each : layout_.number(change, k))
      largest = std::max(largest, std::abs(each) / numbers_.size(k));
  }
  largest = global_max(largest);
  const double step = largest > 0 ? lift / largest / 2 : 1;
  for (int p = 0; p < layout_.populations(); ++p) {
    std::ranges::transform(
        layout_.of(path_, p), layout_.of(change, p), layout_.of(lifted_, p).begin(),
        [&](double density, double each) { return lifted(p, density, step * each); });
  }
  for (std::size_t k = 0; k < lifted_numbers_.size(); ++k)
    lifted_numbers_[k] = layout_.numbers_of(path_)[k] + step * layout_.numbers_of(change)[k];
  for_each_signal([&](Group& group, int column, int level, const double* origin) {
    const double factor = 1 / (step * group.scales[column]);
    for (std::size_t i = 0; i < row_.size(); ++i)
      group.line(group.stencil.lattice().owned()[i], column)[level] =
          factor * (row_[i] - origin[i]);
  });
  for (std::size_t k = 0; k < clears_.size(); ++k)
    layout_.numbers_of(product)[k] = (clears_[k] - first_clears_[k]) / step;
}

void SpaceTimeJacobian::multiply(std::span<const double> change, std::span<double> product,
                                 Rows rows) {
  std::ranges::fill(layout_.numbers_of(product), 0);
  if (tangent_) set_coupling_values(change, product);
  for (Group& group : groups_) {
    if (rows == Rows::numbers && group.integrals.empty()) continue;
    const Stencil& stencil = group.stencil;
    for (int c = 0; c < stencil.columns(); ++c) {
      if (is_tangent(group.columns, c)) continue;
      const int part = group.columns.all()[c].part;
      std::span<const double> in = layout_.of(change, part);
      if (c >= stencil.fields()) {
        for (int n = 0; n < layout_.levels(); ++n)
          generators_.smooth(layout_.parts()[part].population, layout_.of(change, part, n),
                             layout_.of(product, part, n));
        in = layout_.of(product, part);
      }
      for_each_unknown(stencil, stencil.columns(), c,
                       [&, factor = 1 / group.scales[c]](std::size_t i, std::size_t at) {
                         group.vector[at] = factor * in[i];
                       });
    }
    stencil.lattice().fetch(group.vector);
    for (const auto& [k, row] : group.integrals) {
      for (std::size_t at = 0; at < row.size(); at += stencil.levels())
        add_products(layout_.number(product, k).data(), 1, &row[at], &group.vector[at],
                     stencil.levels());
    }
    if (rows == Rows::numbers) continue;
    const std::span<double> image = group.multigrid.right();
    stencil.multiply(group.vector, image);
    for (int c = 0; c < stencil.fields(); ++c) {
      const std::span<double> out = layout_.of(product, group.columns.all()[c].part);
      for_each_unknown(stencil, stencil.fields(), c,
                       [&, factor = group.scales[c]](std::size_t i, std::size_t at) {
                         out[i] = factor * image[at];
                       });
    }
  }
  numbers_.complete(layout_.numbers_of(change), layout_.numbers_of(product));
}

void SpaceTimeJacobian::precondition(std::span<const double> residual, std::span<double> change) {
  for (Group& group : groups_) {
    const int fields = group.stencil.fields();
    const std::span<double> right = group.multigrid.right();
    for (int c = 0; c < fields; ++c) {
      const std::span<const double> in = layout_.of(residual, group.columns.all()[c].part);
      for_each_unknown(group.stencil, fields, c,
                       [&](std::size_t i, std::size_t at) { right[at] = in[i]; });
    }
    const std::span<const double> found = group.multigrid.cycle();
    for (int c = 0; c < fields; ++c) {
      const std::span<double> out = layout_.of(change, group.columns.all()[c].part);
      for_each_unknown(group.stencil, fields, c,
                       [&, factor = group.scales[c]](std::size_t i, std::size_t at) {
                         out[i] = factor * found[at];
                       });
    }
  }
}

}  // namespace fpk
