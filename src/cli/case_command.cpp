#include "cli/case_command.hpp"

#include "casefile/case.hpp"
#include "cli/job.hpp"
#include "cli/reporter.hpp"
#include "io/text.hpp"

namespace fpk {
namespace {

constexpr const char* description = R"(Solves the model in a case file: for each population,

    dm/dt + div(m (drift - grad potential + alpha)) = 1/2 sum_ij d_i d_j ((sigma sigma')_ij m)
        + source - death-rate m + switches,

where coefficients are formulas of x, y, z, t and all populations, and alpha is the optimal control
of a population that has costs. The flags below, but for the first two, are also top-level keys of
the file, and win over them. Unless told otherwise, it picks the scheme, the steps and the grid, and
estimates its error.)";

void set_parameter(const Entry& flag, Document& document) {
  const std::size_t equals = flag.value.find('=');
  if (equals == std::string::npos)
    flag.refuse("needs the form name=value, not " + text::cited(flag.value));
  const std::string name = text::trimmed(flag.value.substr(0, equals));
  std::vector<std::string> names;
  for (Section& section : document.sections) {
    if (section.kind != "parameters") continue;
    for (Entry& entry : section.entries) {
      names.push_back(entry.key);
      if (entry.key != name) continue;
      if (entry.origin == "--set") flag.refuse("gives " + name + " twice; keep one");
      entry = {name, text::trimmed(flag.value.substr(equals + 1)), "--set"};
      return;
    }
  }
  flag.refuse("names " + text::cited(name) + ", which is not in [parameters]" +
              text::suggestion(name, names));
}

}  // namespace

Job job_of_case(Document document, const Section& flags, Scope supplied) {
  Job job{.program = "fpk-run", .document = std::move(document)};
  for (const Entry& flag : flags.entries) {
    if (flag.key == "check") {
      job.check_only = true;
    } else if (flag.key == "set") {
      set_parameter(flag, job.document);
    } else {
      run_options::impose(flag, job.document);
    }
  }
  Case built(job.document, flags, run_options::keys(), std::move(supplied));
  job.problem = std::move(built.problem);
  job.scope = std::move(built.scope);
  job.input_files = std::move(built.input_files);
  job.warnings = std::move(built.warnings);
  job.notices = std::move(built.notices);
  return job;
}

int run_case_file(int argc, char** argv) {
  watch_signals();
  Usage usage{"fpk-run", description, "CASE.ini", run_options::flags()};
  usage.groups.insert(
      usage.groups.begin(),
      {"Case",
       {{"set", "NAME=VALUE", "override a parameter; may be repeated", Flag::Kind::repeated},
        {"check", "", "validate the case, and solve nothing", Flag::Kind::toggle}}});
  return run_command(argc, argv, usage, [&](const CommandLine& line) {
    if (line.operand.empty())
      throw InputError("no case file is given; write fpk-run CASE.ini, or see --help");
    Job job = job_of_case(Document::load(line.operand), line.flags);
    job.name = std::filesystem::path(line.operand).stem();
    job.command = line.words;
    return execute(job);
  });
}

}  // namespace fpk
