// Result, Progress and ConvergenceWarning.
#include "python/result.hpp"

#include <algorithm>

#include "fpa/model.hpp"
#include "python/bindings.hpp"
#include "python/borrowed_matrix.hpp"
#include "python/call.hpp"
#include "python/models.hpp"

namespace fpa::python {
namespace {

// Format 1 has one output. In format 2, x has a column and the intercept a value for each of several.
// Format 3 is either, followed by a dict of further fields, and a sparse x is flat and has only its
// non-zeros.
constexpr int kPickleVersion = 3;
// An x of at most this many values stays dense once it has been asked for.
constexpr Index kSmallSolution = 1 << 14;

struct BoundResult : Result {
  py::object labels;
  Index loans = 0;  // arrays that view an x which will be sparse again when they are gone

  [[nodiscard]] Index size() const { return support ? support->size : std::ssize(x); }
  [[nodiscard]] Index nonzeros() const { return std::ssize(x) - std::ranges::count(x, 0.0); }
  [[nodiscard]] Result sparse_copy() const {
    Result copy = *this;  // NOLINT(cppcoreguidelines-slicing)
    make_sparse(copy);
    return copy;
  }
};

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
  const auto& rows = self.cast<const BoundResult&>().history;
  py::dict columns;
  for_each_figure([&]<class T>(const char* name, T Progress::* figure) {
    const T* first = rows.empty() ? nullptr : &(rows.front().*figure);
    columns[name] = py::array_t<T>({rows.size()}, {sizeof(Progress)}, first, self);
  });
  return columns;
}

void end_loan(void* owner) {
  const auto self = py::reinterpret_steal<py::object>(static_cast<PyObject*>(owner));
  auto& result = self.cast<BoundResult&>();
  if (--result.loans == 0) make_sparse(result);
}

// A view, so that a change to it lasts. A large sparse x is dense only while there are views. The last two
// are kept, so that indexing x in a loop does not rebuild it each time.
py::array x_of(const py::object& self) {
  auto& result = self.cast<BoundResult&>();
  const bool lent = result.loans > 0 || (result.support && result.size() > kSmallSolution);
  make_dense(result);
  py::object base = self;
  if (lent) {
    ++result.loans;
    base = py::capsule(static_cast<const void*>(self.inc_ref().ptr()), end_loan);
    py::type::handle_of(self).attr("_recent").attr("append")(base);
  }
  const Index outputs = std::ssize(result.intercepts);
  if (outputs == 0) return py::array_t<double>(result.size(), result.x.data(), base);
  return py::array_t<double>({result.size() / outputs, outputs}, result.x.data(), base);
}

py::tuple nonzeros_of(const BoundResult& result) {
  const Result sparse = result.sparse_copy();
  const std::vector<Index>& places = sparse.support->places;
  return py::make_tuple(py::array_t<Index>(std::ssize(places), places.data()), to_array(sparse.x));
}

py::object loss_of(const BoundResult& result) {
  return result.model ? from_loss(result.model->loss) : py::none();
}

py::object predict_rows(const BoundResult& result, py::handle A, py::handle given_kind,
                        py::handle given_offset) {
  const Prediction kind = to_prediction(given_kind);
  const BorrowedMatrix matrix = borrow_matrix(A);
  const Index rows = dimensions_of(matrix.view).rows;
  std::vector<double> offset;
  if (!given_offset.is_none()) {
    const py::array values = to_real_array("offset", given_offset);
    offset = values.ndim() == 0 ? std::vector(rows, to_vector("offset", values)[0])
                                : to_rows("offset", values, rows, "rows");
  }
  const Result own = result.sparse_copy();  // which no other thread can make dense meanwhile
  const Options options = make_options(py::none(), py::none(), py::none(), py::none(), py::none());
  std::vector<double> values;
  {
    const WithoutGil released;
    values = predict(own, matrix.view, kind, offset, options);
  }
  py::array table = to_table(values, rows);
  if (kind != Prediction::prediction || result.labels.is_none()) return table;
  if (py::isinstance<py::dtype>(result.labels)) return table.attr("astype")(result.labels);
  return result.labels[table.attr("astype")("intp")];
}

py::object intercept_of(const BoundResult& result) {
  if (result.intercepts.empty()) return py::float_(result.intercept);
  return to_array(result.intercepts);
}

std::string describe(const BoundResult& result) {
  return format(
      "Result(status={!r}, objective={:.10g}, gap={:.2g}, nonzeros={} of {}, n_iter={}, elapsed={:.3g} s)",
      to_string(result.status), result.objective, result.gap, result.nonzeros(), result.size(), result.n_iter,
      result.elapsed);
}

py::tuple save(const py::object& self) {
  using py::literals::operator""_a;
  const auto& result = self.cast<const BoundResult&>();
  py::dict fields("plan"_a = result.plan, "labels"_a = result.labels, "loss"_a = loss_of(result));
  if (result.model) {
    fields["classes"] = to_array(result.model->classes);
    fields["offset"] = result.model->offset;
  }
  py::object x;
  if (2 * result.nonzeros() < result.size()) {
    const py::tuple nonzeros = nonzeros_of(result);
    fields["support"] = py::make_tuple(nonzeros[0], result.size());
    x = nonzeros[1];
  } else {
    x = x_of(self);
  }
  return py::make_tuple(kPickleVersion, x, intercept_of(result), result.c, result.objective, result.gap,
                        result.stationarity, static_cast<int>(result.status), result.n_iter, result.elapsed,
                        history_of(self), fields);
}

void restore_fields(const py::dict& fields, Result& result) {
  result.plan = fields["plan"].cast<std::string>();
  if (!fields["loss"].is_none()) {
    result.model = std::make_shared<ResponseModel>(ResponseModel{
        to_loss(fields["loss"]), to_vector("classes", fields["classes"]), fields["offset"].cast<bool>()});
  }
  if (!fields.contains("support")) return;
  const py::tuple saved = fields["support"];
  const Support& support =
      result.support.emplace(Support{to_labels("support", saved[0]), saved[1].cast<Index>()});
  if (support.places.size() != result.x.size() ||
      std::ranges::any_of(support.places, [&](Index place) { return place < 0 || place >= support.size; }))
    throw py::value_error("this Result is damaged: its non-zeros do not fit its x");
}

BoundResult restore(const py::tuple& state) {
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
  if (several) result.intercepts = to_vector("intercept", state[2]);
  for_each_figure([&]<class T>(const char* name, T Progress::* figure) {
    const std::vector<double> column = to_vector(name, state[10][name]);
    for (Index k = 0; k < std::ssize(result.history); ++k) {
      result.history[k].iteration = k;
      result.history[k].*figure = static_cast<T>(column.at(k));
    }
  });
  if (version < 3) return {std::move(result), py::none()};
  restore_fields(state[11], result);
  return {std::move(result), state[11]["labels"]};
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

py::object from_result(Result result, const py::object& labels) {
  return py::cast(BoundResult{std::move(result), labels});
}

py::list from_results(std::vector<Result> results, const py::object& labels) {
  py::list list;
  for (Result& result : results) list.append(from_result(std::move(result), labels));
  return list;
}

void bind_result(py::module_& module) {
  module.attr("ConvergenceWarning") = py::reinterpret_steal<py::object>(PyErr_NewExceptionWithDoc(
      "fpa_ext.ConvergenceWarning", "A run ended at a point that fails the test of tol.", PyExc_UserWarning,
      nullptr));
  bind_progress(module);
  py::class_<BoundResult>(module, "Result", "What a solve found, and why it stopped.")
      .def_property_readonly("x", x_of,
                             "The solution: always feasible, with exact zeros. With K outputs, n x K.")
      .def_property_readonly("intercept", intercept_of, "0.0 when none is fitted. With K outputs, K values.")
      .def_readonly("c", &Result::c, "The penalty level of a linear model.")
      .def_readonly("objective", &Result::objective, "V at the returned point.")
      .def_readonly("gap", &Result::gap, "An upper bound on objective - V*, or NaN. Never an estimate.")
      .def_readonly("stationarity", &Result::stationarity,
                    "The size of the proximal-gradient step, free of scale.")
      .def_property_readonly(
          "status", [](const BoundResult& result) { return to_string(result.status); },
          "converged, max_iter, time_limit, stalled, stopped, diverged, unbounded or not_finite.")
      .def_property_readonly("converged", &Result::converged,
                             "Whether the returned point passes the test of tol.")
      .def_readonly("plan", &Result::plan, "The route that a linear model took. Its words are no promise.")
      .def_property_readonly("loss", loss_of, "A linear model's, with every parameter filled in. Else None.")
      .def_property_readonly("_nonzeros", nonzeros_of, "Their places in x.ravel(), and their values.")
      .def("predict", predict_rows, py::arg("A"), py::arg("kind") = "prediction",
           py::arg("offset") = py::none(),
           R"(One answer for each row of A, which may have any storage.

kind is "prediction" (a mean or a quantile, a label, or Cox's relative hazard), "probability" (a column
for each class, in sorted order) or "score" (A x + intercept + offset). A fit with an offset needs one.
)")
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
      .def(py::pickle(&save, &restore))
      .attr("_recent") = py::module_::import("collections").attr("deque")(py::tuple(), 2);
}

}  // namespace fpa::python
