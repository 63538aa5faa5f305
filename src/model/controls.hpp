#pragma once

#include <vector>

#include "fpk/model/problem.hpp"

/// What follows from the named controls and the prices of a problem.
namespace fpk {

/// The population of a control's input, and its place among that one's controls.
inline int owner_of(const Input& control) { return control.index / Population::most_controls; }
inline int number_of(const Input& control) { return control.index % Population::most_controls; }
inline Input control_of(const Population& population, int number) {
  return {Input::Kind::control, Population::most_controls * population.density.index + number};
}

bool reads_controls(const Coefficient& coefficient);
bool has_named_controls(const Problem& problem);
/// Whether it plays, and has a side that constrains it.
bool is_constrained(const Population& population);
/// Whether what any player chooses depends on a population or a price.
bool players_are_coupled(const Problem& problem);

/// How soon a market answers its own price: at the same time, through what that does to the
/// densities or to other prices, or only at other times.
enum class Answer { at_once, later, elsewhen };
Answer answer_of(const Problem& problem, const Price& price);

/// Whether costs can be given a belief about the densities alone: there is no price, and none reads
/// a named control or a moment of one.
bool can_learn(const Problem& problem);

/// The numbers that are unknown at each time: all prices, and then the integrals of the moments
/// that read controls, before those are normalised or summed over time.
std::vector<Input> unknown_numbers(const Problem& problem);
/// A first guess at each of those.
std::vector<double> first_numbers(const Problem& problem);

/// A value of a control at a `part` of its bounds, or of a unit range where those are not constant.
double typical_control(const Control& control, double part);
/// The problem in which nobody chooses, and every named control has a typical value.
Problem with_typical_controls(Problem problem);

/// Throws `InputError` for controls, prices or myopic players that make no sense.
void validate_controls(const Problem& problem);

}  // namespace fpk
