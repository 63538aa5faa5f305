#include "semi_lagrangian/line_motion.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numeric>

#include "expression/derivative.hpp"
#include "expression/evaluate.hpp"
#include "expression/expression.hpp"
#include "grid/line_filter.hpp"
#include "grid/rows.hpp"
#include "parallel/log.hpp"
#include "parallel/reduction.hpp"

namespace fpk {
namespace {

using line_remap::Velocity;
using Form = Velocity::Form;

/// Velocities that differ by this part of the largest are the same.
constexpr double rounding = 1e-12;

/// The rule of Gauss and Hermite with five points, but for the one at 0. It has the moments of a
/// Gaussian up to the ninth, as steps of fourth order need.
constexpr std::array<line_remap::Path, 2> gaussian{
    {{0.22207592200561266, 1.3556261799742659}, {0.011257411327720689, 2.8569700138728056}}};
/// Past so many lengths of the box, a Gaussian is flat.
constexpr double flat = 3;
constexpr double most_repeats = 1e6;

bool is_straight_in(const Coefficient& drift, const Input& own) {
  return !reads(drift, own) ||
         (!Expression::may_jump(drift, own) &&
          !reads(Expression::of(derivative(drift, own)).folded().coefficient(), own));
}

/// The owned nodes, with just the first along each axis on which a sampler does not depend.
Block distinct_nodes(const Sampler& sampler, const Grid& grid) {
  Block block = grid.owned();
  for (int a = 0; a < grid.dimension(); ++a) {
    if (!sampler.varies(a)) block.end[a] = block.begin[a] + 1;
  }
  return block;
}

}  // namespace

LineMotion::LineMotion(std::deque<Sampler>& samplers, const Grid& grid, int axis)
    : grid_(grid), axis_(axis) {
  for (Sampler& sampler : samplers) {
    const Term& term = sampler.term();
    if (term.role == Role::potential ? !sampler.varies(axis)
                                     : !is_diffusion(term.role) && term.axis != axis)
      continue;
    if (term.role == Role::drift) {
      drift_ = &sampler;
    } else if (term.role == Role::potential) {
      potential_ = &sampler;
    } else {
      noises_.push_back({&sampler});
    }
    std::ranges::copy_if(sampler.inputs(), std::back_inserter(inputs_),
                         [](const Input& input) { return input.kind != Input::Kind::coordinate; });
  }
  is_known_straight_ =
      drift_ == nullptr || is_straight_in(*drift_->term().coefficient, input::coordinate(axis));
  if (drift_ == nullptr) velocity_.common_slope = 0;
}

bool LineMotion::is_coupled() const { return std::ranges::any_of(inputs_, is_signal); }

bool LineMotion::may_be_straight() const {
  const auto bends = [&](const Noise& noise) { return noise.sampler->varies(axis_); };
  return potential_ == nullptr && std::ranges::none_of(noises_, bends) &&
         (drift_ == nullptr || !drift_->varies(axis_) ||
          (!drift_->reads_fields() && !grid_.axis(axis_).periodic()));
}

int LineMotion::fields() const {
  const auto bends = [&](const Noise& noise) { return noise.sampler->varies(axis_); };
  return static_cast<int>(std::ranges::count_if(noises_, bends)) +
         (may_be_straight() && is_known_straight_ ? 0 : 1);
}

/// The straight lines through a coefficient's values on the two walls, which all ranks find alike.
/// Returns the most by which they have changed, or infinity if they are not finite.
double LineMotion::take_lines(const Sampler& sampler, CouplingValues& values,
                              Velocity& velocity) const {
  const Axis& axis = grid_.axis(axis_);
  Block block = distinct_nodes(sampler, grid_);
  block.begin[axis_] = 0;
  block.end[axis_] = 1;
  const std::size_t count = block.size();
  std::vector<std::vector<double>> arguments;
  std::vector<const double*> inputs;
  for (const Input& input : sampler.inputs()) {
    const bool is_coordinate = input.kind == Input::Kind::coordinate;
    std::vector<double>& row =
        arguments.emplace_back(2 * count, is_coordinate ? axis.upper : values.number(input));
    inputs.push_back(row.data());
    if (!is_coordinate) continue;
    auto next = row.begin();
    for_each_node(block, [&](const Index& node) {
      *next++ = grid_.axis(input.index).coordinate(node[input.index]);
    });
    if (input.index != axis_) std::copy(row.begin(), next, next);
  }
  std::vector<double> ends(2 * count);
  try_evaluating(*sampler.term().coefficient, inputs.data(), ends.data(),
                 static_cast<int>(ends.size()));
  for (double& end : ends)
    end = (is_diffusion(sampler.term().role) ? std::sqrt(2 * end) : end) *
          grid_.cells_per_length(axis_);

  std::array largest{0.0, 0.0, -HUGE_VAL,
                     -HUGE_VAL};  // The speed, the change, and the slope both ways.
  velocity.lines.resize(count);
  for (std::size_t i = 0; i < count; ++i) {
    const std::array line{ends[i], (ends[count + i] - ends[i]) / axis.cells};
    const std::array before = std::exchange(velocity.lines[i], line);
    const double change =
        std::abs(line[0] - before[0]) + std::abs(line[1] - before[1]) * axis.cells;
    largest = {std::max({largest[0], std::abs(ends[i]), std::abs(ends[count + i])}),
               std::isfinite(line[1]) ? std::max(largest[1], change) : HUGE_VAL,
               std::max(largest[2], line[1]), std::max(largest[3], -line[1])};
  }
  reduce({}, largest);
  velocity.form = sampler.varies(axis_) ? Form::straight : Form::shear;
  velocity.speed = largest[0];
  velocity.common_slope.reset();
  if ((largest[2] + largest[3]) * axis.cells <= rounding * largest[0])
    velocity.common_slope = largest[2];
  velocity.origin = 0;
  velocity.strides = Layout(block, {}).stride;
  for (int a = 0; a < max_axes; ++a) {
    if (block.extent(a) == 1) velocity.strides[a] = 0;
    velocity.origin -= block.begin[a] * velocity.strides[a];
  }
  return largest[1];
}

/// Whether the drift lies on those lines at every node.
bool LineMotion::lines_hold(CouplingValues& values) {
  drift_->update(values);
  double largest = 0;
  for_each_row(distinct_nodes(*drift_, grid_), [&](const Row& row) {
    const double* drift = drift_->row(row);
    const std::ptrdiff_t first = std::inner_product(row.first.begin(), row.first.end(),
                                                    velocity_.strides.begin(), velocity_.origin);
    for (int i = 0; i < row.count; ++i) {
      const auto [start, slope] = velocity_.lines[first + i * velocity_.strides[0]];
      const int node = row.first[axis_] + (axis_ == 0 ? i : 0);
      largest = std::max(largest,
                         std::abs(start + slope * node - drift[i] * grid_.cells_per_length(axis_)));
    }
  });
  return global_max(largest) <= rounding * velocity_.speed;
}

/// A null sampler stands for zero.
void LineMotion::take_samples(const Sampler* sampler, Velocity& velocity) const {
  velocity.form = Form::curved;
  velocity.common_slope.reset();
  Field& samples = velocity.samples ? *velocity.samples : velocity.samples.emplace(grid_);
  if (sampler == nullptr) return samples.fill(grid_.owned(), 0);
  sampler->copy_to(samples, grid_.whole());
  samples.scale(grid_.owned(), grid_.cells_per_length(axis_));
}

void LineMotion::measure(Velocity& velocity) const {
  Field slopes(grid_);
  slopes.assign(velocity.samples.value());
  line_filter::differentiate(slopes, axis_);
  std::array<double, 2> largest{};
  for_each_row(grid_.owned(), [&](const Row& row) {
    largest = {std::max(largest[0], rows::max_abs(velocity.samples->at(row.first), row.count)),
               std::max(largest[1], rows::max_abs(slopes.at(row.first), row.count))};
  });
  reduce({}, largest);
  std::tie(velocity.speed, velocity.steepness) = std::tuple_cat(largest);
}

/// A diffusivity is a diffusion with the further drift s s'.
void LineMotion::sample_drift(CouplingValues& values) {
  if (drift_ != nullptr) drift_->update(values);
  take_samples(drift_, velocity_);
  Field& total = velocity_.samples.value();
  Field slopes(grid_);
  const auto add_slopes = [&](double factor, const Field* times) {
    line_filter::differentiate(slopes, axis_);
    for_each_row(grid_.owned(), [&](const Row& row) {
      double* sum = total.at(row.first);
      if (times == nullptr)
        return rows::combine(sum, 1, sum, factor, slopes.at(row.first), row.count);
      rows::add_product(sum, sum, factor, slopes.at(row.first), times->at(row.first), row.count);
    });
  };
  if (potential_ != nullptr) {
    potential_->update(values);
    potential_->copy_to(slopes, grid_.whole());
    add_slopes(-std::pow(grid_.cells_per_length(axis_), 2), nullptr);
  }
  for (const Noise& noise : noises_) {
    if (noise.velocity.form != Form::curved) continue;
    slopes.assign(noise.velocity.samples.value());
    add_slopes(noise.sampler->term().role == Role::diffusivity ? 0.5 : -0.5,
               &*noise.velocity.samples);
  }
  measure(velocity_);
}

bool LineMotion::update(CouplingValues& values) {
  std::vector<double> numbers{0};
  for (const Input& input : inputs_)
    numbers.push_back(is_field(input) ? NAN : values.number(input));
  if (std::exchange(numbers_, numbers) == numbers) return false;
  const PhaseScope scope(Phase::coupling);
  bool changed = false;
  for (auto& [sampler, velocity] : noises_) {
    sampler->update(values);
    const double change =
        sampler->varies(axis_) ? HUGE_VAL : take_lines(*sampler, values, velocity);
    if (std::isinf(change)) {
      take_samples(sampler, velocity);
      measure(velocity);
    }
    changed = changed || change > rounding * velocity.speed;
  }
  if (may_be_straight()) {
    const double change = drift_ != nullptr ? take_lines(*drift_, values, velocity_) : 0;
    if (std::isfinite(change) && (is_known_straight_ || lines_hold(values)))
      return changed || change > rounding * velocity_.speed;
  }
  sample_drift(values);
  return true;
}

int LineMotion::repeats(double count) const {
  if (!(count < most_repeats)) {
    throw Error(
        fmt::format("the drift or the noise along {} is too steep for remap at order 9; use a "
                    "shorter step, or another scheme",
                    grid_.box().names[axis_]));
  }
  return 1 + static_cast<int>(count);
}

/// A traced path may cross the box once at most, and neighbouring ones must keep their order.
void LineMotion::add_drift(double duration) {
  if (velocity_.speed == 0) return;
  const Axis& axis = grid_.axis(axis_);
  const double rate = velocity_.form != Form::curved
                          ? 0
                          : std::max(velocity_.steepness, velocity_.speed / axis.cells);
  const int count = repeats(rate * duration);
  stages_.insert(stages_.end(), count, {&velocity_, {{1, duration / count}}, !axis.periodic()});
}

void LineMotion::add_noises(double duration) {
  const int cells = grid_.axis(axis_).cells;
  double variance = 0;
  for (auto& [sampler, velocity] : noises_) {
    if (sampler->uniform() || velocity.speed == 0) {
      variance += velocity.speed * velocity.speed * duration;
      continue;
    }
    const double rate =
        gaussian.back().duration * std::max(velocity.steepness, velocity.speed / cells);
    const int count = repeats(rate * rate * duration);
    line_remap::Stage stage{&velocity};
    for (const auto& [weight, length] : gaussian) {
      for (const int sign : {-1, 1})
        stage.paths.push_back({weight, sign * length * std::sqrt(duration / count)});
    }
    stages_.insert(stages_.end(), count, stage);
  }
  if (variance > 0)
    stages_.push_back(line_remap::spread(std::min(std::sqrt(variance), flat * cells)));
}

double LineMotion::advance(Field& density, double step, Part part) {
  const PhaseScope scope(Phase::transport);
  stages_.clear();
  const double duration = part == Part::whole ? step : step / 2;
  const auto is_constant = [](const Noise& noise) { return noise.sampler->uniform(); };
  if (velocity_.common_slope && std::ranges::all_of(noises_, is_constant)) {
    // An Ornstein-Uhlenbeck process needs no splitting: its noise comes where the mass is closest.
    const double exponent = -2 * std::abs(*velocity_.common_slope) * duration;
    add_drift(duration);
    add_noises(exponent < 0 ? duration * std::expm1(exponent) / exponent : duration);
    if (*velocity_.common_slope > 0) std::ranges::reverse(stages_);
  } else {
    add_noises(step / 2);
    const std::vector<line_remap::Stage> noises = stages_;
    add_drift(duration);
    if (part == Part::whole) stages_.insert(stages_.end(), noises.rbegin(), noises.rend());
    if (part == Part::second_half) std::ranges::reverse(stages_);
  }
  // Stencils and shears commute with taking means, and so act on points as they are.
  const auto stretches = [](const line_remap::Stage& stage) {
    return stage.velocity != nullptr && stage.velocity->form != Form::shear;
  };
  if (std::ranges::any_of(stages_, stretches)) {
    stages_.insert(stages_.begin(), line_remap::to_means());
    stages_.push_back(line_remap::to_points());
  }
  line_remap::apply(stages_, axis_, density);
  double work = 0.5;
  for (const line_remap::Stage& stage : stages_) {
    work += stage.velocity == nullptr ? 0.04 * static_cast<double>(stage.weights.size())
                                      : (stage.velocity->form == Form::curved ? 5 : 1) *
                                            static_cast<double>(stage.paths.size());
  }
  return work;
}

}  // namespace fpk
