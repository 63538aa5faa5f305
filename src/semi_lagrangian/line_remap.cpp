#include "semi_lagrangian/line_remap.hpp"

#include <cmath>
#include <numeric>

#include "grid/line_filter.hpp"
#include "parallel/reduction.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "semi_lagrangian/line_remap.cpp"
#include <hwy/foreach_target.h>

#include "grid/lagrange.hpp"
#include "grid/tiles.hpp"

HWY_BEFORE_NAMESPACE();
namespace fpk::HWY_NAMESPACE {

using Around = Neighbours<Wide, 1 - lagrange::radius, lagrange::radius>;

/// One pass of some stages over a field. The face f lies between the nodes f - 1 and f.
class LinePass {
 public:
  using Stage = line_remap::Stage;
  using Form = line_remap::Velocity::Form;
  using Pack = tiles::Pack;

  LinePass(std::span<const Stage> stages, int axis, Field& density)
      : stages_(stages),
        density_(density),
        a_(axis),
        axis_(density.grid().axis(axis)),
        own_{density.grid().owned().begin[axis], density.grid().owned().end[axis]},
        ghosts_(most_ghosts()),
        densities_(ghosts_of_density().fetch(density, axis, ghosts_)),
        known_(tiles::range_of(densities_)),
        in_(memory_[0], room()),
        out_(memory_[1], room()),
        velocities_(memory_[2], room()) {
    for (const Stage& stage : stages) {
      if (stage.velocity != nullptr && stage.velocity->form == Form::curved)
        samples_ = ghosts_of_samples_.fetch(stage.velocity->samples.value(), axis, ghosts_ + 1);
    }
  }

  void run() {
    tiles::for_each_tile(density_.grid(), a_,
                         [this](const tiles::Tile& tile) HWY_ATTR { remap(tile); });
  }

 private:
  /// Paths that stop are followed up to so many faces past a wall.
  static constexpr int overshoot = 2;

  /// Fresh pages for each pass would cost more than the messages.
  static LineGhosts& ghosts_of_density() {
    static LineGhosts ghosts;
    return ghosts;
  }

  static HWY_INLINE Pack all(double value) { return hn::Set(Wide(), value); }

  /// The most cells that a path of a stage covers.
  int reach(const Stage& stage) const {
    const line_remap::Velocity& velocity = *stage.velocity;
    double longest = 0;
    for (const line_remap::Path& path : stage.paths)
      longest = std::max(longest, velocity.speed * std::abs(path.duration));
    // Between its nodes, a curved velocity may be faster than at any.
    return (velocity.form == Form::curved ? 2 : 1) +
           static_cast<int>(std::min<double>(longest, axis_.cells));
  }
  int ghosts(const Stage& stage) const {
    return stage.velocity != nullptr ? reach(stage) + lagrange::radius
                                     : static_cast<int>(stage.weights.size()) - 1;
  }
  int most_ghosts() const {
    int most = 0;
    for (const Stage& stage : stages_) most = std::max(most, ghosts(stage));
    return most;
  }
  tiles::Range room() const { return {own_.begin - ghosts_ - 1, own_.end + ghosts_ + 2}; }
  bool has_wall(int side) const {
    return !axis_.periodic() && (side == 0 ? known_.begin == 0 : known_.end == axis_.nodes());
  }

  HWY_FLATTEN void remap(const tiles::Tile& tile) {
    const tiles::Range own = own_;
    const int last = axis_.cells;
    out_.load(densities_, a_, tile);
    Pack total = hn::Zero(Wide());
    accumulate(in_, out_, total);
    // A wall lies halfway between two faces.
    const std::array walls{has_wall(0) ? all(0.5) * in_[1] : all(-HUGE_VAL),
                           has_wall(1) ? all(0.5) * (in_[last] + in_[last + 1]) : all(HUGE_VAL)};
    for (const Stage& stage : stages_) {
      tiles::Range faces{own.begin - ghosts(stage), own.end + 1 + ghosts(stage)};
      if (stage.stops && stage.velocity->form != Form::shear) {
        faces = {std::max(faces.begin, -overshoot - lagrange::radius + 1),
                 std::min(faces.end, last + overshoot + lagrange::radius + 1)};
      }
      extend(faces, walls, total);
      if (stage.velocity != nullptr) {
        follow(stage, tile, faces, walls);
      } else {
        convolve(stage);
      }
      if (has_wall(0) && own.begin == 0) out_.set(0, walls[0] + walls[0] - out_[1]);
      if (has_wall(1) && own.end == last + 1) out_.set(last + 1, walls[1] + walls[1] - out_[last]);
      std::swap(in_, out_);
    }
    const tiles::Lines in = in_;
    const tiles::Lines out = out_;
    for (int i = own.begin; i < own.end; ++i) out.set(i, in[i + 1] - in[i]);
    out.store(density_, a_, tile);
  }

