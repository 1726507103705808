// The linear solvers.
#include "fpa/linear.hpp"

#include <optional>

#include "python/bindings.hpp"
#include "python/borrowed_matrix.hpp"
#include "python/call.hpp"
#include "python/comm.hpp"
#include "python/cross_validation.hpp"
#include "python/inference.hpp"
#include "python/linear_options.hpp"
#include "python/models.hpp"
#include "python/progress.hpp"
#include "python/result.hpp"

namespace fpa::python {
namespace {

// What the class of a solver fixes.
struct Shorthand {
  bool one_output = false;
  bool needs_groups = false;
};

class Linear {
 public:
  Linear(py::handle A, py::handle b, py::handle c, py::handle loss, py::handle groups,
         const py::kwargs& keywords, Shorthand shorthand = {})
      : comm_(keyword(keywords, "comm")) {
    LossFunction function;
    Labelled response;
    std::vector<Index> labels;
    std::optional<double> level;
    LinearOptions options;
    comm_.together([&] {
      matrix_ = borrow_matrix(A);
      shape_ = dimensions_of(matrix_.view);
      function = to_loss(loss);
      const bool one_number = shorthand.one_output && function.name == "squared";
      response = to_response(one_number ? to_array(to_vector("b", b)) : b, function, shape_.rows);
      if (!c.is_none()) level = to_number("c", c);
      if (!groups.is_none()) labels = given("groups", to_labels("groups", groups), shape_.cols == 0);
      if (shorthand.needs_groups && labels.empty() && shape_.cols > 0)
        throw py::value_error(format("groups has 0 labels, but A has {} columns", shape_.cols));
      options = to_options(keywords, shape_.rows, shape_.cols);
    });
    comm_.require_same_people(A);
    comm_.separate_labels(groups, labels);
    options.comm = comm_.communicator();
    tol_ = options.tol;
    labels_ = response.labels;
    several_outputs_ = loss_family(function.name).target == LossFamily::Target::classes ||
                       (loss_family(function.name).several && std::ssize(response.values) > shape_.rows);
    const WithoutGil released;  // A loss may take a parameter from pilot fits.
    solver_.emplace(matrix_.view, response.values, level, std::move(function), labels, std::move(options));
  }

  [[nodiscard]] py::object run(py::handle x0, py::handle callback) const {
    std::vector<double> start;
    comm_.together([&] {
      const bool several = several_outputs_ && !x0.is_none();
      start =
          several ? to_rows("x0", x0, shape_.cols, "columns") : optional_vector("x0", x0, shape_.cols == 0);
      to_callback(callback);
    });
    Result result;
    comm_.together([&] {
      result = solve(warns ? std::optional(tol_) : std::nullopt, callback,
                     [&](const Callback& listener) { return solver_->run(start, listener); });
    });
    return from_result(std::move(result), labels_);
  }

  [[nodiscard]] py::list path(py::handle cs, py::handle callback, py::handle max_features) const {
    PathOptions options;
    options.sparse = true;
    comm_.together([&] {
      options.cs = optional_vector("cs", cs);
      options.callback = to_callback(callback);
      if (!max_features.is_none()) options.max_features = to_integer("max_features", max_features);
    });
    std::vector<Result> results;
    comm_.together([&] {
      {
        ProgressLine line("fits", first_rank() && !options.callback ? Py_None : Py_False);
        options.progress = [&](Index done, Index planned) { line.show(done, planned); };
        const WithoutGil released;
        results = solver_->path_with(options);
      }
      if (warns) warn_if_unconverged(results, tol_);
    });
    return from_results(std::move(results), labels_);
  }

  // A CrossValidation for `each` l1_ratio, or for the winner.
  [[nodiscard]] py::list cross_validate(const std::function<CrossValidationOptions()>& convert,
                                        py::handle progress, bool each) const {
    CrossValidationOptions options;
    comm_.together([&] { options = convert(); });
    options.sparse = true;
    options.excluded = excluded_;
    options.brisk = brisk_;
    std::vector<CrossValidation> found;
    comm_.together([&] {
      {
        ProgressLine line("fits", first_rank() ? progress : Py_False);
        options.progress = [&](Index done, Index planned) { line.show(done, planned); };
        const WithoutGil released;
        each ? void(found = solver_->cross_validate_each(options))
             : found.push_back(solver_->cross_validate(options));
      }
      if (warns) std::ranges::for_each(found, [&](const CrossValidation& cv) { warn_of_misses(cv, tol_); });
    });
    py::list list;
    for (CrossValidation& cv : found)
      list.append(from_cross_validation(std::move(cv), options.score, labels_));
    return list;
  }

