#include "evaluation/regions.hpp"

#include <fmt/format.h>

#include <cmath>

#include "expression/algebra.hpp"
#include "expression/expression.hpp"
#include "grid/rows.hpp"
#include "parallel/reduction.hpp"

namespace fpk::regions {
namespace {

constexpr double start = 0;

/// Gives a function of position and time its inputs.
class Arguments {
 public:
  explicit Arguments(const double& time) : time_(&time) {}

  /// As `try_evaluating` does.
  std::optional<std::string> apply(const Coefficient& function,
                                   const std::array<const double*, 3>& at, double* out, int count) {
    inputs_.clear();
    for (const Input& input : function.inputs()) {
      if (input == input::t && (std::ssize(times_) < count || (count > 0 && times_[0] != *time_))) {
        times_.resize(count);
        rows::fill(times_.data(), *time_, count);
      }
      inputs_.push_back(input == input::t ? times_.data() : at[input.index]);
    }
    return try_evaluating(function, inputs_.data(), out, count);
  }

 private:
  const double* time_;
  std::vector<double> times_;
  std::vector<const double*> inputs_;
};

PointFunction of_condition(const Coefficient& condition, Place place, const Box& box,
                           const double& time) {
  return [&condition, place = std::move(place), box, arguments = Arguments(time),
          compares = static_cast<bool>(Expression::margin_of(condition))](
             const std::array<const double*, 3>& at, double* out, int count) mutable {
    if (const auto failure = arguments.apply(condition, at, out, count)) {
      defer(caused_by(Error::Cause::function,
                      InputError(place, fmt::format("failed ({}); mend it", *failure))));
      std::fill_n(out, count, 0.0);
    }
    if (compares || rows::all_zero_or_one(out, count)) return;
    for (int i = 0; i < count; ++i) {
      if (out[i] == 0 || out[i] == 1) continue;
      Point where{};
      for (int a = 0; a < box.dimension(); ++a) where[a] = at[a][i];
      defer(InputError(
          place,
          fmt::format("is {:g} at {}, but a condition is 1 or 0; write a comparison, such as x < 1",
                      out[i], describe(where, box))));
      std::fill_n(out, count, 0.0);
    }
  };
}

template <class Test>
PointFunction labels_of(const Problem& problem, const Population& population, const double& time,
                        Test counts) {
  std::vector<std::pair<int, PointFunction>> conditions;
  for (const int e : exits_of(problem, population)) {
    const Exit& exit = problem.exits[e];
    if (counts(exit))
      conditions.emplace_back(
          e, of_condition(exit.where, {"exit." + exit.name, "where"}, population.box, time));
  }
  if (conditions.empty()) return {};
  return [conditions, held = std::vector<double>()](const std::array<const double*, 3>& at,
                                                    double* out, int count) mutable {
    if (std::ssize(held) < count) held.resize(count);
    std::fill_n(out, count, 0.0);
    for (const auto& [number, condition] : conditions) {
      condition(at, held.data(), count);
      rows::replace_zeros(out, number + 1, held.data(), count);
    }
  };
}

PointFunction without(PointFunction whole, PointFunction part) {
  if (!part) return whole;
  return [whole = std::move(whole), part = std::move(part), held = std::vector<double>()](
             const std::array<const double*, 3>& at, double* out, int count) mutable {
    held.resize(count);
    std::fill_n(out, count, 1.0);
    if (whole) whole(at, out, count);
    part(at, held.data(), count);
    for (int i = 0; i < count; ++i) out[i] = held[i] != 0 ? 0 : out[i];
  };
}

}  // namespace

PointFunction domain(const Population& population) {
  if (!population.domain) return {};
  return of_condition(population.domain, place_of(population, "domain"), population.box, start);
}

PointFunction exits(const Problem& problem, const Population& population, const double& time) {
  return labels_of(problem, population, time, [](const Exit& /*exit*/) { return true; });
}

PointFunction depth_in_exits(const Problem& problem, const Population& population,
                             const double& time) {
  Coefficient depth = -HUGE_VAL;
  for (const int e : exits_of(problem, population)) {
    const Coefficient margin = Expression::margin_of(problem.exits[e].where);
    if (!margin) return {};
    depth = combined("max", {depth, margin});
  }
  return [depth, arguments = Arguments(time)](const std::array<const double*, 3>& at, double* out,
                                              int count) mutable {
    arguments.apply(depth, at, out, count);
  };
}

PointFunction free_space(const Problem& problem, const Population& population, bool moving) {
  return without(domain(population), labels_of(problem, population, start, [&](const Exit& exit) {
                   return moving || !reads(exit.where, input::t);
                 }));
}

bool exits_move(const Problem& problem, const Population& population) {
  return std::ranges::any_of(exits_of(problem, population),
                             [&](int e) { return reads(problem.exits[e].where, input::t); });
}

void confine(const Problem& problem, Grids& grids) {
  for (int p = 0; p < std::ssize(problem.populations); ++p) {
    const Population& population = problem.populations[p];
    if (!is_confined(problem, population)) continue;
    const PointFunction inflows = labels_of(problem, population, start, is_fixed_inflow);
    grids.confine(p, std::make_unique<Obstacles>(grids.of(population.box),
                                                 without(domain(population), inflows)));
    if (global_sum(grids.obstacles(p)->fractions().local_integral()) > 0) continue;
    throw InputError(place_of(population, "domain"),
                     fmt::format("is empty{}: it holds in no cell of {}; mend the condition, or "
                                 "use more cells if it is tiny",
                                 inflows ? " outside the inflows" : "", describe(population.box)));
  }
}

}  // namespace fpk::regions
