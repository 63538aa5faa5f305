// Convergence tables against exact solutions.
#include <fmt/format.h>

#include "casefile/values.hpp"
#include "cli/run_options.hpp"
#include "parallel/session.hpp"
#include "verify/study.hpp"

namespace {

using fpk::verify::Errors;
using fpk::verify::Study;

fpk::Usage usage() {
  std::string description =
      "Solves problems with known solutions on ever finer grids, with steps in proportion to the\n"
      "spacing, and prints each error with its observed order. Where a problem states a least "
      "order, a\n"
      "scheme other than markov that falls short of it is a failure. The problems are:\n";
  for (const Study& study : fpk::verify::studies())
    description += fmt::format("\n  {:<21}{}", study.name, study.about);
  return {
      "fpk-verify",
      description,
      "",
      {{"Flags",
        {{"problem", "NAME", "just this problem"},
         {"scheme", "NAME", "just markov, remap or finite-volume"},
         {"levels", "N", "the number of grids (default: 3)"},
         {"cells", "N", "cells per axis of the first grid"},
         {"steps", "N", "steps on the first grid"},
         {"csv", "", "print one CSV row per run, in place of tables", fpk::Flag::Kind::toggle}}}}};
}

void print(const std::string& text) {
  if (!fpk::is_root()) return;
  std::puts(text.c_str());
  std::fflush(stdout);
}

std::string row_of(const Errors& errors, const Errors& coarser, bool csv) {
  std::string row =
      csv ? fmt::format("{},{},{:.4g}", errors.cells, errors.steps, errors.seconds)
          : fmt::format("{:>7}{:>7}{:>9.2g}", errors.cells, errors.steps, errors.seconds);
  for (const auto kind : {&Errors::l1, &Errors::maximum, &Errors::w1, &Errors::figure}) {
    const double order =
        std::log(coarser.*kind / errors.*kind) / std::log(refinement(coarser, errors));
    const std::string size =
        std::isnan(errors.*kind) ? "" : fmt::format("{:.{}e}", errors.*kind, csv ? 5 : 2);
    const std::string rate = std::isnan(order) ? "" : fmt::format("{:.2f}", order);
    row += csv ? fmt::format(",{},{}", size, rate) : fmt::format("{:>11}{:>6}", size, rate);
  }
  return row;
}

fpk::ExitCode verify(const fpk::CommandLine& line) {
  const auto count = [&](const char* flag, int otherwise, int most) {
    const fpk::Entry* entry = line.flags.find(flag);
    const int value = entry != nullptr ? fpk::values::whole(*entry, {}) : otherwise;
    if (entry != nullptr && (value < 1 || value > most))
      entry->refuse(fmt::format("must be from 1 to {}", most));
    return value;
  };
  std::vector<std::string> schemes = fpk::run_options::schemes();
  schemes.resize(static_cast<std::size_t>(fpk::Scheme::automatic));
  const int levels = count("levels", 3, 10);
  const bool csv = line.flags.find("csv") != nullptr;
  const fpk::Entry* problem = line.flags.find("problem");
  const fpk::Entry* scheme = line.flags.find("scheme");
  const Study* wanted = problem != nullptr ? &fpk::verify::study(problem->value) : nullptr;
  const int wanted_scheme = scheme != nullptr ? fpk::values::choice(*scheme, schemes) : -1;
  if (csv)
    print(
        "problem,scheme,cells,steps,seconds,l1,l1_order,max,max_order,w1,w1_order,figure,figure_"
        "order");
  for (const Study& study : fpk::verify::studies()) {
    const int cells = count("cells", study.cells, 1'000'000);
    const int steps = count("steps", study.steps, 1'000'000);
    for (int s = 0; s < std::ssize(schemes); ++s) {
      if (!fpk::verify::applies(study, static_cast<fpk::Scheme>(s))) continue;
      if ((wanted != nullptr && wanted != &study) || (wanted_scheme >= 0 && wanted_scheme != s))
        continue;
      if (!csv) {
        print(fmt::format(
            "\n{}, {}: {}\n  cells  steps  seconds         L1 order    maximum order         W1 "
            "order{:>11}{}",
            study.name, schemes[s], study.about, study.figure_name, study.figure ? " order" : ""));
      }
      Errors first;
      Errors coarser;
      for (int level = 0; level < levels; ++level) {
        const auto [own_cells, own_steps] = study.at_level(level, cells, steps);
        const Errors errors = measure(study, static_cast<fpk::Scheme>(s), own_cells, own_steps);
        print((csv ? fmt::format("{},{},", study.name, schemes[s]) : "") +
              row_of(errors, coarser, csv));
        coarser = errors;
        if (level == 0) first = errors;
      }
      // Other grids than its own may be too coarse to show the order.
      const bool judged = study.least_order > 0 && levels >= 3 && cells == study.cells &&
                          steps == study.steps && fpk::methods()[s]->order() == 2;
      if (!judged) continue;
      const double order = observed_order(first, coarser);
      if (!csv)
        print(fmt::format("  The L1 order is {:.2f}, and must be at least {}.", order,
                          study.least_order));
      if (!(order >= study.least_order))
        throw fpk::Error(fmt::format("{} has the order {:.2f} by {}, below {}", study.name, order,
                                     schemes[s], study.least_order));
    }
  }
  return fpk::ExitCode::finished;
}

}  // namespace

int main(int argc, char** argv) { return fpk::run_command(argc, argv, usage(), verify); }