  // For its cross-validations. See CrossValidationOptions.
  void screen(const py::iterable& excluded, bool brisk) {
    excluded_.clear();
    for (const py::handle columns : excluded)
      excluded_.push_back(py::len(columns) == 0 ? std::vector<Index>() : to_labels("excluded", columns));
    brisk_ = brisk;
  }

  [[nodiscard]] py::dict stability(Index halves, std::uint64_t seed, py::handle clusters,
                                   Index least_size) const {
    return from_stability(infer("half-samples", &LinearSolver::stability,
                                {halves, seed, optional_labels("clusters", clusters), least_size}));
  }

  [[nodiscard]] py::dict intervals(py::handle columns, py::handle clusters) const {
    return from_intervals(
        infer("intervals", &LinearSolver::intervals,
              {optional_labels("columns", columns), optional_labels("clusters", clusters)}));
  }

  void force_route(const std::string& route) { solver_ = forcing(*solver_, route); }

  [[nodiscard]] double c_max() const {
    double level = 0;
    comm_.together([&] {
      const WithoutGil released;
      level = solver_->c_max();
    });
    return level;
  }

  bool warns = true;  ///< Off for the estimators, which raise scikit-learn's warning instead.

 private:
  static std::vector<Index> optional_labels(const char* name, py::handle given) {
    return given.is_none() ? std::vector<Index>() : to_labels(name, given);
  }

  template <class Given, class Found>
  Found infer(const char* unit, Found (LinearSolver::*method)(const Given&) const, Given options) const {
    ProgressLine line(unit, Py_None);
    options.progress = [&](Index done, Index planned) { line.show(done, planned); };
    const WithoutGil released;
    return (*solver_.*method)(options);
  }

  [[nodiscard]] bool first_rank() const { return !comm_.communicator() || comm_.communicator()->rank() == 0; }

