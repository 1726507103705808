// From coefficients to predictions.
#include <algorithm>
#include <cmath>

#include "design/matrix.hpp"
#include "fpa/model.hpp"
#include "linalg/nonzeros.hpp"
#include "loss/family.hpp"
#include "loss/layout.hpp"
#include "penalty/penalty.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

// `places` are in a dense x that has each column's outputs in turn. Empty: `values` is that x.
std::vector<double> product_of(const MatrixStack& A, std::span<const Index> places,
                               std::span<const double> values, Index outputs, const Options& given) {
  const Shape shape = checked_shape(A);
  Options options;
  options.n_threads = given.n_threads;
  options.check_interrupt = given.check_interrupt;
  validate(options);
  std::vector<double> by_row(shape.rows * outputs);
  Runtime::run(options, shape.entries, [&](Runtime& runtime) {
    const auto storage = make_storage(A, runtime);
    std::vector<double> u(shape.rows);
    storage->scan({}, u, false, false);
    for (Index k = 0; k < outputs; ++k) {
      std::vector<Index> columns;
      std::vector<double> own;
      for (Index p = 0; p < std::ssize(values); ++p) {
        const Index place = places.empty() ? p : places[p];
        if (values[p] == 0 || place % outputs != k) continue;
        columns.push_back(place / outputs);
        own.push_back(values[p]);
      }
      std::ranges::fill(u, 0.0);
      storage->add_times(columns, own, u);
      for (Index i = 0; i < shape.rows; ++i) by_row[i * outputs + k] = u[i];
      runtime.poll();
    }
  });
  return by_row;
}

void softmax_in_place(std::span<double> row) {
  const double peak = std::ranges::max(row);
  double sum = 0;
  for (double& value : row) sum += value = std::exp(value - peak);
  for (double& value : row) value /= sum;
}

std::vector<double> class_probabilities(const LossFamily& family, std::vector<double> u, Index outputs) {
  if (family.target == LossFamily::Target::classes) {
    for (Index first = 0; first < std::ssize(u); first += outputs)
      softmax_in_place({&u[first], &u[first] + outputs});
    return u;
  }
  require(family.target == LossFamily::Target::two_classes && family.link.mean, "the ", family.name,
          " loss gives no probabilities");
  std::vector<double> both;
  both.reserve(2 * u.size());
  for (const double margin : u)
    both.insert(both.end(), {family.link.mean(-margin), family.link.mean(margin)});
  return both;
}

std::vector<double> likeliest_classes(std::span<const double> classes, std::span<const double> u,
                                      Index outputs) {
  std::vector<double> labels(u.size() / outputs);
  for (Index i = 0; i < std::ssize(labels); ++i) {
    const double* row = &u[i * outputs];
    const Index k = likeliest_class(row, outputs, 1);
    labels[i] = classes.empty() ? static_cast<double>(k) : classes[k];
    if (std::any_of(row, row + outputs, [](double value) { return std::isnan(value); })) labels[i] = kNaN;
  }
  return labels;
}

}  // namespace

Dimensions dimensions_of(const MatrixStack& A) {
  const Shape shape = checked_shape(A);
  return {shape.rows, shape.cols};
}

std::vector<double> multiply(const MatrixStack& A, std::span<const double> x, Index outputs,
                             const Options& options) {
  const Index columns = checked_shape(A).cols;
  require(outputs > 0 && std::ssize(x) == columns * outputs, Argument{"x"}, " has ", x.size(), " values for ",
          outputs, " outputs, but ", Argument{"A"}, " has ", columns, " columns");
  return product_of(A, {}, x, outputs, options);
}

void make_sparse(Result& result) {
  if (result.support) return;
  Support support{{}, std::ssize(result.x)};
  std::vector<double> values;
  for_nonzeros(result.x, [&](Index p) {
    support.places.push_back(p);
    values.push_back(result.x[p]);
  });
  result.x = std::move(values);
  result.support = std::move(support);
}

void make_dense(Result& result) {
  if (!result.support) return;
  std::vector<double> x(result.support->size);
  for (std::size_t p = 0; p < result.x.size(); ++p) x[result.support->places[p]] = result.x[p];
  result.x = std::move(x);
  result.support.reset();
}

void check_penalty(const ConcavePenalty& penalty) {
  LinearOptions options;
  options.penalty = penalty;
  const Penalty checked(0, {}, options);
}

std::vector<double> predict(const ResponseModel& model, std::vector<double> u, Index outputs,
                            Prediction kind) {
  const LossFamily& family = loss_family(model.loss.name);
  const bool softmax = family.target == LossFamily::Target::classes;
  require(outputs > 0 && std::ssize(u) % outputs == 0 &&
              (softmax ? outputs > 1 : outputs == 1 || family.several) &&
              (model.classes.empty() || std::ssize(model.classes) == std::max<Index>(outputs, 2)),
          Argument{"u"}, " has ", u.size(), " values for ", outputs, " outputs, which do not fit this ",
          family.name, " model");
  if (kind == Prediction::score) return u;
  if (kind == Prediction::probability) return class_probabilities(family, std::move(u), outputs);
  if (softmax || family.target == LossFamily::Target::two_classes)
    return likeliest_classes(model.classes, u, outputs);
  for (double& value : u) value = family.link.mean(value);
  return u;
}

std::vector<double> predict(const Result& result, const MatrixStack& A, Prediction kind,
                            std::span<const double> offset, const Options& options) {
  require(result.model || kind == Prediction::score, Argument{"kind"},
          " must be 'score': this result does not know its loss, as it is not a linear model's or was saved "
          "by an "
          "older release");
  const Index outputs = std::max<Index>(std::ssize(result.intercepts), 1);
  const Index width = (result.support ? result.support->size : std::ssize(result.x)) / outputs;
  const Shape shape = checked_shape(A);
  require(shape.cols == width, Argument{"A"}, " has ", shape.cols, " columns, but the model was fitted to ",
          width);
  require(!offset.empty() || !result.model || !result.model->offset, Argument{"offset"},
          " is missing, but the model was fitted with one; pass each row's, or zeros");
  const std::vector<double> offsets = offset_by_output(offset, shape.rows, outputs);
  const auto places =
      result.support ? std::span<const Index>(result.support->places) : std::span<const Index>();
  std::vector<double> u = product_of(A, places, result.x, outputs, options);
  for (Index i = 0; i < shape.rows; ++i) {
    for (Index k = 0; k < outputs; ++k) {
      u[i * outputs + k] += outputs > 1 ? result.intercepts[k] : result.intercept;
      if (!offsets.empty()) u[i * outputs + k] += offsets[k * shape.rows + i];
    }
  }
  return result.model ? predict(*result.model, std::move(u), outputs, kind) : u;
}

}  // namespace fpa
