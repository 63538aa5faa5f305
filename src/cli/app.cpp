#include "fpk/cli/app.hpp"

#include <fmt/format.h>

#include <variant>

#include "casefile/grid_keys.hpp"
#include "casefile/values.hpp"
#include "cli/job.hpp"
#include "cli/reporter.hpp"
#include "io/text.hpp"
#include "model/analysis.hpp"
#include "model/endless.hpp"

namespace fpk {

struct App::State {
  using Variable = std::variant<double*, int*, bool*>;

  void add(const std::string& name, Variable variable, const std::string& help);
  Document read_settings(const CommandLine& line) const;
  void bind(Section& top) const;

  Usage usage;
  std::map<std::string, Variable> variables;
};

namespace {

std::string text_of(const std::variant<double*, int*, bool*>& variable) {
  return std::visit([](const auto* value) { return fmt::format("{}", *value); }, variable);
}

void impose_on_model(Job& job) {
  Section& top = job.document.top;
  Problem& problem = job.problem;
  Settings& settings = job.settings;
  if (problem.populations.empty()) return;
  Scope scope{.axes = names_of_axes(problem)};
  for (int a = 0; a < max_axes && !scope.axes[a].empty(); ++a)
    scope.inputs.try_emplace(scope.axes[a], input::coordinate(a));
  grid_keys::spell_axes(scope.axes, top);
  if (const Entry* domain = top.find("domain")) {
    for (Population& population : problem.populations)
      population.domain = formula::compile(*domain, scope);
  }
  if (const Entry* end = top.find("end-time")) {
    problem.end_time = values::positive(*end, {});
    std::erase_if(settings.snapshot_times, [&](double time) { return time > problem.end_time; });
  }
  int dimension = 0;
  bool shared = true;
  bound_endless_sides(problem);
  for (Population& population : problem.populations) {
    validate(population.box, place_of(population, ""));
    grid_keys::set_gradings(top, {}, population.box);
    if (grid_keys::set_cells(top, {}, population.box)) population.refine_grid = false;
    grid_keys::set_sides(top, population);
    dimension = std::max(dimension, population.box.dimension());
    shared = shared && !population.refine_grid && population.box == problem.populations[0].box;
  }
  grid_keys::check_axes(top, scope.axes, dimension);
  if (shared) grid_keys::describe(problem.populations[0].box, top);
}

}  // namespace

void App::State::add(const std::string& name, Variable variable, const std::string& help) {
  const std::vector<std::string> keys = run_options::keys();
  if (std::ranges::count(keys, name) > 0 || name == "settings" ||
      !variables.emplace(name, variable).second) {
    throw std::invalid_argument(
        fmt::format("the option --{} exists already; choose another name", name));
  }
  const bool toggle = std::holds_alternative<bool*>(variable) && !*std::get<bool*>(variable);
  usage.groups[0].flags.push_back(
      {name, "VALUE", toggle ? help : fmt::format("{} (default: {})", help, text_of(variable)),
       toggle ? Flag::Kind::toggle : Flag::Kind::value});
}

Document App::State::read_settings(const CommandLine& line) const {
  const Entry* file = line.flags.find("settings");
  Document document = file != nullptr ? Document::load(file->value) : Document{};
  if (!document.sections.empty()) {
    throw InputError(document.sections[0].origin +
                     ": a settings file has no sections; run a case file with fpk-run");
  }
  std::vector<std::string> keys = run_options::keys();
  for (const auto& variable : variables) keys.push_back(variable.first);
  for (Entry& entry : document.top.entries) {
    if (grid_keys::contains(entry.key)) continue;
    // A file spells keys in lower case with '-', whatever the option's own spelling.
    const auto key = std::find_if(keys.begin(), keys.end(), [&](const std::string& name) {
      return as_key(name) == entry.key;
    });
    if (key == keys.end()) entry.refuse("is not a key" + text::suggestion(entry.key, keys));
    entry.key = *key;
  }
  for (const Entry& flag : line.flags.entries) {
    if (&flag != file) run_options::impose(flag, document);
  }
  return document;
}

/// Sets the variables from `top`, and then `top` from all variables.
void App::State::bind(Section& top) const {
  for (const auto& [name, variable] : variables) {
    if (const Entry* entry = top.find(name)) {
      if (auto* const* number = std::get_if<double*>(&variable))
        **number = values::number(*entry, {});
      if (auto* const* whole = std::get_if<int*>(&variable)) **whole = values::whole(*entry, {});
      if (auto* const* truth = std::get_if<bool*>(&variable)) **truth = values::boolean(*entry);
    }
    top.set({name, text_of(variable)});
  }
}

App::App(std::string name, std::string description) : state_(std::make_unique<State>()) {
  state_->usage = {std::move(name), std::move(description), "", {{"Model", {}}}};
  std::vector<FlagGroup>& groups = state_->usage.groups;
  groups.insert(groups.end(), run_options::flags().begin(), run_options::flags().end());
  groups.back().flags.push_back(
      {"settings", "FILE", "read flags from a file, such as a run's settings.ini"});
}

App::~App() = default;

void App::option(const std::string& name, double& variable, const std::string& help) {
  state_->add(name, &variable, help);
}
void App::option(const std::string& name, int& variable, const std::string& help) {
  state_->add(name, &variable, help);
}
void App::option(const std::string& name, bool& variable, const std::string& help) {
  state_->add(name, &variable, help);
}

int App::run(int argc, char** argv, const std::function<void(Problem&, Settings&)>& build) {
  return run(argc, argv, build, {});
}

int App::run(int argc, char** argv, const std::function<void(Problem&, Settings&)>& build,
             const std::function<std::string(const Result&)>& report) {
  watch_signals();
  const std::string& program = state_->usage.program;
  return run_command(argc, argv, state_->usage, [&](const CommandLine& line) {
    Job job{.program = program,
            .name = program.starts_with("fpk-") ? program.substr(4) : program,
            .command = line.words,
            .document = state_->read_settings(line)};
    state_->bind(job.document.top);
    for (const auto& [name, variable] : state_->variables) {
      const bool switched =
          std::holds_alternative<bool*>(variable) && line.flags.find(name) != nullptr;
      if (!switched || line.flags.find("settings") == nullptr) continue;
      job.warnings.push_back(
          fmt::format("the run options in the settings file win over any defaults that --{} "
                      "changes; remove them from the file if they should not",
                      name));
    }
    try {
      build(job.problem, job.settings);
    } catch (const std::invalid_argument& error) {
      throw InputError(error.what());
    }
    impose_on_model(job);
    job.report = report;
    return execute(job);
  });
}

}  // namespace fpk
