// The push-forward of the Markov scheme in 2D, with the drift stored at every node.
#include <fmt/format.h>

#include <cmath>

#include "bench.hpp"
#include "evaluation/sampler.hpp"
#include "grid/rows.hpp"
#include "parallel/error.hpp"
#include "semi_lagrangian/markov.hpp"

namespace fpk::bench {
namespace {

struct NoSignals final : CouplingValues {
  double number(const Input& /*input*/) override { return 0; }
  const Field& field(const Input& /*input*/, const Grid& /*grid*/) override {
    throw Error("there are no fields");
  }
};

/// The scheme as one would first write it, on masses, with noise of `jump` cells.
void plain_step(const Field& from, const Field& drift_x, const Field& drift_y, double scale,
                double jump, Field& to) {
  const int n = from.grid().axis(0).cells;
  const int branches = jump > 0 ? 4 : 1;
  const std::array<double, 4> noise_x{jump, -jump, 0, 0};
  const std::array<double, 4> noise_y{0, 0, jump, -jump};
  const std::ptrdiff_t stride = to.stride(1);
  to.fill(to.grid().owned(), 0);
  double* out = to.at({0, 0, 0});
  for (int j = 0; j <= n; ++j) {
    const double* mass = from.at({0, j, 0});
    const double* bx = drift_x.at({0, j, 0});
    const double* by = drift_y.at({0, j, 0});
    for (int i = 0; i <= n; ++i) {
      const double centre_x = std::clamp<double>(i + scale * bx[i], 0, n);
      const double centre_y = std::clamp<double>(j + scale * by[i], 0, n);
      for (int b = 0; b < branches; ++b) {
        const double x = n - std::abs(n - std::abs(centre_x + noise_x[b]));
        const double y = n - std::abs(n - std::abs(centre_y + noise_y[b]));
        const int left = std::min(static_cast<int>(x), n - 1);
        const int below = std::min(static_cast<int>(y), n - 1);
        const double u = x - left;
        const double v = y - below;
        const double part = mass[i] / branches;
        double* corner = out + below * stride + left;
        corner[0] += part * (1 - u) * (1 - v);
        corner[1] += part * u * (1 - v);
        corner[stride] += part * (1 - u) * v;
        corner[stride + 1] += part * u * v;
      }
    }
  }
}

}  // namespace

void push_forward(double scale) {
  const int cells = scaled(4096, scale);
  const Grid grid(Box{{{-3, 3, cells}, {-3, 3, cells}}});
  const double step = 4.0 / cells;
  const double spacing = grid.axis(0).spacing();
  std::array<Field, 5> fields{Field(grid), Field(grid), Field(grid), Field(grid), Field(grid)};
  Field& density = fields[0];
  Field& drift_x = fields[1];
  Field& drift_y = fields[2];
  Field& plain = fields[3];
  Field& next = fields[4];
  const FieldRows rows_x(drift_x);
  const FieldRows rows_y(drift_y);
  const Coefficient half(0.5);
  Sampler volatility({{}, &half, nullptr}, grid);
  NoSignals none;
  volatility.update(none);

  for (const bool noisy : {false, true}) {
    for_each_node(grid.owned(), [&](const Index& node) {
      const Point at = grid.position(node);
      density[node] = std::exp(-at[0] * at[0] - at[1] * at[1]);
      plain[node] = density[node] * grid.volume(node);
      drift_x[node] = -at[0] + at[1] / 2;
      drift_y[node] = -at[1] - at[0] / 2;
    });
    density.set_support(grid.whole());
    Motion motion{.drift = {&rows_x, &rows_y}};
    if (noisy) motion.volatility = {{&volatility}, {nullptr, &volatility}};
    Markov markov(grid);
    const std::vector<double> seconds = best_seconds(
        7, {[&] { markov.advance(density, motion, step); },
            [&] {
              plain_step(plain, drift_x, drift_y, step / spacing,
                         noisy ? 0.5 * std::sqrt(2 * step) / spacing : 0, next);
              std::swap(plain, next);
            },
            [&] {
              for_each_row(grid.owned(), [&](const Row& row) {
                rows::add_difference(next.at(row.first), plain.at(row.first), 1, nullptr,
                                     drift_x.at(row.first), drift_y.at(row.first), row.count);
              });
            }});
    double difference = 0;
    for_each_node(grid.owned(), [&](const Index& node) {
      difference = std::max(difference, std::abs(density[node] - plain[node] / grid.volume(node)));
    });
    if (difference > 1e-10)
      throw Error(fmt::format("the two push-forwards differ by {:.1e}", difference));
    const double per_node = 1e9 / node_count(grid.box());
    const std::string what = fmt::format("{}^2, {}: ", cells, noisy ? "with noise" : "no noise");
    report(what + "fpk", seconds[0] * per_node, "ns/node");
    report(what + "scalar loop", seconds[1] * per_node, "ns/node",
           fmt::format("fpk is {:.2f} times as fast", seconds[1] / seconds[0]));
    report(what + "streaming", seconds[2] * per_node, "ns/node",
           fmt::format("fpk takes {:.2f} times as long", seconds[0] / seconds[2]));
  }
}

}  // namespace fpk::bench
