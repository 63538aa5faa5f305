#pragma once

#include "evaluation/sampler.hpp"

namespace fpk {

/// Coupling values of which one is another: a number that has been moved, or a field that is given.
class Nudged final : public CouplingValues {
 public:
  Nudged(CouplingValues& plain, const Input& input, double by, const Field* field = nullptr)
      : plain_(plain), input_(input), by_(by), field_(field) {}

  double number(const Input& input) override {
    return plain_.number(input) + (input == input_ ? by_ : 0);
  }
  const Field& field(const Input& input, const Grid& grid) override {
    return input == input_ ? *field_ : plain_.field(input, grid);
  }

 private:
  CouplingValues& plain_;
  Input input_;
  double by_;
  const Field* field_;
};

}  // namespace fpk
