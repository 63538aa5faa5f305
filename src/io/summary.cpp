#include "io/summary.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "generated/version.hpp"
#include "io/snapshot.hpp"
#include "parallel/memory.hpp"
#include "parallel/reduction.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

using Json = nlohmann::ordered_json;

std::string text_of(const Json& json) {
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

std::string finish(Json json, const Summary& summary) {
  json["versions"] = {{"fpk", version}, {"mpi", mpi_version()}, {"petsc", petsc_version()}};
  json["revision"] = revision;
  json["vector_target"] = rows::vector_target();
  json["ranks"] = rank_count();
  json["command_line"] = summary.command;
  json["problem"] = summary.identity;
  return text_of(json);
}

}  // namespace

Expense Expense::since(const Traffic& start) {
  const double peak = fpk::peak_bytes();
  Traffic spent = fpk::traffic();
  for (int phase = 0; phase < phase_count; ++phase) {
    spent.seconds[phase] = (spent.seconds[phase] - start.seconds[phase]) / rank_count();
  }
  std::array<double, 4> maxima{spent.bytes - start.bytes, spent.messages - start.messages,
                               spent.reductions - start.reductions, peak};
  reduce(spent.seconds, maxima);
  return {{maxima[0], maxima[1], maxima[2], spent.linear_solves - start.linear_solves,
           spent.krylov_iterations - start.krylov_iterations, spent.seconds},
          maxima[3],
          global_sum(peak) / rank_count()};
}

std::string Summary::of(const Outcome& outcome, bool is_final) const {
  constexpr std::array statuses{"finished", "not_converged", "stopped"};
  // A NaN is written as null.
  Json json{{"format_version", format_version},
            {"status", is_final ? statuses.at(static_cast<int>(outcome.status)) : "running"},
            {"scheme", method_of(outcome.scheme).name()},
            {"order", outcome.order},
            {"warnings", outcome.warnings},
            {"notices", outcome.notices},
            {"time", outcome.time},
            {"steps", outcome.steps},
            {"sweeps", outcome.sweeps},
            {"newton_steps", outcome.newton_steps},
            {"finest_newton_steps", outcome.finest_newton_steps},
            {"finest_krylov_iterations", outcome.finest_krylov_iterations},
            {"residual", outcome.residual},
            {"relative_residual", outcome.relative_residual},
            {"solve_seconds", solve_seconds},
            {"setup_seconds", setup_seconds}};
  json["moments"] = outcome.moments;
  json["prices"] = outcome.prices;
  for (const Result::Population& population : outcome.populations) {
    for (const Figure& figure : figures())
      json["populations"][population.name][figure.name] = figure.of(population);
    json["populations"][population.name]["exits"] = population.exits;
    for (const Axis& axis : population.box.axes)
      json["populations"][population.name]["cells"].push_back(axis.cells);
  }
  for (int phase = 0; phase < phase_count; ++phase) {
    json["phase_seconds"][phase_names[phase]] = expense.traffic.seconds[phase];
  }
  json["linear_solves"] = expense.traffic.linear_solves;
  json["krylov_iterations"] = expense.traffic.krylov_iterations;
  json["per_rank"] = {{"halo_bytes", expense.traffic.bytes},
                      {"halo_messages", expense.traffic.messages},
                      {"reductions", expense.traffic.reductions},
                      {"peak_memory_bytes", expense.peak_bytes},
                      {"estimated_memory_bytes", estimated_bytes},
                      {"mean_peak_memory_bytes", expense.mean_peak_bytes}};
  return finish(std::move(json), *this);
}

std::string Summary::of_start() const {
  return finish({{"format_version", format_version}, {"status", "running"}}, *this);
}

std::string amended(const std::string& summary, const std::string& status,
                    const std::string& error) {
  Json json = Json::parse(summary, nullptr, false);
  if (!json.is_object()) json = Json::object();
  json["format_version"] = format_version;
  json["status"] = status;
  json.erase("error");
  if (!error.empty()) json["error"] = error;
  return text_of(json);
}

std::string version_text() { return fmt::format("fpk {} ({})", version, revision); }

}  // namespace fpk
