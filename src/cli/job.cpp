#include "cli/job.hpp"

#include <fmt/format.h>

#include "cli/reporter.hpp"
#include "solver/solve.hpp"

namespace fpk {
namespace {

void protect_inputs(const Job& job, const std::filesystem::path& folder) {
  for (const std::filesystem::path& file : job.input_files) {
    if (!ResultFolder::owns(folder, file)) continue;
    throw InputError(fmt::format("the run would replace its own input {}; choose another --output",
                                 file.string()));
  }
}

Record check_or_solve(Job& job, Console& console) {
  run_options::read(job.document.top, job.scope, job.settings);
  const std::optional<Output> output = run_options::read_output(job.document, job.name);
  job.settings.keep_snapshots = job.keeps_results;
  Budget::Demand demand =
      job.keeps_results || job.report ? in_memory(job.settings) : Budget::Demand{};
  demand.writes = output.has_value();
  Reporter reporter(job, output, console);
  if (job.check_only) {
    reporter.announce(Solver::check(job.problem, job.settings, demand));
    reporter.notice("The case is valid.");
    return {};
  }
  if (output) protect_inputs(job, output->folder);
  Result result = solve(job.problem, job.settings, reporter, demand);
  return {std::move(result), reporter.summary(), reporter.sweeps()};
}

}  // namespace

Record execute(Job& job, Console& console) {
  const Document given = job.document;
  try {
    return check_or_solve(job, console);
  } catch (const Error& error) {
    throw caused_by(error.cause, Error(given.locate(error), error.code()));
  }
}

ExitCode execute(Job& job) {
  constexpr std::array codes{ExitCode::finished, ExitCode::not_converged, ExitCode::stopped};
  StandardConsole console(job.program);
  return codes.at(static_cast<int>(execute(job, console).result.status));
}

}  // namespace fpk
