#include "model/validation.hpp"
#include "support.hpp"

namespace fpk::test {

TEST(Model, LookingAheadOrPlayingMakesAProblemImplicit) {
  const auto implicit = [](const Lookup& at, Moment::Over over, bool plays) {
    Problem problem;
    Population& m = problem.add_population("m", cube(1, 0, 1, 8));
    problem.add_moment({"mean", m.density, input::x, at, over});
    if (plays) m.terminal_cost = input::x;
    return is_implicit(problem);
  };
  EXPECT_FALSE(implicit({}, Moment::Over::past, false));
  EXPECT_FALSE(implicit([](double t) { return t - 0.1; }, Moment::Over::instant, false));
  EXPECT_TRUE(implicit([](double t) { return t + 0.1; }, Moment::Over::instant, false));
  EXPECT_TRUE(implicit({}, Moment::Over::all, false));
  EXPECT_TRUE(implicit({}, Moment::Over::instant, true));
}

TEST(Model, MistakesNameTheirPlace) {
  const auto error = [](const std::function<void(Population&)>& spoil) {
    Problem problem;
    Population& m = problem.add_population("m", cube(1, 0, 1, 8));
    m.initial = 1.0;
    spoil(m);
    return error_of([&] { validate(problem); });
  };
  EXPECT_EQ(error([](Population&) {}), "no error");
  EXPECT_SAYS(error([](Population& m) { m.name = "a<b"; }), "needs a name of letters");
  EXPECT_SAYS(error([](Population& m) { m.drift[1] = 1.0; }),
              "population m: drift.y is along an axis");
  EXPECT_SAYS(error([](Population& m) {
                m.potential = Input{Input::Kind::moment, 4};
              }),
              "potential reads an input");
  EXPECT_SAYS(error([](Population& m) { m.initial_point = Point{}; }), "exactly one of");
  EXPECT_SAYS(error([](Population& m) { m.discount = 1; }), "players only");
  EXPECT_SAYS(error([](Population& m) { m.exit_cost = 1.0; }), "is paid on an absorbing side");
}

}  // namespace fpk::test
