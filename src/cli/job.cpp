#include "cli/job.hpp"

#include <fmt/format.h>

#include "cli/reporter.hpp"
#include "io/summary.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

std::string describe_terms(const Problem& problem, const std::vector<Term>& terms,
                           const std::string& section) {
  std::vector<std::string> parts;
  for (const Term& term : terms) {
    if (term.place.section != section) continue;
    std::vector<std::string> names;
    for (const Input& input : term.coefficient->inputs()) names.push_back(name_of(problem, input));
    parts.push_back(names.empty() ? term.place.key
                                  : fmt::format("{}({})", term.place.key, fmt::join(names, ", ")));
  }
  return parts.empty() ? "at rest" : fmt::format("{}", fmt::join(parts, ", "));
}

void echo(const Job& job, const Solver& solver, Console& console) {
  const Problem& problem = job.problem;
  console.line(fmt::format("{} on {} rank{}, with {} vectors", version_text(), rank_count(),
                           rank_count() > 1 ? "s" : "", rows::vector_target()));
  const std::vector<Term> terms = all_terms(problem);
  for (const Population& population : problem.populations) {
    console.line(fmt::format("{} {}: {}", population.plays() ? "Player" : "Population",
                             population.name, describe(population.box)));
    console.line("  " + describe_terms(problem, terms, place_of(population, "").section));
  }
  for (const Input& input : derived_inputs(problem)) {
    const bool moment = input.kind == Input::Kind::moment;
    const Timing timing(problem, input);
    const Input source = moment ? problem.moments[input.index].population
                                : problem.convolutions[input.index].population;
    console.line(fmt::format(
        "{} {} of {}{}", moment ? "Moment" : "Convolution", name_of(problem, input),
        name_of(problem, source),
        timing.looks_ahead() ? ", looking ahead" : (timing.shifted() ? ", looking back" : "")));
  }
  const Section& top = job.document.top;
  console.line(fmt::format("{} problem up to t = {:g}: scheme {}, steps of at most {:.4g}{}",
                           solver.implicit() ? "Implicit" : "Explicit", problem.end_time,
                           top.find("scheme")->value, solver.step(),
                           solver.implicit() ? ", solver " + top.find("solver")->value : ""));
  if (solver.implicit()) console.line(solver.memory_summary());
}

void protect_inputs(const Job& job, const std::filesystem::path& folder) {
  for (const std::filesystem::path& file : job.input_files) {
    if (!ResultFolder::owns(folder, file)) continue;
    throw InputError(fmt::format("the run would replace its own input {}; choose another --output",
                                 file.string()));
  }
}

ExitCode solve(const Job& job, const run_options::Output& output, Solver& solver, Console& console,
               ResultFolder* folder, Summary& summary) {
  Reporter reporter(job.problem, job.settings, output, console, folder);
  const Traffic start = traffic();
  const Outcome outcome = solver.run(reporter);
  summary.solve_seconds = reporter.solve_seconds();
  summary.expense = Expense::since(start);
  reporter.conclude(outcome);
  if (folder != nullptr) {
    folder->write_summary(summary.of(job.problem, outcome));
    if (outcome.status != Outcome::Status::stopped) {
      folder->finish();
      console.line(fmt::format(
          "Results are in {}: open solution.xdmf in ParaView, or run fpk-plot on the folder.",
          output.folder.value_or("").string()));
    }
  }
  constexpr std::array codes{ExitCode::finished, ExitCode::not_converged, ExitCode::stopped};
  return codes.at(static_cast<int>(outcome.status));
}

ExitCode prepare_and_solve(Job& job) {
  const double start = now();
  Console console(job.program);
  run_options::read(job.document.top, job.scope, job.settings);
  const run_options::Output output = run_options::read_output(job.document, job.name);
  Solver solver(job.problem, job.settings);
  job.settings.step = solver.step();
  for (const Entry* entry : run_options::iteration_entries(job.document.top)) {
    if (!solver.implicit())
      job.warnings.push_back(entry->key + " has no effect, since the problem is explicit");
  }
  run_options::record(job.settings, job.problem.end_time, solver.implicit(), job.document.top);
  const std::string settings =
      fmt::format("# The settings of a run of {}.\n{}", job.program, job.document.text());
  Summary summary{job.command,
                  run_options::identity(job.program, job.document, job.problem, solver.implicit())};

  std::optional<ResultFolder> folder;
  bool restored = false;
  if (output.folder && !job.check_only) {
    protect_inputs(job, *output.folder);
    folder.emplace(*output.folder, output.mode, job.problem);
    restored = folder->begin(summary.identity, [&](Archive& archive) { solver.restore(archive); });
    folder->write_summary(summary.of_start());
    if (solver.at_end()) {
      job.warnings.emplace_back(
          "the run has reached its end-time already, so its results and settings stay as they are; "
          "pass --overwrite to run it again");
    } else {
      folder->write_settings(settings);
    }
  }
  echo(job, solver, console);
  for (const std::string& warning : job.warnings) console.warning(warning);
  if (job.check_only) {
    console.line("The case is valid.");
    return ExitCode::finished;
  }
  if (output.mode == ResultFolder::Mode::restart) {
    console.line(restored ? "Going on from the checkpoint."
                          : "There is no checkpoint yet, so the run starts afresh.");
  }
  summary.setup_seconds = now() - start;
  try {
    return solve(job, output, solver, console, folder ? &*folder : nullptr, summary);
  } catch (const Error& error) {
    if (folder) folder->note_failure(summary.of_failure(error.what()));
    throw;
  }
}

}  // namespace

ExitCode execute(Job& job) {
  const Document given = job.document;
  try {
    return prepare_and_solve(job);
  } catch (const Error& error) {
    throw Error(given.locate(error.what()), error.code());
  }
}

}  // namespace fpk
