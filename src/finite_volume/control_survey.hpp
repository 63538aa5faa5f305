#pragma once

#include <optional>

#include "control/control_search.hpp"
#include "control/control_terms.hpp"
#include "finite_volume/regularisation.hpp"
#include "fpk/parallel/error.hpp"

namespace fpk {

/// What the searches for one population's named controls find along a whole path.
class ControlSurvey {
 public:
  ControlSurvey(const Population& population, const Grid& grid)
      : population_(population), grid_(grid) {}

  /// Takes in a node whose search, within `box`, has ended.
  void look(const ControlSearch::Node& node, const std::array<Controls, 2>& box,
            const ControlTerms& terms);
  void found_lower(ControlSearch::Rugged where) {
    maxima_[lower] = std::max<double>(maxima_[lower], static_cast<int>(where));
  }
  void found_escape() {
    if (stage_ != Stage::end) maxima_[pinned] = std::max(maxima_[pinned], 1.0);
  }
  /// What is left at the end of a horizon may be spent at a rate without bound, at a finite cost.
  /// Near it a control at its reach is no sign of a fault, and at last no reason to widen that.
  enum class Stage { course, near_end, end };
  void enter(Stage stage) { stage_ = stage; }
  /// Brings the ranks to agree, before anything below is asked. Collective.
  void close();

  /// Where nodes had lower minima than those that they were in.
  ControlSearch::Rugged rugged() const {
    return static_cast<ControlSearch::Rugged>(maxima_[lower]);
  }
  /// Whether a control needs a wider reach; and the error, if that has no end.
  bool is_pinned() const { return maxima_[pinned] > 0; }
  const std::optional<Error>& unbounded() const { return unbounded_; }
  /// The error for a wall that a control fails to avoid.
  const std::optional<Error>& trespass() const { return trespass_; }

  /// Sets the mobility, and with `blends` the blend of controls that enter linearly.
  void measure(bool blends, Regularisation& regularisation) const;

 private:
  /// The first of each kind, by axis or by control.
  enum Sum { stakes = 0, flat = 3, nodes = 6, sum_count };
  enum Maximum {
    drift = 0,
    minus_drift = 3,
    slope = 6,
    minus_slope = 9,
    lower = 12,
    pinned,
    maximum_count
  };

  void look_at_bounds(const ControlSearch::Node& node, const std::array<Controls, 2>& box,
                      const ControlTerms& terms);

  const Population& population_;
  const Grid& grid_;
  std::array<double, sum_count> sums_{};
  std::array<double, maximum_count> maxima_{};
  Stage stage_ = Stage::course;
  std::optional<Error> unbounded_;
  std::optional<Error> trespass_;
};

}  // namespace fpk
