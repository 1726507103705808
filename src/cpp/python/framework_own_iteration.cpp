// A Python problem that owns its point and takes its own steps, under the same driver as every other.
#include <algorithm>
#include <cmath>

#include "fpa/own_iteration.hpp"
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

std::optional<Status> read_figures(const char* source, const py::object& returned, Progress& figures) {
  const py::dict report = to_report(
      source, returned, {"objective", "gap", "stationarity", "tau", "gamma", "selected", "work", "status"});
  figures.objective = figure(report, "objective");
  figures.gap = figure(report, "gap");
  figures.stationarity = figure(report, "stationarity");
  figures.tau = figure(report, "tau");
  figures.gamma = figure(report, "gamma");
  figures.selected = report.contains("selected") ? to_integer("selected", report["selected"]) : 0;
  figures.work = figure(report, "work", figures.work);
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

void read_finish(const py::object& returned, Result& result) {
  const py::dict report = to_report("finish", returned, {"objective", "gap", "stationarity", "x"});
  result.objective = figure(report, "objective");
  result.gap = figure(report, "gap");
  result.stationarity = figure(report, "stationarity");
  if (report.contains("x")) result.x = to_vector("x", to_real_array("x", report["x"]).attr("ravel")());
}

}  // namespace

bool owns_its_point(py::handle object) {
  return py::hasattr(object, "start") && py::hasattr(object, "step") && py::hasattr(object, "finish");
}

Result drive_own_iteration(py::handle object, py::handle x0, const Options& options,
                           const Callback& callback) {
  const OwnIteration iteration{[&](Progress& figures) {
                                 const WithGil gil;
                                 return read_figures("start", object.attr("start")(x0), figures);
                               },
                               [&](Progress& figures) {
                                 const WithGil gil;
                                 return read_figures("step", object.attr("step")(), figures);
                               },
                               [&](Result& result) {
                                 const WithGil gil;
                                 read_finish(object.attr("finish")(), result);
                               }};
  return drive(iteration, options, callback);
}

}  // namespace fpa::python
