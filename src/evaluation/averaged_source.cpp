#include "evaluation/averaged_source.hpp"

#include <cmath>

#include "model/breakpoints.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// A shape is a sum of others if it is this close to one.
constexpr double same = 1e-9;
/// Probes are found in this many of the stretches between a problem's switches.
constexpr std::size_t most_looks = 5;

double value_at(const LineFunction& function, const Point& at) {
  double value = 0;
  function(at.data(), at, &value, 1);
  return value;
}

double dot(const std::vector<double>& one, const std::vector<double>& other) {
  return global_sum(rows::dot(one.data(), other.data(), static_cast<int>(one.size())));
}

void add(std::vector<double>& to, double factor, const std::vector<double>& values) {
  rows::combine(to.data(), 1, to.data(), factor, values.data(), static_cast<int>(to.size()));
}

double largest(const std::vector<double>& values) {
  return global_max(rows::max_abs(values.data(), static_cast<int>(values.size())));
}

/// A function of position, with its other inputs held at `numbers`. What is not finite is zero.
Coefficient frozen(const Coefficient& source, std::span<const double> numbers) {
  const auto rows = [&source, numbers, buffer = std::vector<double>(),
                     inputs = std::vector<const double*>()](const double* const* coordinates,
                                                            double* out, int count) mutable {
    buffer.resize(numbers.size() * count);
    inputs.clear();
    for (const Input& input : source.inputs()) {
      double* row = &buffer[inputs.size() * count];
      std::fill_n(row, count, numbers[inputs.size()]);
      inputs.push_back(input.kind == Input::Kind::coordinate ? coordinates[input.index] : row);
    }
    try_evaluating(source, inputs.data(), out, count);
    std::replace_if(
        out, out + count, [](double value) { return !std::isfinite(value); }, 0);
  };
  return Coefficient::from_rows(rows, {input::x, input::y, input::z});
}

}  // namespace

AveragedSource::AveragedSource(const Problem& problem, const Population& population,
                               const Grid& grid, const Obstacles* free)
    : source_(population.source), grid_(grid), free_(free) {
  std::vector<double> times = switch_times(problem, source_);
  times.insert(times.end(), {0, problem.end_time});
  std::ranges::sort(times);
  const std::size_t looks = reads(source_, input::t) ? std::min(times.size() - 1, most_looks) : 1;
  for (std::size_t k = 0; k < looks; ++k) {
    std::vector<double> numbers;
    for (const Input& input : source_.inputs())
      numbers.push_back(input == input::t ? std::lerp(times[k], times[k + 1], 0.47) : 1);
    add_probe(numbers);
  }
}

void AveragedSource::add_probe(std::span<const double> numbers) {
  const Coefficient fixed = frozen(source_, numbers);
  const LineFunction function = along_lines(fixed);
  Field averages(grid_);
  cell_averages(function, averages);
  const std::vector<double> at_nodes = marks(numbers);
  Index worst = grid_.owned().begin;
  const auto gap = [&](const Index& node) {
    return std::abs(averages[node] - at_nodes[grid_.owned().offset(node)]);
  };
  for_each_node(grid_.owned(),
                [&](const Index& node) { worst = gap(node) > gap(worst) ? node : worst; });
  const Shape cells(grid_, {});
  const int count = grid_.dimension() == 1 ? 1 << 14 : (grid_.dimension() == 2 ? 128 : 24);
  double furthest = -1;
  Point probe{};
  for (const Point& place : Shape::lattice(cells.cell(worst), count)) {
    const Point at = cells.position(place);
    const double distance =
        std::abs(value_at(function, at) - at_nodes[grid_.owned().offset(worst)]);
    if (distance > furthest) probe = at;
    furthest = std::max(furthest, distance);
  }
  probes_.push_back(probe);
}

std::vector<double> AveragedSource::marks(std::span<const double> numbers) const {
  const Coefficient fixed = frozen(source_, numbers);
  const LineFunction function = along_lines(fixed);
  const Block& owned = grid_.owned();
  std::vector<double> values(owned.size());
  std::vector<double> x(owned.extent(0));
  for (int i = 0; i < std::ssize(x); ++i) x[i] = grid_.axis(0).coordinate(owned.begin[0] + i);
  for_each_row(owned, [&](const Row& row) {
    const Point start = grid_.position(row.first);
    function(x.data(), start, &values[owned.offset(row.first)], row.count);
  });
  for (const Point& probe : probes_) values.push_back(value_at(function, probe));
  return values;
}

void AveragedSource::add_shape(std::span<const double> numbers) {
  const Coefficient fixed = frozen(source_, numbers);
  const LineFunction function = along_lines(fixed);
  Field averages(grid_);
  cell_averages(function, averages);
  for_each_node(grid_.owned(), [&](const Index& node) {
    if (free_ != nullptr && free_->cuts(node)) averages[node] = free_->average(function, node);
  });
  Profile shape{marks(numbers), std::vector<double>(grid_.owned().size())};
  averages.store(shape.averages);
  const auto divide = [&](double by) {
    for (std::vector<double>* values : {&shape.marks, &shape.averages}) {
      for (double& value : *values) value = by > 0 ? value / by : 0;
    }
  };
  divide(largest(shape.marks));
  for (int pass = 0; pass < 2; ++pass) {
    for (const Profile& earlier : shapes_) {
      const double part = dot(shape.marks, earlier.marks);
      add(shape.marks, -part, earlier.marks);
      add(shape.averages, -part, earlier.averages);
    }
  }
  divide(std::sqrt(dot(shape.marks, shape.marks)));
  shapes_.push_back(std::move(shape));
}

void AveragedSource::improve(CouplingValues& coupling_values, std::vector<double>& values) {
  std::vector<double> numbers;
  for (const Input& input : source_.inputs())
    numbers.push_back(input.kind == Input::Kind::coordinate ? 0 : coupling_values.number(input));
  std::vector<double> rest = marks(numbers);
  const double size = largest(rest);
  if (size == 0) return;
  const bool adds = global_max(-std::ranges::min(rest)) <= 0;
  std::vector<double> averages(values.size());
  for (std::size_t k = 0; k < shapes_.size() || largest(rest) > same * size; ++k) {
    if (k == most_shapes) return;
    if (k == shapes_.size()) {
      numbers_.insert(numbers_.end(), numbers.begin(), numbers.end());
      add_shape(numbers);
    }
    const double part = dot(rest, shapes_[k].marks);
    add(rest, -part, shapes_[k].marks);
    add(averages, part, shapes_[k].averages);
  }
  // The rounding of a sum must not turn a source into a sink.
  for (std::size_t i = 0; i < values.size(); ++i)
    values[i] = adds ? std::max(averages[i], 0.0) : averages[i];
}

void AveragedSource::archive(Archive& archive, const std::string& name) {
  std::vector<double> saved = numbers_;
  saved.push_back(0);  // It is then never empty.
  archive.numbers(name + ".shapes", saved);
  if (!archive.restoring()) return;
  numbers_.assign(saved.begin(), saved.end() - 1);
  shapes_.clear();
  const std::size_t count = source_.inputs().size();
  for (std::size_t first = 0; first + count <= numbers_.size(); first += count)
    add_shape(std::span(numbers_).subspan(first, count));
}

}  // namespace fpk
