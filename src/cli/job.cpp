#include "cli/job.hpp"

#include <fmt/core.h>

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

ExitCode check_or_solve(Job& job) {
  Section options = job.document.top;
  for (const std::string& key : job.taken) options.erase(key);
  run_options::read(options, job.scope, job.settings);
  const std::optional<Output> output = run_options::read_output(job.document, job.name);
  const Budget::Demand demand{.writes = output.has_value(),
                              .snapshots_kept = job.report ? 1.0 : 0.0};
  job.settings.keep_snapshots = false;
  Reporter reporter(job, output);
  if (job.check_only) {
    reporter.announce(Solver::check(job.problem, job.settings, demand));
    reporter.notice("The case is valid.");
    return ExitCode::finished;
  }
  if (output) protect_inputs(job, output->folder);
  constexpr std::array codes{ExitCode::finished, ExitCode::not_converged, ExitCode::stopped};
  const Result result = solve(job.problem, job.settings, reporter, demand);
  if (job.report && result.status == Result::Status::finished) reporter.notice(job.report(result));
  return codes.at(static_cast<int>(result.status));
}

}  // namespace

ExitCode execute(Job& job) {
  const Document given = job.document;
  try {
    return check_or_solve(job);
  } catch (const Error& error) {
    throw Error(given.locate(error), error.code());
  }
}

}  // namespace fpk
