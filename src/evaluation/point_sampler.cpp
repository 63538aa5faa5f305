#include "evaluation/point_sampler.hpp"

#include <fmt/format.h>

#include <cmath>

#include "parallel/error.hpp"

namespace fpk {

void PointSampler::update(CouplingValues& coupling_values) {
  time_ = coupling_values.number(input::t);
  numbers_.clear();
  for (const Input& input : term_.coefficient->inputs())
    numbers_.push_back(input.kind == Input::Kind::coordinate ? 0 : coupling_values.number(input));
}

double PointSampler::at(const Point& position) const {
  if (!*term_.coefficient) return 0;
  inputs_.clear();
  for (const Input& input : term_.coefficient->inputs())
    inputs_.push_back(input.kind == Input::Kind::coordinate ? &position[input.index]
                                                            : &numbers_[inputs_.size()]);
  double value = NAN;
  if (const auto failure = try_evaluating(*term_.coefficient, inputs_.data(), &value, 1))
    defer(caused_by(Error::Cause::function,
                    Error(term_.place, fmt::format("failed ({}); mend it", *failure))));
  const bool any_sign = term_.range == Range::finite;
  if (std::isfinite(value) && (any_sign || value >= 0)) return value;
  defer(Error(term_.place,
              fmt::format("must be finite{}, but is {:g} at {}, t = {:g}; mend its formula there",
                          any_sign ? "" : " and not negative", value,
                          describe(position, term_.population->box), time_)));
  return 0;
}

}  // namespace fpk
