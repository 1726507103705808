// A Python problem that owns its point and takes its own steps, under the same driver as every other.
#include <cmath>

#include "methods/driver.hpp"
#include "python/framework.hpp"

namespace fpa::python {
namespace {

py::dict to_report(const char* source, const py::object& report,
                   std::initializer_list<std::string_view> keys) {
  if (!py::isinstance<py::dict>(report) || !report.contains("objective")) {
    throw py::type_error(
        format("{} returned {!r:.60}; it must return a dict with an objective", source, report));
  }
  for (const py::handle key : report) {
    if (std::ranges::count(keys, std::string(py::str(key))) == 0) {
      throw py::value_error(format("{} returned the unknown figure {!r}", source, key));
    }
  }
  return report;
}

double figure(const py::dict& report, const char* name, double absent = kNaN) {
  return report.contains(name) && !report[name].is_none() ? to_number(name, report[name]) : absent;
}

class OwnIteration final : public Iteration {
 public:
  OwnIteration(py::handle problem, py::handle x0, Runtime& runtime)
      : problem_(problem), x0_(x0), runtime_(runtime) {}

  std::optional<Status> start(Progress& figures) override {
    const WithGil gil;
    return read("start", problem_.attr("start")(x0_), figures);
  }

  std::optional<Status> step(Progress& figures) override {
    const WithGil gil;
    return read("step", problem_.attr("step")(), figures);
  }

  void finish(Result& result) override {
    const WithGil gil;
    const py::dict report =
        to_report("finish", problem_.attr("finish")(), {"objective", "gap", "stationarity", "x"});
    result.objective = figure(report, "objective");
    result.gap = figure(report, "gap");
    result.stationarity = figure(report, "stationarity");
    if (report.contains("x")) result.x = to_vector("x", to_real_array("x", report["x"]).attr("ravel")());
  }

 private:
  std::optional<Status> read(const char* source, const py::object& returned, Progress& figures) {
    const py::dict report = to_report(
        source, returned, {"objective", "gap", "stationarity", "tau", "gamma", "selected", "work", "status"});
    figures.objective = figure(report, "objective");
    figures.gap = figure(report, "gap");
    figures.stationarity = figure(report, "stationarity");
    figures.tau = figure(report, "tau");
    figures.gamma = figure(report, "gamma");
    figures.selected = report.contains("selected") ? to_integer("selected", report["selected"]) : 0;
    runtime_.work = figure(report, "work", runtime_.work);
    if (report.contains("status") && !report["status"].is_none()) {
      for (const Status status : {Status::stalled, Status::diverged, Status::unbounded, Status::not_finite}) {
        if (py::str(to_string(status)).equal(report["status"])) return status;
      }
      throw py::value_error(
          format("{} returned the status {!r:.60}; it must be None, 'stalled', 'diverged', 'unbounded' or "
                 "'not_finite'",
                 source, py::object(report["status"])));
    }
    if (figures.objective == -kInfinity) return Status::unbounded;
    if (!std::isfinite(figures.objective)) return Status::not_finite;
    return std::nullopt;
  }

  py::handle problem_;
  py::handle x0_;
  Runtime& runtime_;
};

}  // namespace

bool owns_its_point(py::handle object) {
  return py::hasattr(object, "start") && py::hasattr(object, "step") && py::hasattr(object, "finish");
}

Result drive_own_iteration(py::handle object, py::handle x0, const Options& options,
                           const Callback& callback) {
  Result result;
  Runtime::run(options, 0, [&](Runtime& runtime) {
    OwnIteration iteration(object, x0, runtime);
    result = drive(iteration, runtime, callback);
  });
  return result;
}

}  // namespace fpa::python
