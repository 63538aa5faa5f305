#include "solver/run.hpp"

#include "solver/marched_run.hpp"
#include "solver/space_time_run.hpp"
#include "time/schedule.hpp"

namespace fpk {

std::unique_ptr<Run> Run::of(std::unique_ptr<Setup> setup, Pacing pacing) {
  const auto make =
      pacing.by_space_time
          ? space_time_run
          : (pacing.stationary ? steady_run : (setup->guessed ? sweep_run : march_run));
  return make(std::move(setup), std::move(pacing));
}

std::vector<double> Run::even_levels() const {
  std::vector<double> times;
  std::ranges::set_union(pacing_.snapshots, pacing_.breakpoints, std::back_inserter(times));
  return time_levels(times, pacing_.step);
}

}  // namespace fpk