  HWY_INLINE void accumulate(tiles::Lines faces, tiles::Lines nodes, Pack& total) const {
    const tiles::Range known = known_;
    faces.set(known.begin, total);
    for (int i = known.begin; i < known.end; ++i) faces.set(i + 1, total = total + nodes[i]);
  }

  /// Outwards on both sides at once, since a short axis has images of images.
  HWY_INLINE void extend(tiles::Range faces, const std::array<Pack, 2>& walls, Pack total) const {
    const tiles::Lines in = in_;
    const int cells = axis_.cells;
    const bool wraps = axis_.periodic();
    for (int below = known_.begin - 1, above = known_.end + 1;
         below >= faces.begin || above < faces.end; --below, ++above) {
      if (below >= faces.begin)
        in.set(below, wraps ? in[below + cells] - total : walls[0] + walls[0] - in[1 - below]);
      if (above < faces.end)
        in.set(above,
               wraps ? in[above - cells] + total : walls[1] + walls[1] - in[2 * cells + 1 - above]);
    }
  }

  HWY_INLINE void convolve(const Stage& stage) const {
    const tiles::Lines in = in_;
    const tiles::Lines out = out_;
    const tiles::Range own = own_;
    if (!stage.limited) return in.convolve(stage.weights, {own.begin, own.end + 1}, out);
    std::array<double, lagrange::radius> weights{};
    std::copy_n(stage.weights.begin(), weights.size(), weights.begin());
    for (int f = own.begin; f <= own.end; ++f)
      out.set(f, clamp(in.convolved(weights, f), all(0.5) * (in[f - 1] + in[f]),
                       all(0.5) * (in[f] + in[f + 1])));
  }

  HWY_INLINE void follow(const Stage& stage, const tiles::Tile& tile, tiles::Range faces,
                         const std::array<Pack, 2>& walls) {
    const line_remap::Velocity& velocity = *stage.velocity;
    const tiles::Lines in = in_;
    const tiles::Lines out = out_;
    const tiles::Lines speeds = velocities_;
    const tiles::Range own = own_;
    if (velocity.form == Form::curved) {
      const Field& own_samples = velocity.samples.value();
      samples_[1] = {own_samples.data(), own_samples.layout().origin, own_samples.layout().stride,
                     own.begin, own.end};
      speeds.load(samples_, a_, tile);
      speeds.extend(axis_, tiles::range_of(samples_), {faces.begin - 1, faces.end}, true);
    }
    const std::array bounds = stage.stops ? walls : std::array{all(-HUGE_VAL), all(HUGE_VAL)};
    const int reach = this->reach(stage);
    const bool is_drift = stage.paths.size() == 1;
    double staying = 1;
    for (const line_remap::Path& path : stage.paths) staying -= path.weight;
    for (const line_remap::Path& path : stage.paths) {
      const bool is_first = &path == stage.paths.data();
      const tiles::Lines before = is_first ? in : out;
      const Pack keep = all(is_first ? staying : 1);
      const Pack weight = all(path.weight);
      // The mass up to a foot stays between those up to the faces beside it: Filbet's limiter.
      const auto put = [&](int f, Pack mass, const Around& around) FPK_INLINED {
        mass = clamp(mass, around(0), around(1));
        out.set(f, is_drift ? clamp(mass, bounds[0], bounds[1]) : keep * before[f] + weight * mass);
      };
      const auto within = [&](int f, Pack away) FPK_INLINED {
        return clamp(away, all(std::max(-reach, faces.begin + lagrange::radius - 1 - f)),
                     all(std::min(reach, faces.end - lagrange::radius - 1 - f)));
      };
      Cursor cursor(tiles::lanes);
      const auto put_from = [&](int f, Pack away) FPK_INLINED {
        away = within(f, away);
        const Pack whole = hn::Floor(away);
        const Around around(Reach<Wide>(whole, tiles::lanes, cursor), in.at(f));
        put(f, lagrange::Interpolant(away - whole)(around), around);
      };
      if (velocity.form == Form::curved) {
        for (int f = own.begin; f <= own.end; ++f) {
          const auto speed_at = [&](Pack away) FPK_INLINED {
            away = within(f, away) - all(0.5);
            const Pack whole = hn::Floor(away);
            return lagrange::Interpolant(away - whole)(
                Around(Reach<Wide>(whole, tiles::lanes, cursor), speeds.at(f)));
          };
          put_from(f, lagrange::runge_kutta<Pack>(speed_at, -path.duration));
        }
        continue;
      }
      const auto [start, slope] = straight_feet(velocity, tile, path.duration);
      if (velocity.form == Form::straight) {
        for (int f = own.begin; f <= own.end; ++f) put_from(f, start + all(f - 0.5) * slope);
        continue;
      }
      const Pack away = clamp(start, all(-reach), all(reach));
      const Pack whole = hn::Floor(away);
      const std::array weights = lagrange::Interpolant(away - whole).weights();
      const Reach<Wide> cells(whole, tiles::lanes, cursor);
      for (int f = own.begin; f <= own.end; ++f) {
        const Around around(cells, in.at(f));
        put(f, lagrange::weighed(weights, around), around);
      }
    }
  }

