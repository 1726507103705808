#include "python/call.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace fpa::python {
namespace {

// Only the main thread receives signals, so no other need wait for the GIL.
std::function<void()> signal_check() {
  PYBIND11_CONSTINIT static py::gil_safe_call_once_and_store<py::object> main_thread;
  main_thread.call_once_and_store_result([] { return py::module_::import("threading").attr("main_thread"); });
  return [main = main_thread.get_stored()().attr("ident").cast<unsigned long>()] {
    if (PyThread_get_thread_ident() != main) return;
    const WithGil gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  };
}

void print_line(std::string_view line) {
  const WithGil gil;
  py::print(line, py::arg("flush") = true);
}

std::string shortfall(const Result& result, double tol) {
  const std::string figures = std::isnan(result.gap)
                                  ? format("stationarity {:.3g}, no gap", result.stationarity)
                                  : format("gap {:.3g} at objective {:.6g}", result.gap, result.objective);
  return format("status {!r} after {} iterations, with {}; tol={}", to_string(result.status), result.n_iter,
                figures, tol);
}

}  // namespace

Options make_options(py::handle tol, py::handle max_iter, py::handle time_limit, py::handle n_threads,
                     py::handle verbose) {
  Options options;
  if (!tol.is_none()) options.tol = to_number("tol", tol);
  if (!max_iter.is_none()) options.max_iter = to_integer("max_iter", max_iter);
  if (!time_limit.is_none()) options.time_limit = to_number("time_limit", time_limit);
  if (!n_threads.is_none()) {
    constexpr Index kMost = std::numeric_limits<int>::max();
    options.n_threads = static_cast<int>(std::clamp(to_integer("n_threads", n_threads), -kMost, kMost));
  }
  if (!verbose.is_none() && to_flag("verbose", verbose)) options.log = print_line;
  options.check_interrupt = signal_check();
  return options;
}

Callback to_callback(py::handle callback) {
  if (callback.is_none()) return {};
  if (PyCallable_Check(callback.ptr()) == 0) {
    throw py::type_error(format("callback is {!r:.60}; it must be callable", callback));
  }
  return [callback](const Progress& figures) {
    const WithGil gil;
    return static_cast<bool>(py::bool_(callback(Progress(figures))));
  };
}

void warn_if_unconverged(std::span<const Result> results, double tol, const std::string& also) {
  const auto fell_short = [](const Result& result) {
    return !result.converged() && result.status != Status::stopped;
  };
  const auto first = std::ranges::find_if(results, fell_short);
  const auto warn = [](const std::string& message) {
    const py::object category = py::module_::import("fpa_ext").attr("ConvergenceWarning");
    if (PyErr_WarnEx(category.ptr(), message.c_str(), 1) != 0) throw py::error_already_set();
  };
  if (first == results.end()) return also.empty() ? void() : warn(also);
  const std::string what = results.size() == 1
                               ? "The solve did not converge: "
                               : format("{} of {} solves did not converge. The first, at c={:.6g}: ",
                                        std::ranges::count_if(results, fell_short), results.size(), first->c);
  warn(what + shortfall(*first, tol) + (also.empty() ? "" : ". ") + also);
}

Result solve(std::optional<double> tol, py::handle callback,
             const std::function<Result(const Callback&)>& run) {
  const Callback listener = to_callback(callback);
  Result result;
  {
    const WithoutGil released;
    result = run(listener);
  }
  if (tol) warn_if_unconverged({&result, 1}, *tol);
  return result;
}

}  // namespace fpa::python
