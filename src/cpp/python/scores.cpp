// Predictions, scores and survival curves from a given predictor u. Classes are numbered from 0.
#include <numeric>

#include "python/bindings.hpp"
#include "python/models.hpp"

namespace fpa::python {
namespace {

Index rows_in(const char* name, py::handle value) {
  const py::array array = to_real_array(name, value);
  if (array.ndim() == 0 || array.size() == 0) throw py::value_error(std::string(name) + " is empty");
  return array.shape(0);
}

// Owns what Observations borrows.
class HeldObservations {
 public:
  HeldObservations(py::handle loss, py::handle b, py::handle sample_weight, py::handle offset, Index rows,
                   Index outputs)
      : model_{to_loss(loss)}, rows_(rows), b_(to_rows("b", b, rows, "rows")) {
    if (!sample_weight.is_none()) weights_ = to_vector("sample_weight", sample_weight);
    if (!offset.is_none()) offset_ = to_rows("offset", offset, rows, "rows");
    const LossFamily::Target target = loss_family(model_.loss.name).target;
    if (target != LossFamily::Target::two_classes && target != LossFamily::Target::classes) return;
    model_.classes.resize(std::max<Index>(outputs, 2));
    std::iota(model_.classes.begin(), model_.classes.end(), 0.0);
  }

  [[nodiscard]] Observations view() const { return {model_, rows_, b_, weights_, offset_}; }

 private:
  ResponseModel model_;
  Index rows_;
  std::vector<double> b_;
  std::vector<double> weights_;
  std::vector<double> offset_;
};

struct Predictor {
  explicit Predictor(py::handle given)
      : rows(rows_in("u", given)), values(to_rows("u", given, rows, "rows")) {}

  Index rows;
  std::vector<double> values;
  Index outputs = std::ssize(values) / rows;
};

py::array predict_from(py::handle loss, py::handle given, py::handle kind) {
  const Predictor u(given);
  const ResponseModel model{{std::string(to_family(loss).name)}};
  return to_table(predict(model, u.values, u.outputs, to_prediction(kind)), u.rows);
}

double mean_loss(py::handle loss, py::handle b, py::handle given, py::handle sample_weight,
                 py::handle score) {
  const Predictor u(given);
  const HeldObservations observed(loss, b, sample_weight, py::none(), u.rows, u.outputs);
  return score_of(to_score(score), observed.view(), u.values);
}

py::dict all_measures(py::handle loss, py::handle b, py::handle given, py::handle sample_weight,
                      py::handle offset, bool floored) {
  const Predictor u(given);
  const HeldObservations held(loss, b, sample_weight, offset, u.rows, u.outputs);
  Observations observed = held.view();
  observed.floored = floored;
  py::dict found;
  for (const Measure measure : measures_of(to_family(loss)))
    found[py::str(to_string(measure))] = measure_of(measure, observed, u.values);
  return found;
}

py::tuple derivatives_at(py::handle loss, py::handle b, py::handle given, py::handle sample_weight) {
  const Predictor u(given);
  const HeldObservations observed(loss, b, sample_weight, py::none(), u.rows, u.outputs);
  const Derivatives found = derivatives_of(observed.view(), u.values);
  return py::make_tuple(to_array(found.slope).reshape({u.rows, u.outputs}),
                        to_array(found.curvature).reshape({u.rows, u.outputs}));
}

py::array null_model_intercepts(py::handle loss, py::handle b, py::handle sample_weight, py::handle offset,
                                Index outputs) {
  return to_array(
      null_intercepts(HeldObservations(loss, b, sample_weight, offset, rows_in("b", b), outputs).view()));
}

py::list baselines_by_stratum(py::handle loss, py::handle b, py::handle given, py::handle sample_weight) {
  const Predictor u(given);
  const HeldObservations observed(loss, b, sample_weight, py::none(), u.rows, u.outputs);
  py::list strata;
  for (const BaselineHazard& own : baseline_hazards(observed.view(), u.values))
    strata.append(py::make_tuple(to_array(own.times), to_array(own.cumulative)));
  return strata;
}

template <auto Curves>
py::array curves_at(py::handle steps, py::handle cumulative, py::handle given, py::handle given_times) {
  const std::vector<double> u = to_vector("u", given);
  const std::vector<double> times = to_vector("times", given_times);
  const BaselineHazard baseline{to_vector("steps", steps), to_vector("cumulative", cumulative)};
  return to_array(Curves(baseline, u, times)).reshape({std::ssize(u), std::ssize(times)});
}

}  // namespace

void bind_scores(py::module_& module) {
  using py::literals::operator""_a;
  module.def("_predict", predict_from, "loss"_a, "u"_a, "kind"_a = "prediction",
             "As Result.predict, from u.");
  module.def("_mean_loss", mean_loss, "loss"_a, "b"_a, "u"_a, "sample_weight"_a = py::none(),
             "score"_a = py::none(), "The score of u, as cross_validate gives it to held-out rows.");
  module.def(
      "_measures", all_measures, "loss"_a, "b"_a, "u"_a, "sample_weight"_a = py::none(),
      "offset"_a = py::none(), "floored"_a = false,
      "Each of the family's measures, by name. u has the offset already: only the null model needs it.");
  module.def("_derivatives", derivatives_at, "loss"_a, "b"_a, "u"_a, "sample_weight"_a = py::none(),
             "The weighted loss's slope and curvature, each by row and output.");
  module.def("_null_intercepts", null_model_intercepts, "loss"_a, "b"_a, "sample_weight"_a = py::none(),
             "offset"_a = py::none(), "outputs"_a = 1, "Of the model that has nothing else but the offset.");
  module.def("_baseline_hazards", baselines_by_stratum, "loss"_a, "b"_a, "u"_a,
             "sample_weight"_a = py::none(),
             "For each stratum, the times of death and the cumulative hazard at u = 0.");
  module.def("_cumulative_hazards", curves_at<cumulative_hazards>, "steps"_a, "cumulative"_a, "u"_a,
             "times"_a);
  module.def("_survival_curves", curves_at<survival_curves>, "steps"_a, "cumulative"_a, "u"_a, "times"_a);
}

}  // namespace fpa::python
