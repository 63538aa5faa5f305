// A crowd leaves a hall by two doors, with foresight or as Hughes' myopic pedestrians.

#include <algorithm>
#include <cmath>
#include <fpk/fpk.hpp>
#include <iomanip>
#include <sstream>
#include <stdexcept>

namespace {

constexpr const char* description =
    R"(A crowd leaves a hall of 20 m by 20 m, past three pillars, by two doors in its east wall:

  -dv/dt - noise Lap v + speed^2 |grad v|^2 / (2 (1 + congestion m)) = 1/2,   v = 0 at the doors,
  dm/dt - noise Lap m - div(m speed^2 grad v / (1 + congestion m)) = 0.

m is in people per square metre. Alone and without noise, one walks at `speed`, and v is the time to a door.
With --myopic, dv/dt is left out: everybody takes the present crowd as lasting.)";

struct Parameters {
  double people = 200;
  double speed = 1.3;
  double noise = 0.2;
  double congestion = 1;
  double north_door = 2;
  double south_door = 2;
  bool myopic = false;
};

constexpr double side = 20;
constexpr double door_y = 6;

bool is_floor(double x, double y) {
  return std::hypot(x - 11, y) > 2.5 && std::hypot(x - 15.5, std::abs(y) - 6) > 1.2;
}

void build(const Parameters& given, fpk::Problem& problem, fpk::Settings& settings) {
  using namespace fpk::input;
  if (!(given.speed > 0 && given.people > 0))
    throw std::invalid_argument("--speed and --people must be positive");
  if (given.noise < 0 || given.congestion < 0)
    throw std::invalid_argument("--noise and --congestion must be zero or positive");
  for (const double width : {given.north_door, given.south_door}) {
    if (!(width > 0 && width <= 8))
      throw std::invalid_argument("a door must be wider than 0, and at most 8 m wide");
  }

  problem.end_time = 40;
  fpk::Population& crowd =
      problem.add_population("crowd", {{{0, side, 64}, {-side / 2, side / 2, 64}}});
  crowd.domain = {is_floor, x, y};
  crowd.initial = {[](double east, double north) {
                     return std::exp(-std::pow((east - 4) / 3, 4) - std::pow(north / 7, 8));
                   },
                   x, y};
  crowd.mass = given.people;
  crowd.diffusion = given.noise;
  crowd.running_cost = 0.5;
  crowd.control_cost = {
      [=](double m) { return (1 + given.congestion * m) / (given.speed * given.speed); },
      crowd.density};
  crowd.myopic = given.myopic;

  // Whoever is inside at the end still has to walk.
  const auto beeline = [=](double east, double north) {
    const double aside = std::min(std::abs(north - door_y) - given.north_door / 2,
                                  std::abs(north + door_y) - given.south_door / 2);
    return std::hypot(side - east, std::max(aside, 0.0)) / given.speed;
  };
  if (!given.myopic) crowd.terminal_cost = {beeline, x, y};

  const auto door = [](double middle, double width) {
    return fpk::Coefficient(
        [=](double east, double north) {
          return east >= side && std::abs(north - middle) < width / 2;
        },
        x, y);
  };
  problem.add_exit({"north", door(door_y, given.north_door)});
  problem.add_exit({"south", door(-door_y, given.south_door)});

  settings.scheme = fpk::Scheme::finite_volume;
  settings.default_accuracy = 0.05;
}

/// The time by which a rising count has reached a part of its last value.
double time_of(const std::vector<double>& times, const std::vector<double>& counts, double part) {
  const double count = part * counts.back();
  const auto after =
      std::find_if(counts.begin() + 1, counts.end(), [&](double each) { return each >= count; }) -
      counts.begin();
  return std::lerp(times[after - 1], times[after],
                   (count - counts[after - 1]) / (counts[after] - counts[after - 1]));
}

std::string report(const fpk::Result& result) {
  std::ostringstream text;
  text << std::fixed << std::setprecision(1);
  for (const auto& [door, people] : result["crowd"].exits) {
    text << people << " people left by the " << door << " door";
    if (people >= 0.05 && result.time > 0) {
      const auto when = [&, &counts = result.series.at("crowd." + door)](double part) {
        return time_of(result.series.at("time"), counts, part);
      };
      text << ": a tenth of them by " << when(0.1) << " s, half by " << when(0.5)
           << " s, nine tenths by " << when(0.9) << " s";
    }
    text << ".\n";
  }
  text << result["crowd"].statistics.mass << " are still inside after " << result.time << " s.";
  return text.str();
}

}  // namespace

int main(int argc, char** argv) {
  Parameters given;
  fpk::App app("fpk-evacuation", description);
  app.option("people", given.people, "the size of the crowd");
  app.option("speed", given.speed, "of walking alone, in m/s");
  app.option("noise", given.noise, "the diffusion, in m^2/s");
  app.option("congestion", given.congestion, "how much a crowd hinders, in m^2 per person");
  app.option("north-door", given.north_door, "its width, in m");
  app.option("south-door", given.south_door, "its width, in m");
  app.option("myopic", given.myopic, "nobody foresees how the crowd will move");
  return app.run(
      argc, argv,
      [&](fpk::Problem& problem, fpk::Settings& settings) { build(given, problem, settings); },
      report);
}
