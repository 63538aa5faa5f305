// The backward step of the Markov scheme in 2D, on a problem whose value is known: with the
// terminal cost |x|^2 / 2 and no noise, it is |x|^2 / (2 + 2 s) at a time s before the end.
#include <fmt/format.h>

#include <cmath>
#include <span>

#include "bench.hpp"
#include "semi_lagrangian/markov_bellman.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "bench/backward_step.cpp"
#include <hwy/foreach_target.h>

#include "grid/simd.hpp"

HWY_BEFORE_NAMESPACE();
namespace fpk::HWY_NAMESPACE {

/// out = the least of cost + the linear interpolant, over moves that end a part `parts[k]` into a
/// cell. Those from `starts[c]` to `starts[c + 1]` end in cell c from `values`, and share its
/// loads.
HWY_FLATTEN void search_row(const double* values, std::ptrdiff_t stride,
                            std::span<const int> starts, const double* parts, const double* costs,
                            int count, double* out) {
  cover_with_vectors(count, [&](auto d, int i) FPK_INLINED {
    auto best = hn::Set(d, HUGE_VAL);
    for (int cell = 0; cell + 1 < std::ssize(starts); ++cell) {
      const auto before = hn::LoadU(d, values + i + cell * stride);
      const auto slope = hn::Sub(hn::LoadU(d, values + i + (cell + 1) * stride), before);
      auto least = hn::Set(d, HUGE_VAL);
      for (int k = starts[cell]; k < starts[cell + 1]; ++k) {
        least = hn::Min(least, hn::MulAdd(hn::Set(d, parts[k]), slope, hn::Set(d, costs[k])));
      }
      best = hn::Min(best, hn::Add(before, least));
    }
    hn::StoreU(best, d, out + i);
  });
}

}  // namespace fpk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace fpk {
HWY_EXPORT(search_row);
}

namespace fpk::bench {
namespace {

constexpr double horizon = 0.5;
constexpr double largest_control = 1;  // The steepest slope of the terminal cost.

/// Tries a list of controls along one axis after the other, as fpk splits its minimum, and with
/// the same vectors. Unlike fpk, it is told the largest control, and that there is no drift.
class ListSearch {
 public:
  ListSearch(int count, double step, double spacing)
      : reach_(1 + static_cast<int>(largest_control * step / spacing)), starts_(2 * reach_ + 1) {
    for (int k = 0; k < count; ++k) {
      const double control = largest_control * (2.0 * k / (count - 1) - 1);
      const double place = reach_ + control * step / spacing;
      parts_.push_back(place - std::floor(place));
      costs_.push_back(step * control * control / 2);
      std::fill(starts_.begin() + static_cast<int>(place) + 1, starts_.end(), k + 1);
    }
  }

  void step_back(Field& value, Field& spare) const {
    for (int a = 0; a < value.grid().dimension(); ++a) {
      value.fill_halo(shifted({}, a, reach_));
      for_each_row(value.grid().owned(), [&](const Row& row) {
        HWY_DYNAMIC_DISPATCH(search_row)
        (value.at(shifted(row.first, a, -reach_)), value.stride(a), starts_, parts_.data(),
         costs_.data(), row.count, spare.at(row.first));
      });
      std::swap(value, spare);
    }
  }

 private:
  int reach_;
  std::vector<int> starts_;
  std::vector<double> parts_;
  std::vector<double> costs_;
};

double exact(const Point& at, double before_end) {
  return (at[0] * at[0] + at[1] * at[1]) / (2 + 2 * before_end);
}

}  // namespace

void backward_step(double scale) {
  const int cells = scaled(256, scale);
  const int steps = cells / 4;
  const Grid grid(Box{{{-1, 1, cells}, {-1, 1, cells}}});
  Field value(grid);
  Field spare(grid);
  MarkovBellman bellman(grid);
  const auto solve = [&](int list) {
    for_each_node(grid.owned(),
                  [&](const Index& node) { value[node] = exact(grid.position(node), 0); });
    const ListSearch search(list, horizon / steps, grid.axis(0).spacing());
    for (int k = 0; k < steps; ++k) {
      if (list == 0) {
        bellman.step_back(value, {}, {}, horizon / steps);
      } else {
        search.step_back(value, spare);
      }
    }
  };
  const auto error = [&](int list) {
    solve(list);
    double largest = 0;
    for_each_node(grid.owned(), [&](const Index& node) {
      largest = std::max(largest, std::abs(value[node] - exact(grid.position(node), horizon)));
    });
    return largest;
  };
  // A list never quite matches the exact minimum, so it may be a quarter worse.
  const double own_error = error(0);
  int list = 3;
  double list_error = 0;
  while ((list_error = error(list)) > 1.25 * own_error) list += 2 * (1 + list / 8);
  const std::vector<double> seconds = best_seconds(9, {[&] { solve(0); }, [&] { solve(list); }});
  const double per_update = 1e9 / (node_count(grid.box()) * steps);
  report(fmt::format("{}^2: fpk, error {:.2e}", cells, own_error), seconds[0] * per_update,
         "ns/node");
  report(fmt::format("{}^2: {} controls an axis, error {:.2e}", cells, list, list_error),
         seconds[1] * per_update, "ns/node",
         fmt::format("fpk takes {:.2f} times as long", seconds[0] / seconds[1]));
}

}  // namespace fpk::bench
#endif