  /// From a place to its foot, as a straight line in the place. The flow is exact.
  HWY_INLINE std::array<Pack, 2> straight_feet(const line_remap::Velocity& velocity,
                                               const tiles::Tile& tile, double duration) {
    constexpr double largest_exponent = 50;
    constexpr double rounding = 1e-14;
    const auto places = tile.places(velocity.origin, velocity.strides);
    std::array<std::array<double, tiles::lanes>, 2> found;
    for (int lane = 0; lane < tiles::lanes; ++lane) {
      const auto [start, slope] = velocity.lines[places[lane]];
      const double exponent = -slope * duration;
      if (std::abs(exponent - exponent_) > rounding * std::abs(exponent)) {
        exponent_ = exponent;
        growth_ = exponent != 0 ? std::expm1(std::min(exponent, largest_exponent)) / exponent : 1;
      }
      double moved = -start * duration * growth_;
      if (std::abs(moved) > axis_.cells && velocity.form == Form::shear && axis_.periodic())
        moved = std::remainder(moved, axis_.cells);
      found[0][lane] = moved;
      found[1][lane] = exponent * growth_;
    }
    return {hn::LoadU(Wide(), found[0].data()), hn::LoadU(Wide(), found[1].data())};
  }

  std::span<const Stage> stages_;
  Field& density_;
  int a_;
  const Axis& axis_;
  tiles::Range own_;
  int ghosts_;
  tiles::Known densities_;
  tiles::Range known_;
  LineGhosts ghosts_of_samples_;
  tiles::Known samples_{};  ///< A pass with ghosts has one stage.
  std::array<std::vector<double>, 3> memory_;
  tiles::Lines in_;
  tiles::Lines out_;
  tiles::Lines velocities_;
  double exponent_ = 0;  ///< The last that was asked for,
  double growth_ = 1;    ///< and expm1 of it, over it.
};

void remap_lines(std::span<const line_remap::Stage> stages, int axis, Field& density) {
  LinePass(stages, axis, density).run();
}

/// Extrapolates, and sets what is then negative to zero. Returns the integrals of the gap, of the
/// result, and of what that has added.
std::array<double, 3> extrapolate_rows(Field& fine, const Field& coarse) {
  const Grid& grid = fine.grid();
  std::array<double, 3> totals{};
  for_each_row(grid.owned(), [&](const Row& row) HWY_ATTR {
    double* values = fine.at(row.first);
    const double* others = coarse.at(row.first);
    const auto terms = [&](auto d, int i) FPK_INLINED {
      const auto gap = hn::LoadU(d, values + i) - hn::LoadU(d, others + i);
      const auto value = hn::MulAdd(hn::Set(d, 1.0 / 3), gap, hn::LoadU(d, values + i));
      const auto kept = hn::Max(value, hn::Zero(d));
      return std::array{hn::Abs(gap), kept, kept - value};
    };
    const std::array ends{terms(Single(), 0), terms(Single(), row.count - 1)};
    std::array<tiles::Pack, 3> wide{hn::Zero(Wide()), hn::Zero(Wide()), hn::Zero(Wide())};
    std::array<double, 3> single{};
    for_each_vector(row.count, [&](auto d, int i) FPK_INLINED {
      const std::array found = terms(d, i);
      hn::StoreU(found[1], d, values + i);
      HWY_UNROLL(3)
      for (int k = 0; k < 3; ++k) {
        if constexpr (std::is_same_v<decltype(d), Wide>) {
          wide[k] = wide[k] + found[k];
        } else {
          single[k] += hn::GetLane(found[k]);
        }
      }
    });
    const double area = grid.cross_section(row.first);
    const std::array cut_off{1 - grid.width(0, row.first[0]),
                             1 - grid.width(0, row.first[0] + row.count - 1)};
    for (int k = 0; k < 3; ++k) {
      totals[k] += area * (hn::GetLane(hn::SumOfLanes(Wide(), wide[k])) + single[k] -
                           cut_off[0] * hn::GetLane(ends[0][k]) -
                           (row.count > 1 ? cut_off[1] * hn::GetLane(ends[1][k]) : 0));
    }
  });
  return totals;
}

}  // namespace fpk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace fpk {

