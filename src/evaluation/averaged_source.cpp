#include "evaluation/averaged_source.hpp"

#include <cmath>

#include "parallel/reduction.hpp"

namespace fpk {
namespace {

/// A shape is a sum of others if it is this close to one.
constexpr double same = 1e-9;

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
    try {
      source.evaluate(inputs.data(), out, count);
    } catch (const std::exception&) {
      std::fill_n(out, count, 0.0);  // The sampler reports it.
    }
    std::replace_if(
        out, out + count, [](double value) { return !std::isfinite(value); }, 0);
  };
  return Coefficient::from_rows(rows, {input::x, input::y, input::z});
}

}  // namespace

void AveragedSource::add_shape(std::span<const double> numbers) {
  const Coefficient fixed = frozen(source_, numbers);
  const LineFunction function = along_lines(fixed);
  const Block& owned = grid_.owned();
  Shape shape{std::vector<double>(owned.size()), std::vector<double>(owned.size())};
  std::vector<double> x(owned.extent(0));
  for (int i = 0; i < std::ssize(x); ++i) x[i] = grid_.axis(0).coordinate(owned.begin[0] + i);
  for_each_row(owned, [&](const Row& row) {
    const Point start = grid_.position(row.first);
    function(x.data(), start[1], start[2], &shape.nodes[owned.offset(row.first)], row.count);
  });
  Field averages(grid_);
  cell_averages(function, averages);
  averages.store(shape.averages);
  const auto divide = [&](double by) {
    for (std::vector<double>* values : {&shape.nodes, &shape.averages}) {
      for (double& value : *values) value = by > 0 ? value / by : 0;
    }
  };
  divide(largest(shape.nodes));
  for (int pass = 0; pass < 2; ++pass) {
    for (const Shape& earlier : shapes_) {
      const double part = dot(shape.nodes, earlier.nodes);
      add(shape.nodes, -part, earlier.nodes);
      add(shape.averages, -part, earlier.averages);
    }
  }
  divide(std::sqrt(dot(shape.nodes, shape.nodes)));
  shapes_.push_back(std::move(shape));
}

void AveragedSource::improve(Signals& signals, std::vector<double>& values) {
  const double size = largest(values);
  if (size == 0) return;
  const bool adds = global_max(-rows::min(values.data(), static_cast<int>(values.size()))) <= 0;
  std::vector<double> rest = values;
  std::vector<double> averages(values.size());
  for (std::size_t k = 0; k < shapes_.size() || largest(rest) > same * size; ++k) {
    if (k == most_shapes) return;
    if (k == shapes_.size()) {
      for (const Input& input : source_.inputs())
        numbers_.push_back(input.kind == Input::Kind::coordinate ? 0 : signals.number(input));
      add_shape(std::span(numbers_).last(source_.inputs().size()));
    }
    const double part = dot(rest, shapes_[k].nodes);
    add(rest, -part, shapes_[k].nodes);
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
