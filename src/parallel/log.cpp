#include "parallel/log.hpp"

#include <petsclog.h>

#include <chrono>

#include "parallel/petsc.hpp"

namespace fpk {
namespace {

constexpr int idle = -1;
int current = idle;
double since = 0;

PetscLogEvent event(int phase) {
  static const auto events = [] {
    constexpr std::array<const char*, phase_count> names{
        "FpkTransport", "FpkControl",   "FpkCoupling", "FpkAccelerate",
        "FpkHalo",      "FpkReduction", "FpkOutput"};
    std::array<PetscLogEvent, phase_count> result{};
    PetscClassId owner = 0;
    check(PetscClassIdRegister("fpk", &owner));
    for (int i = 0; i < phase_count; ++i) check(PetscLogEventRegister(names[i], owner, &result[i]));
    return result;
  }();
  return events[phase];
}

void switch_to(int phase) {
  const double time = now();
  if (current != idle) traffic().seconds[current] += time - since;
  current = phase;
  since = time;
}

}  // namespace

PhaseScope::PhaseScope(Phase phase) : outer_(current) {
  const PetscLogEvent id = event(static_cast<int>(phase));
  static_cast<void>(PetscLogEventBegin(id, nullptr, nullptr, nullptr, nullptr));
  switch_to(static_cast<int>(phase));
}

PhaseScope::~PhaseScope() {
  const PetscLogEvent id = event(current);
  static_cast<void>(PetscLogEventEnd(id, nullptr, nullptr, nullptr, nullptr));
  switch_to(outer_);
}

Traffic& traffic() {
  static Traffic totals;
  return totals;
}

double now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

double now_without_output() { return now() - traffic().seconds[static_cast<int>(Phase::output)]; }

}  // namespace fpk