HWY_EXPORT(remap_lines);
HWY_EXPORT(extrapolate_rows);

/// The series of sin(k/2) / (k/2), and of its inverse, in the second difference.
line_remap::Stage line_remap::to_means() {
  constexpr std::array series{1.0, 1.0 / 24, -17.0 / 5760, 367.0 / 967680, -27859.0 / 464486400};
  return {.weights = line_filter::of_second_differences(series), .limited = true};
}

line_remap::Stage line_remap::to_points() {
  constexpr std::array series{1.0, -1.0 / 24, 3.0 / 640, -5.0 / 7168, 35.0 / 294912};
  return {.weights = line_filter::of_second_differences(series), .limited = true};
}

/// It is the mean of the interpolant over Gaussian paths. A Gaussian that is wide enough has its
/// own moments on the nodes, to 1e-11, and needs no interpolation.
line_remap::Stage line_remap::spread(double deviation) {
  constexpr double resolved = 1.25;
  constexpr double tail = 7.2;
  constexpr double negligible = 1e-13;
  const double gap = deviation < resolved ? deviation / 4 : 1;
  const auto count = static_cast<int>(tail * deviation / gap);
  std::vector<double> weights(static_cast<std::size_t>(count * gap) + 1 -
                              line_filter::first_interpolated + 1);
  for (int k = -count; k <= count; ++k) {
    const double place = k * gap;
    int node = static_cast<int>(std::floor(place)) + line_filter::first_interpolated;
    for (const double share : line_filter::interpolation_weights(place - std::floor(place))) {
      if (node >= 0) weights[node] += share * std::exp(-0.5 * std::pow(place / deviation, 2));
      ++node;
    }
  }
  const double total = 2 * std::reduce(weights.begin(), weights.end()) - weights[0];
  for (double& weight : weights) weight /= total;
  while (weights.size() > 2 && std::abs(weights.back()) < negligible) weights.pop_back();
  weights[0] = 1 - 2 * std::reduce(weights.begin() + 1, weights.end());
  return {.weights = std::move(weights)};
}

void line_remap::apply(std::span<const Stage> stages, int axis, Field& density) {
  density.set_support(density.grid().whole());
  const std::size_t together = density.grid().ranks_along(axis) == 1 ? stages.size() : 1;
  for (; !stages.empty(); stages = stages.subspan(together))
    HWY_DYNAMIC_DISPATCH(remap_lines)(stages.first(together), axis, density);
}

void line_remap::convert(const Stage& conversion, Field& density) {
  for (int a = 0; a < density.grid().dimension(); ++a) apply({&conversion, 1}, a, density);
  project_on_positive(density);
}

/// Only what the zeros have added is taken back, so a leak would still show.
double line_remap::extrapolate(Field& fine, const Field& coarse) {
  std::array sums = HWY_DYNAMIC_DISPATCH(extrapolate_rows)(fine, coarse);
  reduce(sums, {});
  const auto [gap, mass, added] = sums;
  if (mass == 0) return 0;
  if (const double factor = 1 - added / mass; factor != 1) fine.scale(fine.grid().owned(), factor);
  return gap / mass;
}

void line_remap::project_on_positive(Field& density) { extrapolate(density, density); }

}  // namespace fpk
#endif
