#include "expression/bisection.hpp"

#include <algorithm>
#include <iterator>
#include <numeric>

#include "expression/evaluate.hpp"

namespace fpk {
namespace {

/// A cut is a little off the middle, so that corners keep off round numbers and the periods of
/// waves.
constexpr double cut_at = 0.4937;
/// Along each axis. Only towards zero does rounding allow more.
constexpr int most_cuts = 80;
/// Intervals that leave too many pieces in doubt for so many cuts of each axis will not narrow. The
/// formula is then known by its samples too.
constexpr int most_crowded_cuts = 8;

void evaluate(const Coefficient& function, const std::vector<Sample*>& samples) {
  const std::vector<double> values = values_at(
      function, std::ssize(samples), [&](int input, int k) { return samples[k]->at[input]; });
  for (std::size_t k = 0; k < samples.size(); ++k) samples[k]->value = values[k];
}

/// Adds its corners, and `count` points of the even sequence from number `first` on.
void add_points(Piece& piece, int first, int count) {
  const std::vector<Interval>& box = piece.box;
  const int axes = std::ssize(box);
  const int bits = std::min(axes, 3);
  piece.corners.resize(1 << bits, {std::vector<double>(axes)});
  for (int k = 0; k < 1 << bits; ++k) {
    for (int a = 0; a < axes; ++a)
      piece.corners[k].at[a] = (k >> a % bits & 1) != 0 ? box[a].upper : box[a].lower;
  }
  for (int k = first; k < first + count; ++k) {
    std::vector<double>& at = piece.inside.emplace_back(Sample{std::vector<double>(axes)}).at;
    for (int a = 0; a < axes; ++a) at[a] = std::lerp(box[a].lower, box[a].upper, even_part(k, a));
  }
}

double cut_of(const Interval& side) { return side.lower + cut_at * (side.upper - side.lower); }

/// The next axis in turn that can be cut, or -1.
int axis_to_cut(const Piece& piece) {
  const int axes = std::ssize(piece.box);
  for (int k = 0; k < axes && piece.depth < most_cuts * axes; ++k) {
    const int a = (piece.depth + k) % axes;
    const Interval& side = piece.box[a];
    if (side.lower < cut_of(side) && cut_of(side) < side.upper) return a;
  }
  return -1;
}

void cut(Piece& whole, std::vector<Piece>& parts) {
  const int a = axis_to_cut(whole);
  const double place = cut_of(whole.box[a]);
  Piece& low = parts.emplace_back(Piece{whole.box, whole.depth + 1});
  low.box[a].upper = whole.box[a].lower = place;
  std::vector<Sample>& inside = whole.inside;
  const auto below = std::partition(inside.begin(), inside.end(),
                                    [&](const Sample& each) { return each.at[a] > place; });
  std::move(below, inside.end(), std::back_inserter(low.inside));
  inside.erase(below, inside.end());
  ++whole.depth;
  parts.push_back(std::move(whole));
}

}  // namespace

double Piece::excess_over(const Interval& other) const {
  return std::max(bound.upper > other.upper ? bound.upper - other.upper : 0,
                  bound.lower < other.lower ? other.lower - bound.lower : 0);
}

void bisect(const Coefficient& function, std::vector<Interval> box,
            const std::function<double(const Piece&)>& urgency, SearchLimits limits) {
  IntervalProgram intervals(function);
  int patience = intervals ? most_crowded_cuts * std::max<int>(1, std::ssize(box)) : 0;
  std::vector<Piece> level{{std::move(box)}};
  for (int drawn = 0, count = intervals ? 1 : limits.samples; !level.empty(); count = 1) {
    // A function that throws on a side of the box spoils only the corners.
    std::vector<Sample*> inside;
    std::vector<Sample*> corners;
    for (Piece& piece : level) {
      add_points(piece, std::exchange(drawn, drawn + count), count);
      for (Sample& each : std::span(piece.inside).last(count)) inside.push_back(&each);
      for (Sample& each : piece.corners) corners.push_back(&each);
    }
    evaluate(function, inside);
    evaluate(function, corners);
    std::vector<std::pair<double, Piece*>> doubtful;
    for (Piece& piece : level) {
      piece.seen = {};
      for (const Sample& each : piece.inside) piece.seen.include(each.value);
      for (const Sample& each : piece.corners) piece.seen.include(each.value);
      piece.bound = patience > 0 ? intervals(piece.box) : piece.seen;
      piece.is_last = axis_to_cut(piece) < 0;
      if (const double need = urgency(piece); need > 0 && !piece.is_last)
        doubtful.emplace_back(-need, &piece);
    }
    if (std::ssize(doubtful) > limits.pieces) {
      std::ranges::sort(doubtful);
      doubtful.resize(limits.pieces);
      --patience;
    }
    std::vector<Piece> next;
    for (const auto& [need, piece] : doubtful) cut(*piece, next);
    level = std::move(next);
  }
}

Interval enclosure(const Coefficient& function, std::vector<Interval> box) {
  Interval found;
  bisect(function, std::move(box), [&](const Piece& piece) {
    found = piece.bound;
    return 0;
  });
  return found;
}

double mean_over(const Coefficient& function, IntervalProgram& intervals, std::vector<Interval> box,
                 int depth, int seed) {
  constexpr double narrow = 0.1;
  const int axes = std::ssize(box);
  std::vector<double> points;
  std::vector<double> weights;
  const std::function<void(int)> visit = [&](int cuts) {
    const Interval bound = intervals(box);
    const bool is_known = !bound.has_nan && bound.width() <= narrow * std::abs(bound.lower);
    if (is_known || cuts == depth) {
      const int number = seed + static_cast<int>(weights.size());
      for (int a = 0; a < axes; ++a)
        points.push_back(
            std::lerp(box[a].lower, box[a].upper, is_known ? 0.5 : even_part(number, a)));
      return weights.push_back(std::ldexp(1.0, -cuts));
    }
    Interval& side = box[cuts % axes];
    const Interval whole = side;
    const double middle = std::midpoint(whole.lower, whole.upper);
    for (const Interval& half : {Interval{whole.lower, middle}, Interval{middle, whole.upper}}) {
      side = half;
      visit(cuts + 1);
    }
    side = whole;
  };
  visit(0);
  const std::vector<double> values = values_at(
      function, std::ssize(weights), [&](int input, int k) { return points[k * axes + input]; });
  return std::inner_product(values.begin(), values.end(), weights.begin(), 0.0);
}

std::optional<Sample> find_outside(const Coefficient& function, std::vector<Interval> box,
                                   const Interval& allowed, SearchLimits limits) {
  std::optional<Sample> found;
  const auto urgency = [&](const Piece& piece) {
    for (const std::vector<Sample>* samples : {&piece.inside, &piece.corners}) {
      for (const Sample& each : *samples) {
        if (!found && (each.value < allowed.lower || each.value > allowed.upper)) found = each;
      }
    }
    return found ? 0 : piece.excess_over(allowed);
  };
  bisect(function, std::move(box), urgency, limits);
  return found;
}

std::vector<double> sign_changes(const Coefficient& function, const Interval& line) {
  std::vector<double> places;
  bisect(function, {line}, [&](const Piece& piece) {
    const auto straddles = [](const Interval& values) {
      return values.upper > 0 && (values.lower <= 0 || values.has_nan) ? 1 : 0;
    };
    if (piece.is_last && (piece.corners[0].value > 0) != (piece.corners[1].value > 0))
      places.push_back(piece.box[0].upper);
    return straddles(piece.bound) + straddles(piece.seen);
  });
  std::ranges::sort(places);
  return places;
}

}  // namespace fpk
