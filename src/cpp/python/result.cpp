// Result, Progress and ConvergenceWarning.
#include <algorithm>

#include "python/bindings.hpp"
#include "python/convert.hpp"

namespace fpa::python {
namespace {

// Format 1 has one output. In format 2, x has a column and the intercept a value for each of several.
// Format 3 is either, followed by a dict of further fields.
constexpr int kPickleVersion = 3;

template <class Visit>
void for_each_figure(const Visit& visit) {
  visit("objective", &Progress::objective);
  visit("time", &Progress::time);
  visit("gap", &Progress::gap);
  visit("stationarity", &Progress::stationarity);
  visit("tau", &Progress::tau);
  visit("gamma", &Progress::gamma);
  visit("selected", &Progress::selected);
  visit("work", &Progress::work);
}

// Views, so that indexing the history in a loop does not copy it each time.
py::dict history_of(const py::object& self) {
  const auto& rows = self.cast<const Result&>().history;
  py::dict columns;
  for_each_figure([&]<class T>(const char* name, T Progress::* figure) {
    const T* first = rows.empty() ? nullptr : &(rows.front().*figure);
    columns[name] = py::array_t<T>({rows.size()}, {sizeof(Progress)}, first, self);
  });
  return columns;
}

py::array x_of(const py::object& self) {
  const auto& result = self.cast<const Result&>();
  const Index outputs = std::ssize(result.intercepts);
  if (outputs == 0) return py::array_t<double>(std::ssize(result.x), result.x.data(), self);
  return py::array_t<double>({std::ssize(result.x) / outputs, outputs}, result.x.data(), self);
}

py::object intercept_of(const Result& result) {
  if (result.intercepts.empty()) return py::float_(result.intercept);
  return to_array(result.intercepts);
}

std::string describe(const Result& result) {
  const auto nonzeros = std::ranges::count_if(result.x, [](double value) { return value != 0; });
  return format(
      "Result(status={!r}, objective={:.10g}, gap={:.2g}, nonzeros={} of {}, n_iter={}, elapsed={:.3g} s)",
      to_string(result.status), result.objective, result.gap, nonzeros, result.x.size(), result.n_iter,
      result.elapsed);
}

py::tuple save(const py::object& self) {
  const auto& result = self.cast<const Result&>();
  return py::make_tuple(kPickleVersion, x_of(self), intercept_of(result), result.c, result.objective,
                        result.gap, result.stationarity, static_cast<int>(result.status), result.n_iter,
                        result.elapsed, history_of(self), py::dict(py::arg("plan") = result.plan));
}

Result restore(const py::tuple& state) {
  const bool several = py::isinstance<py::array>(state[2]);
  const Index version = py::isinstance<py::int_>(state[0]) ? state[0].cast<Index>() : 0;
  if (version < 1 || version > kPickleVersion) {
    throw py::value_error(
        format("this Result was saved in format {}; fpa reads formats 1 to {}", state[0], kPickleVersion));
  }
  Result result{.x = to_vector("x", state[1].attr("ravel")()),
                .intercept = several ? 0 : state[2].cast<double>(),
                .c = state[3].cast<double>(),
                .objective = state[4].cast<double>(),
                .gap = state[5].cast<double>(),
                .stationarity = state[6].cast<double>(),
                .status = static_cast<Status>(state[7].cast<int>()),
                .n_iter = state[8].cast<Index>(),
                .elapsed = state[9].cast<double>(),
                .history = std::vector<Progress>(py::len(state[10]["objective"]))};
  if (version >= 3) result.plan = state[11]["plan"].cast<std::string>();
  if (several) result.intercepts = to_vector("intercept", state[2]);
  for_each_figure([&]<class T>(const char* name, T Progress::* figure) {
    const std::vector<double> column = to_vector(name, state[10][name]);
    for (Index k = 0; k < std::ssize(result.history); ++k) {
      result.history[k].iteration = k;
      result.history[k].*figure = static_cast<T>(column.at(k));
    }
  });
  return result;
}

py::object report(const char* function, const py::object& result) {
  return py::module_::import("fpa._reports").attr(function)(result);
}

void bind_progress(py::module_& module) {
  py::class_<Progress> progress(module, "Progress",
                                "The figures of one iteration; NaN where the method has none.");
  progress.def_readonly("iteration", &Progress::iteration);
  for_each_figure([&](const char* name, auto figure) { progress.def_readonly(name, figure); });
  progress.def("__repr__", [](const Progress& p) {
    return format("Progress(iteration={}, objective={:.10g}, gap={:.2g}, stationarity={:.2g}, time={:.3g} s)",
                  p.iteration, p.objective, p.gap, p.stationarity, p.time);
  });
}

}  // namespace

void bind_result(py::module_& module) {
  module.attr("ConvergenceWarning") = py::reinterpret_steal<py::object>(PyErr_NewExceptionWithDoc(
      "fpa_ext.ConvergenceWarning", "A run ended at a point that fails the test of tol.", PyExc_UserWarning,
      nullptr));
  bind_progress(module);
  py::class_<Result>(module, "Result", "What a solve found, and why it stopped.")
      .def_property_readonly("x", x_of,
                             "The solution: always feasible, with exact zeros. With K outputs, n x K.")
      .def_property_readonly("intercept", intercept_of, "0.0 when none is fitted. With K outputs, K values.")
      .def_readonly("c", &Result::c, "The penalty level of a linear model.")
      .def_readonly("objective", &Result::objective, "V at the returned point.")
      .def_readonly("gap", &Result::gap, "An upper bound on objective - V*, or NaN. Never an estimate.")
      .def_readonly("stationarity", &Result::stationarity,
                    "The size of the proximal-gradient step, free of scale.")
      .def_property_readonly(
          "status", [](const Result& result) { return to_string(result.status); },
          "converged, max_iter, time_limit, stalled, stopped, diverged, unbounded or not_finite.")
      .def_property_readonly("converged", &Result::converged,
                             "Whether the returned point passes the test of tol.")
      .def_readonly("plan", &Result::plan, "The route that a linear model took. Its words are no promise.")
      .def_readonly("n_iter", &Result::n_iter)
      .def_readonly("elapsed", &Result::elapsed, "Seconds, set-up included.")
      .def_property_readonly("history", history_of,
                             "Arrays by name. Entry 0 is the start; then one per iteration.")
      .def(
          "summary", [](const py::object& self) { return report("summary", self); },
          "A few lines of text to print.")
      .def(
          "to_frame", [](const py::object& self) { return report("history_frame", self); },
          "The history as a DataFrame.")
      .def("__repr__", describe)
      .def(py::pickle(&save, &restore));
}

}  // namespace fpa::python
