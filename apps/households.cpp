// Aiyagari's economy in continuous time, as Achdou, Han, Lasry, Lions and Moll state it.

#include <mpi.h>

#include <algorithm>
#include <cmath>
#include <fpk/fpk.hpp>
#include <iomanip>
#include <sstream>
#include <stdexcept>

namespace {

constexpr const char* description =
    R"(Households with the wealth x >= 0 and the labour l = 1 or 2 choose their consumption c:

  maximise the integral of exp(-discount t) log c,   where dx/dt = wage l + rate x - c.

Their labour changes at the rate `turnover`. Firms make A K^alpha L^(1 - alpha), and pay the marginal
products. The rate of interest is such that K is the households' wealth.

It finds the steady state. With --shock, it starts there and follows A (1 + shock exp(-t / duration)).)";

struct Parameters {
  double productivity = 0.1;
  double alpha = 0.33;
  double depreciation = 0.05;
  double discount = 0.05;
  double turnover = 0.11;
  double richest = 3;
  double shock = 0;
  double duration = 5;
};

constexpr double labour = 1.5;

/// `first_rate` is a guess. Only a path reads the time.
fpk::Problem economy(const Parameters& given, double shock, double first_rate) {
  using namespace fpk::input;
  fpk::Problem problem;
  fpk::Price& rate = problem.add_price("rate", first_rate);
  rate.lower = -given.depreciation;
  if (shock == 0) rate.upper = given.discount;  // Households would save without end.

  const auto of_productivity = [&](auto function, auto... inputs) {
    if (shock == 0)
      return fpk::Coefficient(
          [=](decltype(inputs.index * 1.0)... values) {
            return function(given.productivity, values...);
          },
          inputs...);
    return fpk::Coefficient(
        [=](double time, decltype(inputs.index * 1.0)... values) {
          return function(given.productivity * (1 + shock * std::exp(-time / given.duration)),
                          values...);
        },
        t, inputs...);
  };
  const auto demand = [=](double a, double r) {
    return labour * std::pow(given.alpha * a / (r + given.depreciation), 1 / (1 - given.alpha));
  };
  const auto wage = [=](double a, double r) {
    return (r + given.depreciation) * demand(a, r) / labour * (1 - given.alpha) / given.alpha;
  };

  fpk::Box box{{{0, given.richest, 600}}};
  box.set_boundary(fpk::Boundary::constrain);
  std::vector<fpk::Input> wealth;
  for (const double l : {1, 2}) {
    fpk::Population& households = problem.add_population(l == 1 ? "low" : "high", box);
    const fpk::Input c = households.add_control({.name = "c", .lower = 0.0});
    households.mass = 0.5;
    households.drift[0] =
        of_productivity([=](double a, double r, double assets,
                            double spent) { return wage(a, r) * l + r * assets - spent; },
                        rate.value, x, c);
    households.running_cost = {[](double spent) { return -std::log(spent); }, c};
    households.discount = given.discount;
    households.switch_rates[l == 1 ? "high" : "low"] = given.turnover;
    wealth.push_back(problem.add_moment({households.name + "_wealth", households.density, x}));
    problem.add_moment({households.name + "_near_top",
                        households.density,
                        {[=](double assets) { return assets > 0.95 * given.richest; }, x}});
    if (shock == 0) households.initial = 1.0;
  }
  rate.clears = of_productivity(
      [=](double a, double r, double low, double high) { return low + high - demand(a, r); },
      rate.value, wealth[0], wealth[1]);
  return problem;
}

/// The households start with the steady density, and are left with the steady value at the end.
void join(const fpk::Result::Population& steady, fpk::Population& households) {
  const fpk::Axis axis = steady.box.axes[0];
  std::vector<double> edges{axis.lower};
  for (int i = 1; i <= axis.nodes(); ++i)
    edges.push_back(std::min(axis.coordinate(i - 0.5), axis.upper));
  households.initial_table = {{edges},
                              [density = steady.density()](fpk::Index begin, fpk::Index end) {
                                return std::vector(density.begin() + begin[0],
                                                   density.begin() + std::max(begin[0], end[0]));
                              }};
  households.terminal_cost = {
      [axis, value = steady.snapshots.back().fields.at("value")](double wealth) {
        const double at = (wealth - axis.lower) / axis.spacing();
        const int cell = std::clamp(static_cast<int>(at), 0, axis.cells - 1);
        return std::lerp(value[cell], value[cell + 1], at - cell);
      },
      fpk::input::x};
}

void build(const Parameters& given, fpk::Problem& problem, fpk::Settings& settings) {
  if (!(given.alpha > 0 && given.alpha < 1))
    throw std::invalid_argument("--alpha must lie between 0 and 1");
  if (!(given.productivity > 0 && given.discount > 0 && given.turnover > 0 && given.richest > 0 &&
        given.duration > 0))
    throw std::invalid_argument(
        "--productivity, --discount, --turnover, --richest and --duration must be positive");
  if (given.depreciation < 0)
    throw std::invalid_argument("--depreciation must be zero or positive");
  if (given.shock <= -1) throw std::invalid_argument("--shock must be above -1");

  settings.scheme = fpk::Scheme::finite_volume;
  settings.default_accuracy = 0.01;
  settings.stationary = true;
  problem = economy(given, 0, 0.8 * given.discount);
  if (given.shock != 0) {
    // The steady state is a short table of input to the path, which each rank works out for itself.
    fpk::Settings alone = settings;
    alone.communicator = MPI_COMM_SELF;
    alone.estimate_error = false;
    const fpk::Result steady = fpk::solve(problem, alone);
    if (steady.status != fpk::Result::Status::finished)
      throw std::invalid_argument(
          "there is no steady state to start from; run without --shock to see why");
    problem = economy(given, given.shock, steady.prices.at("rate"));
    for (fpk::Population& households : problem.populations)
      join(steady[households.name], households);
    problem.end_time = 100 + 10 * given.duration;
    settings.stationary = false;
  }
}

std::string report(const fpk::Result& result) {
  const std::vector<double>& rates = result.series.at("rate");
  std::ostringstream text;
  text << std::setprecision(4) << "The interest is " << 100 * rates.back() << "%";
  if (rates.size() > 1)
    text << " at the end, from " << 100 * rates.front() << "% at the shock; it peaks at "
         << 100 * std::ranges::max(rates) << "%";
  if (std::ranges::max(result.series.at("low_near_top")) +
          std::ranges::max(result.series.at("high_near_top")) >
      1e-4)
    text << ".\nNotice: the grid's end holds households back, so that is off; raise --richest";
  return text.str() + ".";
}

}  // namespace

int main(int argc, char** argv) {
  Parameters given;
  fpk::App app("fpk-households", description);
  app.option("productivity", given.productivity, "A");
  app.option("alpha", given.alpha, "capital's share of the output");
  app.option("depreciation", given.depreciation, "of capital, per year");
  app.option("discount", given.discount, "of utility, per year");
  app.option("turnover", given.turnover, "the rate at which a household's labour changes");
  app.option("richest", given.richest, "the largest wealth on the grid");
  app.option("shock", given.shock, "the part by which A jumps at time 0, such as -0.05");
  app.option("duration", given.duration, "of the shock, in years");
  return app.run(
      argc, argv,
      [&](fpk::Problem& problem, fpk::Settings& settings) { build(given, problem, settings); },
      report);
}
