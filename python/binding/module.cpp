// The compiled part of the Python package. python/fpk/_core.pyi describes it.

#include <mpi.h>
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <sstream>

#include "cli/case_command.hpp"
#include "cli/reporter.hpp"
#include "interpreter.hpp"
#include "io/text.hpp"
#include "parallel/pause.hpp"
#include "parallel/reduction.hpp"
#include "parallel/session.hpp"
#include "solver/series.hpp"
#include "stop_signals.hpp"

namespace fpk::python {
namespace {

using Numbers = py::array_t<double, py::array::c_style>;
using Pairs = std::vector<std::pair<std::string, std::string>>;

/// A `fpk._model.Statement`, which can be read without the interpreter's lock.
struct Statement {
  std::string path;
  std::string text;
  std::vector<std::tuple<std::string, std::string, Pairs>> sections;
  Pairs flags;
  Scope supplied;
  std::vector<double> switch_times;
};

Array array_of(const Numbers& values, const std::array<std::vector<double>, max_axes>& positions) {
  Array array{"the array", {values.shape(), values.shape() + values.ndim()}, positions};
  array.read = [data = values.data(), shape = array.shape](Index begin, Index end) {
    Block whole = Block::of({});
    std::copy(shape.rbegin(), shape.rend(), whole.end.begin());
    std::vector<double> found;
    for_each_node({begin, end},
                  [&](const Index& cell) { found.push_back(data[whole.offset(cell)]); });
    return found;
  };
  return array;
}

/// It refers to the functions and arrays of `given`.
Statement statement_of(py::handle given, Interpreter& interpreter) {
  Statement statement{given.attr("path").cast<std::string>(),
                      given.attr("text").cast<std::string>(),
                      given.attr("sections").cast<decltype(Statement::sections)>(),
                      given.attr("flags").cast<Pairs>()};
  for (const auto& [name, function] : given.attr("functions").cast<py::dict>()) {
    statement.supplied.functions[name.cast<std::string>()] =
        interpreter.rows_of(function, function.attr("fields").cast<std::vector<bool>>());
    std::ranges::copy(function.attr("likely_switches")().cast<std::vector<double>>(),
                      std::back_inserter(statement.switch_times));
  }
  for (const auto& [name, array] : given.attr("arrays").cast<py::dict>()) {
    statement.supplied.arrays[name.cast<std::string>()] =
        array_of(array.attr("values").cast<Numbers>(),
                 array.attr("positions").cast<decltype(Array::positions)>());
  }
  return statement;
}

Document document_of(const Statement& statement) {
  if (!statement.path.empty()) return Document::load(statement.path);
  std::istringstream stream(statement.text);
  Document document = Document::parse(stream, "model");
  for (const auto& [title, origin, entries] : statement.sections) {
    Section& section = title.empty() ? document.top : document.add_section(title, origin);
    for (const auto& [key, value] : entries) section.add(key, text::plain(value), origin);
  }
  return document;
}

/// Ranks that each meant to solve a model of their own would get a patchwork of them.
void require_one_model(py::handle given) {
  if (rank_count() == 1) return;
  const py::gil_scoped_acquire lock;
  const auto mark = given.attr("fingerprint")().cast<double>();
  std::array extremes{mark, -mark};
  reduce({}, extremes);
  if (extremes[0] == -extremes[1]) return;
  throw InputError(
      "the ranks have different models, but solve one together; for a solve on each rank, pass "
      "comm=MPI.COMM_SELF");
}

Numbers copy_of(const std::vector<double>& values) {
  return Numbers(std::ssize(values), values.data());
}

/// Each snapshot is freed once it has been copied.
py::dict population_of(const Problem& problem, const Population& stated,
                       Result::Population& population) {
  py::list axes;
  std::vector<py::ssize_t> shape;
  for (int a = 0; a < population.box.dimension(); ++a) {
    std::vector<double> positions;
    for (int i = population.begin[a]; i < population.end[a]; ++i)
      positions.push_back(population.box.axes[a].coordinate(i));
    axes.append(copy_of(positions));
    shape.insert(shape.begin(), std::ssize(positions));
  }
  shape.insert(shape.begin(), std::ssize(population.snapshots));
  std::vector<double> times;
  std::map<std::string, Numbers> fields;
  Population solved = stated;
  solved.box = population.box;
  for (const FieldOutput& output : field_outputs(problem, solved)) {
    std::vector<py::ssize_t> own = shape;
    if (output.is_vector) own.push_back(population.box.dimension());
    fields.emplace(output.name, Numbers(own));
  }
  for (const Plane& plane : marginal_planes(solved.box)) {
    fields.emplace(marginal_name(solved.box, plane),
                   Numbers(std::vector<py::ssize_t>{shape[0], solved.box.axes[plane[1]].nodes(),
                                                    solved.box.axes[plane[0]].nodes()}));
  }
  for (Result::Snapshot& snapshot : population.snapshots) {
    for (const auto& [name, values] : std::exchange(snapshot.fields, {}))
      std::ranges::copy(values, fields.at(name).mutable_data() + times.size() * values.size());
    times.push_back(snapshot.time);
  }
  return py::dict(py::arg("axes") = axes, py::arg("names") = population.box.names,
                  py::arg("times") = copy_of(times), py::arg("fields") = fields);
}

void add_tables(const Problem& problem, Record& record, py::dict& answer) {
  const py::dict populations;
  for (const Population& stated : problem.populations)
    populations[stated.name.c_str()] =
        population_of(problem, stated, record.result.populations[stated.density.index]);
  const py::dict series;
  const Series columns(problem);
  for (const std::string& name : columns.names())
    series[name.c_str()] = copy_of(record.result.series[name]);
  const py::dict columns_of_diagnostics;
  const auto add = [&](const std::string& name) {
    if (record.result.diagnostics.contains(name))
      columns_of_diagnostics[name.c_str()] = copy_of(record.result.diagnostics[name]);
  };
  add("time");
  for (const Population& population : problem.populations) {
    for (const Diagnostic& column : diagnostic_columns(problem))
      add(population.name + "." + column.name(problem));
  }
  std::vector<double> sweeps;
  for (const SweepReport& row : record.sweeps)
    sweeps.insert(sweeps.end(), {static_cast<double>(row.sweep), row.residual, row.increment,
                                 row.exploitability});
  answer["populations"] = populations;
  answer["series"] = series;
  answer["diagnostics"] = columns_of_diagnostics;
  answer["sweeps"] = copy_of(sweeps);
}

py::dict solve(py::handle given, py::handle listener, std::optional<MPI_Fint> ranks) {
  Interpreter interpreter(listener);
  Statement statement = statement_of(given, interpreter);
  Section flags;
  for (const auto& [key, value] : statement.flags) flags.entries.push_back({key, value, ""});
  Job job;
  Record record;
  bool interrupted = false;
  bool signalled = false;
  py::dict answer;
  try {
    const py::gil_scoped_release unlocked;
    const StopSignals signals;
    start_wall_clock();
    on_communicator(ranks ? Communicator(MPI_Comm_f2c(*ranks)) : Communicator(), [&] {
      clear_pause(Pause::stop);
      if (StopSignals::came()) request_pause(Pause::stop);
      const bool speaks = is_root();
      {
        const py::gil_scoped_acquire lock;
        listener.attr("speaks") = speaks;
      }
      require_one_model(given);
      job = job_of_case(document_of(statement), flags, std::move(statement.supplied));
      std::ranges::copy_if(statement.switch_times, std::back_inserter(job.problem.switch_times),
                           [&](double time) { return time > 0 && time < job.problem.end_time; });
      job.command = {"fpk.solve"};
      job.keeps_results = flags.find("no-output") != nullptr;
      record = execute(job, interpreter);
      interrupted = global_max(interpreter.interrupt().is_none() ? 0 : 1) > 0;
      signalled = global_max(StopSignals::came() ? 1 : 0) > 0;
    });
  } catch (const Error& error) {
    answer["error"] = py::make_tuple(error.code() == ExitCode::bad_input, decoded(error.what()));
  }
  if (!answer.contains("error")) {
    answer["summary"] = decoded(record.summary);
    if (job.keeps_results) add_tables(job.problem, record, answer);
  }
  answer["interrupt"] = interpreter.interrupt();
  answer["interrupted"] = interrupted;
  answer["signalled"] = signalled || StopSignals::came();
  answer["failure"] = interpreter.failure();
  return answer;
}

}  // namespace
}  // namespace fpk::python

PYBIND11_MODULE(_core, core) {
  core.def("solve", fpk::python::solve);
  core.def("stop", [] { fpk::request_pause(fpk::Pause::stop); });
  core.def("options", fpk::run_options::keys);
  core.def("mpi_version", fpk::mpi_version);
}
