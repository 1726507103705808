// What surrounds a call into libfpa: its options, the GIL, the callback, Ctrl-C and the warning.
#pragma once

#include <functional>
#include <optional>

#include "python/convert.hpp"

namespace fpa::python {

/// None takes the default. The table goes to sys.stdout, and Ctrl-C raises KeyboardInterrupt.
Options make_options(py::handle tol, py::handle max_iter, py::handle time_limit, py::handle n_threads,
                     py::handle verbose);

/// Empty for None. It borrows `callback`, and takes the GIL to call it.
Callback to_callback(py::handle callback);

/// One ConvergenceWarning for all the results that neither converged nor were stopped by their callback, and
/// for what else fell short.
void warn_if_unconverged(std::span<const Result> results, double tol, const std::string& also = {});

/// Calls `run` without the GIL, and warns if it ends unconverged. With no `tol` it does not warn.
Result solve(std::optional<double> tol, py::handle callback,
             const std::function<Result(const Callback&)>& run);

}  // namespace fpa::python