  BorrowedMatrix matrix_;
  Dimensions shape_;
  py::object labels_;
  Comm comm_;
  double tol_ = 0;
  bool several_outputs_ = false;
  std::vector<std::vector<Index>> excluded_;
  bool brisk_ = false;
  std::optional<LinearSolver> solver_;
};

// pybind11 needs one C++ type for each Python class.
template <class Solver>
struct Bound : Linear {
  using Linear::Linear;
};

using Any = const py::object&;

// `groups` is the description of that argument, or nothing if the class has none.
template <class Solver, class... Groups>
void bind_shorthand(py::module_& module, const char* name, const char* loss, const std::string& doc,
                    const Groups&... groups) {
  const auto make = [loss](Any A, Any b, Any c, std::conditional_t<true, Any, Groups>... labels,
                           const py::kwargs& keywords) {
    const py::object chosen[] = {labels..., py::none()};
    return new Bound<Solver>(A, b, c, py::str(loss), chosen[0], keywords,
                             {true, std::is_same_v<Solver, GroupLassoSolver>});
  };
  py::class_<Bound<Solver>, Linear>(module, name, (doc + "\n" + kKeywordsDoc).c_str())
      .def(py::init(make), py::arg("A"), py::arg("b"), py::arg("c") = py::none(), groups...);
}

}  // namespace

void bind_linear(py::module_& module) {
  const std::string doc = std::string(R"(A penalised linear model. Only run() needs c.

loss is "squared" (b may have K columns), "logistic", "probit", "hinge2", "poisson", "gamma", "multinomial",
"cox", or a Tweedie, a NegativeBinomial, a Huber, a Quantile or a Cox.
)") + kKeywordsDoc;
  py::class_<Linear>(module, "LinearSolver", doc.c_str())
      .def(py::init<Any, Any, Any, Any, Any, const py::kwargs&>(), py::arg("A"), py::arg("b"),
           py::arg("c") = py::none(), py::arg("loss") = "squared", py::arg("groups") = py::none())
      .def("run", &Linear::run, py::arg("x0") = py::none(), py::arg("callback") = py::none(),
           "Solves from x0, or from zero. callback(progress) sees each iteration, and stops the run by "
           "returning True.")
      .def("path", &Linear::path, py::arg("cs") = py::none(), py::arg("callback") = py::none(),
           py::arg("max_features") = py::none(),
           R"(One warm-started Result per value of cs, in the order given.

cs=None            By default 100 values on a log scale from c_max down to c, or to c_max / 1000 if c is not
                   between 0 and c_max.
max_features=None  The path ends before the first level that selects more columns than this.
)")
      .def(
          "cross_validate",
          [](const Linear& self, Any cs, Any folds, Any seed, Any score, Any fold_tol, Any l1_ratios,
             Any keep, Any relax) -> py::object {
            const auto convert = [&] {
              CrossValidationOptions options = to_validation(cs, folds, seed, score, fold_tol, l1_ratios);
              options.keep = to_flag("keep", keep);
              options.relax = to_flag("relax", relax);
              return options;
            };
            return self.cross_validate(convert, py::none(), false)[0];
          },
          py::arg("cs") = py::none(), py::arg("folds") = 10, py::arg("seed") = 0,
          py::arg("score") = py::none(), py::arg("fold_tol") = py::none(), py::arg("l1_ratios") = py::none(),
          py::arg("keep") = false, py::arg("relax") = false,
          R"(A CrossValidation: the held-out score of each level, and the path on all rows.

cs=None         By default levels fall from c_max until no lower one can be clearly better.
folds=10        A number, a label per row, or a list of (training rows, held-out rows).
seed=0          Of the shuffle that deals the rows to a number of folds.
score=None      The mean held-out loss; or "mae", "error", "auc", "concordance", turned so that less is better.
fold_tol=None   Proves each fold's fit to this tol. By default folds are solved as far as the curve needs.
l1_ratios=None  Values of l1_ratio to tune on the same folds. The result is the winner's. cs may then have a
                row for each.
keep=False      Whether to return the held-out predictors.
relax=False     Whether to tune a blend of each fit with the unpenalised refit on its features.
)")
      .def(
          "_cross_validate_each",
          [](const Linear& self, Any cs, Any folds, Any seed, Any score, Any fold_tol, Any l1_ratios,
             bool rescale, Any progress, bool keep_fits) {
            const auto convert = [&] {
              CrossValidationOptions options = to_validation(cs, folds, seed, score, fold_tol, l1_ratios);
              options.rescale = rescale;
              options.keep_fits = keep_fits;
              return options;
            };
            return self.cross_validate(convert, progress, true);
          },
          py::arg("cs") = py::none(), py::arg("folds") = 10, py::arg("seed") = 0,
          py::arg("score") = py::none(), py::arg("fold_tol") = py::none(), py::arg("l1_ratios") = py::none(),
          py::kw_only(), py::arg("rescale") = true, py::arg("progress") = py::none(),
          py::arg("keep_fits") = false)
      .def(
          "_cross_validate_levels",
          [](const Linear& self, Any cs, Any folds, Any new_levels, Any score, Any fold_tol, Any l1_ratios,
             bool keep, bool relax) -> py::object {
            const auto convert = [&] {
              CrossValidationOptions options =
                  to_validation(cs, folds, py::int_(0), score, fold_tol, l1_ratios);
              if (!new_levels.is_none()) options.new_levels = to_labels("new_levels", new_levels);
              options.keep = keep;
              options.relax = relax;
              return options;
            };
            return self.cross_validate(convert, py::none(), false)[0];
          },
          py::arg("cs"), py::arg("folds"), py::arg("new_levels"), py::arg("score") = py::none(),
          py::arg("fold_tol") = py::none(), py::arg("l1_ratios") = py::none(), py::arg("keep") = false,
          py::arg("relax") = false, "See CrossValidationOptions::new_levels.")
      .def("_stability", &Linear::stability, py::arg("halves"), py::arg("seed") = 0,
           py::arg("clusters") = py::none(), py::arg("least_size") = 0)
      .def("_intervals", &Linear::intervals, py::arg("columns") = py::none(),
           py::arg("clusters") = py::none())
      .def("_screen", &Linear::screen, py::arg("excluded"), py::arg("brisk"))
      .def("_force_route", &Linear::force_route, py::arg("route"))
      .def_readwrite("_warn", &Linear::warns)
      .def_property_readonly("c_max", &Linear::c_max,
                             "The least c at which every penalised block is zero. Each use reads A afresh.");
  const std::string classes = " b has two values, and the greater counts as +1.";
  bind_shorthand<LassoSolver>(module, "LassoSolver", "squared", "The Lasso: loss = (u - b)^2.");
  bind_shorthand<GroupLassoSolver>(module, "GroupLassoSolver", "squared",
                                   "The group Lasso: loss = (u - b)^2.", py::arg("groups") = py::none());
  bind_shorthand<LogisticSolver>(module, "LogisticSolver", "logistic",
                                 "Logistic regression: loss = log(1 + exp(-b u))." + classes,
                                 py::arg("groups") = py::none());
  bind_shorthand<SVMSolver>(module, "SVMSolver", "hinge2",
                            "The squared-hinge SVM: loss = max(0, 1 - b u)^2." + classes,
                            py::arg("groups") = py::none());
  module.attr("_LinearSolver") = module.attr("LinearSolver");
}

}  // namespace fpa::python
