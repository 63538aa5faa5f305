#include "interpreter.hpp"

#include <pybind11/numpy.h>

#include <algorithm>

#include "parallel/log.hpp"
#include "parallel/pause.hpp"

namespace fpk::python {
namespace {

/// In seconds.
constexpr double poll_interval = 0.02;
constexpr double first_progress = 1;
constexpr double progress_interval = 0.25;

py::object exception_of(const py::error_already_set& error) {
  if (error.trace()) PyException_SetTraceback(error.value().ptr(), error.trace().ptr());
  return error.value();
}

}  // namespace

py::str decoded(const std::string& text) {
  return py::reinterpret_steal<py::str>(
      PyUnicode_DecodeUTF8(text.data(), std::ssize(text), "replace"));
}

void Interpreter::stop_for(const py::error_already_set& error) {
  interrupt_ = exception_of(error);
  request_pause(Pause::stop);
}

void Interpreter::tell(const char* method, const std::string& text) {
  const py::gil_scoped_acquire lock;
  try {
    listener_.attr(method)(decoded(text));
  } catch (const py::error_already_set& error) {
    stop_for(error);
  }
}

bool Interpreter::due() {
  const double clock = now();
  if (next_poll_ == 0) {
    next_poll_ = clock + poll_interval;
    next_progress_ = clock + first_progress;
  }
  if (clock < next_poll_) return false;
  next_poll_ = clock + poll_interval;
  const py::gil_scoped_acquire lock;
  if (PyErr_CheckSignals() != 0) stop_for(py::error_already_set());
  if (clock < next_progress_) return false;
  next_progress_ = clock + progress_interval;
  return true;
}

/// A first interrupt lets the function finish its work, so that the solve can stop in order.
py::object Interpreter::call(py::handle function, const py::tuple& arguments) {
  for (;;) {
    try {
      return function(*arguments);
    } catch (const py::error_already_set& error) {
      if (error.matches(PyExc_Exception) || !interrupt_.is_none()) {
        failure_ = exception_of(error);
        throw std::runtime_error(py::str("{}: {}")
                                     .format(error.type().attr("__name__"), error.value())
                                     .cast<std::string>());
      }
      stop_for(error);
    }
  }
}

Coefficient::RowFunction Interpreter::rows_of(py::handle function, std::vector<bool> fields) {
  return [this, function, fields = std::move(fields)](const double* const* inputs, double* out,
                                                      int count) {
    const py::gil_scoped_acquire lock;
    const py::tuple arguments(fields.size());
    bool spread = false;
    for (std::size_t k = 0; k < fields.size(); ++k) {
      const auto differs = [&](double value) { return value != inputs[k][0]; };
      spread = spread || (!fields[k] && std::any_of(inputs[k] + 1, inputs[k] + count, differs));
    }
    for (std::size_t k = 0; k < fields.size(); ++k)
      arguments[k] = fields[k] || spread ? py::object(py::array_t<double>(count, inputs[k]))
                                         : py::float_(inputs[k][0]);
    const py::array_t<double, py::array::c_style> values(
        call(function.attr(spread ? "scan" : "__call__"), arguments));
    for (int i = 0; i < count; ++i) out[i] = values.data()[values.size() == 1 ? 0 : i];
  };
}

}  // namespace fpk::python
