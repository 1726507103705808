#include "python/cross_validation.hpp"

#include <algorithm>
#include <array>

#include "python/bindings.hpp"
#include "python/call.hpp"
#include "python/linear_options.hpp"
#include "python/models.hpp"
#include "python/result.hpp"

namespace fpa::python {
namespace {

constexpr int kCrossValidationFormat = 1;

struct Validation {
  py::dict fields;
};

constexpr std::array<std::pair<const char*, const char*>, 15> kCurveFields{{
    {"cs", "The levels, from the largest down."},
    {"errors", "The held-out score of each fold at each level."},
    {"mean", "Over the folds, which count by their held-out weight."},
    {"standard_error", "Of the mean."},
    {"best", "The index of the level with the least mean."},
    {"one_se", "The index of the first level within one standard error of it."},
    {"path", "The Result on all rows at each level."},
    {"l1_ratio", "That of the curve and the path. None in a pickle that does not record it."},
    {"held_out", "With keep: each row's predictor at the best level, by the fold that held it out, or NaN."},
    {"held_out_one_se", "The same at the level one_se."},
    {"blend", "With relax: the penalised fit's share in the winning blend, whose curve and path these are."},
    {"relaxed_levels", "With relax: the first so many levels have a refit. Later ones are not blended."},
    {"_score", "The score's name."},
    {"_unconverged", "How many fits of folds ended short of their accuracy."},
    {"_fits", "For each fold: places in x.ravel(), their values by level, and the intercepts by level."},
}};

std::vector<Index> to_row_numbers(const std::string& name, py::handle value) {
  const py::array array = py::array::ensure(value);
  if (array && array.dtype().kind() == 'b')
    return to_labels(name, py::module_::import("numpy").attr("flatnonzero")(array));
  std::vector<Index> rows;
  for (const double row : to_vector(name, value)) {
    if (!(std::abs(row) < 1e18) || row != std::floor(row))
      throw py::value_error(format("{} holds {}; rows are whole numbers", name, row));
    rows.push_back(static_cast<Index>(row));
  }
  return rows;
}

bool is_collection(py::handle value) {
  return !py::isinstance<py::str>(value) && !py::isinstance<py::bytes>(value) &&
         py::isinstance<py::iterable>(value);
}

py::array_t<double> table_of(Index rows, Index columns) {
  py::array_t<double> table({rows, columns});
  std::fill_n(table.mutable_data(), table.size(), 0.0);
  return table;
}

py::tuple from_fold_fits(const std::vector<Result>& fits) {
  const auto places_of = [](const Result& fit) { return fit.support.value_or(Support{}).places; };
  std::vector<Index> places;
  for (const Result& fit : fits) {
    std::vector<Index> both;
    std::ranges::set_union(places, places_of(fit), std::back_inserter(both));
    places = std::move(both);
  }
  auto values = table_of(std::ssize(fits), std::ssize(places));
  auto intercepts = table_of(std::ssize(fits), std::max<Index>(std::ssize(fits[0].intercepts), 1));
  for (Index level = 0; level < std::ssize(fits); ++level) {
    const Result& fit = fits[level];
    *intercepts.mutable_data(level) = fit.intercept;
    std::ranges::copy(fit.intercepts, intercepts.mutable_data(level));
    double* row = values.mutable_data() + level * std::ssize(places);
    const std::vector<Index> own = places_of(fit);
    for (std::size_t k = 0, p = 0; k < own.size(); ++p) {
      if (places[p] == own[k]) row[p] = fit.x[k++];
    }
  }
  return py::make_tuple(py::array_t<Index>(std::ssize(places), places.data()), values, intercepts);
}

// None if they were not kept.
py::object from_predictors(const std::vector<double>& by_row, Index outputs) {
  if (by_row.empty()) return py::none();
  return outputs > 1 ? to_array(by_row).attr("reshape")(-1, outputs) : py::object(to_array(by_row));
}

Folds to_folds(py::handle given) {
  if (!is_collection(given) && py::hasattr(given, "split") && !py::isinstance<py::str>(given))
    throw py::type_error(format("folds is {!r:.60}; pass what its split method returns", given));
  if (!is_collection(given)) return to_integer("folds", given);
  const py::object folds =
      py::hasattr(given, "__len__") ? py::reinterpret_borrow<py::object>(given) : py::list(py::iter(given));
  if (py::len(folds) == 0) throw py::value_error("folds is empty");
  const bool column = py::hasattr(folds, "shape") && py::len(folds.attr("shape")) == 2;
  if (column || !is_collection(*py::iter(folds))) return to_labels("folds", folds);
  std::vector<Fold> lists;
  for (const py::handle fold : folds) {
    const std::string name = format("folds[{}]", lists.size());
    if (!is_collection(fold) || py::len(fold) != 2)
      throw py::value_error(name + " must be a pair: the training rows, and the held-out rows");
    const py::list pair(py::iter(fold));
    lists.push_back({to_row_numbers(name + "[0]", pair[0]), to_row_numbers(name + "[1]", pair[1])});
  }
  return lists;
}

}  // namespace

CrossValidationOptions to_validation(py::handle cs, py::handle folds, py::handle seed, py::handle score,
                                     py::handle fold_tol, py::handle l1_ratios) {
  CrossValidationOptions options;
  options.l1_ratios = optional_vector("l1_ratios", l1_ratios);
  if (!l1_ratios.is_none() && is_collection(cs) && py::len(cs) > 0 && is_collection(*py::iter(cs))) {
    for (const py::handle row : cs) options.cs_by_ratio.push_back(to_vector("cs", row));
  } else {
    options.cs = optional_vector("cs", cs);
  }
  options.folds = to_folds(folds);
  options.seed = static_cast<std::uint64_t>(to_integer("seed", seed));
  options.score = to_score(score);
  if (!fold_tol.is_none()) options.fold_tol = to_number("fold_tol", fold_tol);
  return options;
}

void warn_of_misses(const CrossValidation& cv, double tol) {
  const std::string folds_short =
      format("{} of the folds' {} fits did not converge: max_iter, time_limit or rounding ended them.",
             cv.unconverged, cv.errors.size() * cv.cs.size());
  warn_if_unconverged(cv.path, tol, cv.unconverged > 0 ? folds_short : "");
}

py::object from_cross_validation(CrossValidation cv, Score score, const py::object& labels) {
  auto errors = table_of(std::ssize(cv.errors), std::ssize(cv.cs));
  for (Index fold = 0; fold < std::ssize(cv.errors); ++fold)
    std::ranges::copy(cv.errors[fold], errors.mutable_data(fold));
  const Index outputs = std::ssize(cv.path[0].intercepts);
  const py::list path = from_results(std::move(cv.path), labels);
  py::list fits;
  for (const auto& fold : cv.fold_fits) fits.append(from_fold_fits(fold));
  using py::literals::operator""_a;
  return py::cast(Validation{
      py::dict("cs"_a = to_array(cv.cs), "errors"_a = errors, "mean"_a = to_array(cv.mean),
               "standard_error"_a = to_array(cv.standard_error), "best"_a = cv.best, "one_se"_a = cv.one_se,
               "path"_a = path, "_score"_a = to_string(score), "_unconverged"_a = cv.unconverged,
               "_fits"_a = fits, "l1_ratio"_a = cv.l1_ratio, "blend"_a = cv.blend,
               "relaxed_levels"_a = cv.relaxed_levels, "held_out"_a = from_predictors(cv.held_out, outputs),
               "held_out_one_se"_a = from_predictors(cv.held_out_one_se, outputs))});
}

void bind_cross_validation(py::module_& module) {
  py::class_<Validation> bound(module, "CrossValidation",
                               "The held-out score of each level, and the path on all rows.");
  for (const auto& [name, doc] : kCurveFields)
    bound.def_property_readonly(
        name, [key = name](const Validation& self) -> py::object { return self.fields.attr("get")(key); },
        doc);
  bound.def("__repr__", [](const Validation& self) {
    const py::dict& f = self.fields;
    return format("CrossValidation({} folds, {} levels, best c={:.4g} with {} {:.4g} +- {:.2g})",
                  py::len(f["errors"]), py::len(f["cs"]), f["cs"][f["best"]], f["_score"],
                  f["mean"][f["best"]], f["standard_error"][f["best"]]);
  });
  bound.def(py::pickle(
      [](const Validation& self) { return py::make_tuple(kCrossValidationFormat, self.fields); },
      [](const py::tuple& state) {
        if (!py::int_(kCrossValidationFormat).equal(state[0])) {
          throw py::value_error(format("this CrossValidation was saved in format {}; fpa reads format {}",
                                       state[0], kCrossValidationFormat));
        }
        return Validation{state[1]};
      }));
}

}  // namespace fpa::python
