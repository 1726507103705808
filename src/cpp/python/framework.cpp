// fpa.Solver.
#include "python/framework.hpp"

#include "fpa/own_iteration.hpp"
#include "python/bindings.hpp"
#include "python/call.hpp"
#include "python/result.hpp"

namespace fpa::python {
namespace {

constexpr const char* kSolverDoc =
    R"(Minimises F(x) + sum_i g_i(x_i) over x_i in X_i, for any smooth F, convex or not.

`problem` is an object with `size` and `value(x)`, which is F, and any of:

gradient(x)                        By default, central differences.
groups                             One label per coordinate. By default each is a block.
c                                  g_i = c |x_i|_2; or else:
penalty(i, x_i), prox(i, v, step)  g_i, and argmin g_i(z) + |z - v|^2 / (2 step).
lower, upper                       A scalar, or one per coordinate.
sets                               A Ball, a Simplex or a projection; or a list, one (or None) per block.
convex_in_blocks                   True allows the exact and the second-order approximation.
block_gradient(i, x), hessian(i, x)   F's derivatives in block i, for those two.

Or it owns its point, and has start(x0), step() and finish(), which return dicts of figures.

method is "auto", "paper" or a Method. A run stops at stationarity <= tol. The other keywords are as for
LassoSolver.
)";

std::optional<Method> read_method(py::handle method) {
  if (py::isinstance<Method>(method)) return method.cast<Method>();
  const std::string_view name = py::isinstance<py::str>(method) ? method.cast<std::string_view>() : "";
  if (name == "paper") return Method();
  if (name == "auto" || method.is_none()) return std::nullopt;
  throw py::value_error(format("method is {!r:.60}; it must be 'auto', 'paper' or a Method", method));
}

std::vector<double> read_values(const std::string& name, py::handle value) {
  if (value.is_none()) return {};
  std::vector<double> values = to_vector(name, value);
  if (values.empty()) throw py::value_error(name + " is empty");
  return values;
}

class AnySolver {
 public:
  using Any = const py::object&;

  AnySolver(Any problem, Any method, Any tol, Any max_iter, Any time_limit, Any n_threads, Any verbose)
      : problem_(problem),
        options_{make_options(tol, max_iter, time_limit, n_threads, verbose), read_method(method)} {
    if (!owns_its_point(problem)) {
      solver_.emplace(to_problem(problem), options_);
      return;
    }
    validate(options_);
    if (options_.method)
      throw py::value_error("method must be 'auto' for a problem that takes its own steps");
  }

  [[nodiscard]] py::object run(py::handle x0, py::handle callback) const {
    const std::vector<double> start = solver_ ? read_values("x0", x0) : std::vector<double>();
    return from_result(solve(options_.tol, callback, [&](const Callback& listener) {
      return solver_ ? solver_->run(start, listener) : drive_own_iteration(problem_, x0, options_, listener);
    }));
  }

  [[nodiscard]] py::list path(py::handle cs, py::handle callback) const {
    const Solver& solver = with_level();
    const std::vector<double> levels = read_values("cs", cs);
    std::vector<Result> results = solver.path(levels, to_callback(callback));
    warn_if_unconverged(results, options_.tol);
    return from_results(std::move(results));
  }

  [[nodiscard]] double c_max() const { return with_level().c_max(); }

 private:
  [[nodiscard]] const Solver& with_level() const {
    if (!solver_)
      throw py::value_error("a problem that takes its own steps has no c, so no path and no c_max");
    return *solver_;
  }

  py::object problem_;
  SolverOptions options_;
  std::optional<Solver> solver_;  // none for a problem that owns its point
};

}  // namespace

void bind_framework(py::module_& module) {
  bind_method(module);
  bind_problem_parts(module);
  using Any = AnySolver::Any;
  py::class_<AnySolver>(module, "Solver", kSolverDoc)
      .def(py::init<Any, Any, Any, Any, Any, Any, Any>(), py::arg("problem"), py::kw_only(),
           py::arg("method") = "auto", py::arg("tol") = Options().tol, py::arg("max_iter") = py::none(),
           py::arg("time_limit") = py::none(), py::arg("n_threads") = py::none(), py::arg("verbose") = false)
      .def("run", &AnySolver::run, py::arg("x0") = py::none(), py::arg("callback") = py::none(),
           "Solves from x0, moved into the sets, or from zero. A callback that returns True stops the run.")
      .def("path", &AnySolver::path, py::arg("cs") = py::none(), py::arg("callback") = py::none(),
           "One warm-started Result per value of cs. By default 100 values down from c_max.")
      .def_property_readonly("c_max", &AnySolver::c_max, "The least c at which zero is a stationary point.");
}

}  // namespace fpa::python
