#pragma once

#include <pybind11/pybind11.h>

#include <vector>

#include "cli/console.hpp"
#include "fpk/model/coefficient.hpp"

namespace fpk::python {

namespace py = pybind11;

/// All calls from a solve back into Python. Each takes the interpreter's lock for itself.
///
/// An interrupt makes the solve save and stop, on all ranks, and is kept for the caller to raise.
class Interpreter final : public Console {
 public:
  /// `listener` has the methods `line`, `warning` and `progress`, and must outlive this.
  explicit Interpreter(py::handle listener) : listener_(listener) {}

  void line(const std::string& text) override { tell("line", text); }
  void warning(const std::string& text) override { tell("warning", text); }
  bool due() override;
  void progress(const std::string& text) override { tell("progress", text); }

  /// Calls a `fpk._functions.Function` with an array for each input that is a field, and a float
  /// for each other.
  Coefficient::RowFunction rows_of(py::handle function, std::vector<bool> fields);

  /// The exception that asked for a stop, and the last that a function raised; or None.
  const py::object& interrupt() const { return interrupt_; }
  const py::object& failure() const { return failure_; }

 private:
  void tell(const char* method, const std::string& text);
  void stop_for(const py::error_already_set& error);
  py::object call(py::handle function, const py::tuple& arguments);

  py::handle listener_;
  py::object interrupt_ = py::none();
  py::object failure_ = py::none();
  double next_poll_ = 0;
  double next_progress_ = 0;
};

/// Text for Python, even if a path in it is not UTF-8.
py::str decoded(const std::string& text);

}  // namespace fpk::python
