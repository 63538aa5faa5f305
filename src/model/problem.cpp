#include "fpk/model/problem.hpp"

namespace fpk {

Population& Problem::add_population(std::string name, Box box) {
  Population& population = populations.emplace_back();
  population.name = std::move(name);
  population.box = std::move(box);
  population.density = {Input::Kind::density, static_cast<int>(populations.size()) - 1};
  return population;
}

Input Problem::add_moment(Moment moment) {
  moments.push_back(std::move(moment));
  return {Input::Kind::moment, static_cast<int>(moments.size()) - 1};
}

Input Problem::add_convolution(Convolution convolution) {
  convolutions.push_back(std::move(convolution));
  return {Input::Kind::convolution, static_cast<int>(convolutions.size()) - 1};
}

Input Problem::add_exit(Exit exit) {
  exits.push_back(std::move(exit));
  return {Input::Kind::exit, static_cast<int>(exits.size()) - 1};
}

Price& Problem::add_price(std::string name, double guess) {
  return prices.emplace_back(
      Price{std::move(name), {Input::Kind::price, static_cast<int>(prices.size())}, guess});
}

Input Population::add_control(Control control) {
  controls.push_back(std::move(control));
  return {Input::Kind::control,
          most_controls * density.index + static_cast<int>(controls.size()) - 1};
}

}  // namespace fpk
