// fpa.Method.
#include <array>

#include "fpa/own_iteration.hpp"
#include "python/framework.hpp"

namespace fpa::python {
namespace {

constexpr const char* kMethodDoc =
    R"(The choices of Algorithm 1, as keywords. The defaults are the paper's experiment.

approximation="exact"        P_i: "linear", "exact" or "second_order".
tau=None                     A number, one per block, or a policy (see fpa.tau). None is the paper's rule.
metric=None                  Q_i for each block: a positive definite matrix, or a number q for q I.
alpha1=0, alpha2=1           Subproblems are solved to gamma alpha1 min(alpha2, 1 / |grad_i F|).
error_bound="best_response"  E_i: or "projected_gradient".
selection="within"           Blocks with E_i >= rho max E; "all"; "best", the k of largest E_i; or
rho=0.5, k=1                 rule(iteration, errors), which returns block numbers or a mask.
step="diminishing"           gamma <- gamma (1 - theta gamma); "constant"; "armijo"; or
gamma=0.9, theta=1e-5        rule(iteration, previous_gamma), which returns a step in (0, 1].
)";

constexpr std::array kFields{"approximation", "tau", "metric", "alpha1", "alpha2", "error_bound",
                             "selection",     "rho", "k",      "step",   "gamma",  "theta"};

template <class Enum>
using Names = std::initializer_list<std::pair<std::string_view, Enum>>;

template <class Enum>
Enum to_choice(const char* field, py::handle value, Names<Enum> names, const char* otherwise = "") {
  std::string known;
  for (const auto& [name, choice] : names) {
    if (py::isinstance<py::str>(value) && value.cast<std::string_view>() == name) return choice;
    known += format(known.empty() ? "{!r}" : ", {!r}", name);
  }
  throw py::value_error(format("{} is {!r:.60}; it must be one of {}{}", field, value, known, otherwise));
}

// Each run has its own shallow copy of the user's policy.
class PythonTau final : public TauPolicy {
 public:
  explicit PythonTau(py::handle policy) : policy_(keep(py::module_::import("copy").attr("copy")(policy))) {}

  double start(double suggested) override {
    const WithGil gil;
    return to_number("tau.start's result", policy_->attr("start")(suggested));
  }

  double update(double tau, double change) override {
    const WithGil gil;
    return to_number("tau.update's result", policy_->attr("update")(tau, change));
  }

 private:
  std::shared_ptr<py::object> policy_;
};

void set_tau(py::handle tau, Method& method) {
  if (py::isinstance<py::type>(tau) || (PyCallable_Check(tau.ptr()) != 0 && !py::hasattr(tau, "update"))) {
    throw py::type_error(format("tau is {!r:.60}; a policy is an instance with start and update", tau));
  }
  if (py::hasattr(tau, "start") && py::hasattr(tau, "update")) {
    method.tau = [policy = keep(py::reinterpret_borrow<py::object>(tau))]() -> std::unique_ptr<TauPolicy> {
      const WithGil gil;
      return std::make_unique<PythonTau>(*policy);
    };
  } else if (to_real_array("tau", tau).ndim() == 0) {
    method.tau = to_number("tau", tau);
  } else {
    method.tau = to_vector("tau", tau);
  }
}

std::vector<std::vector<double>> to_metric(py::handle metric) {
  if (!py::isinstance<py::iterable>(metric) || py::len(metric) == 0) {
    throw py::type_error(
        format("metric is {!r:.60}; it must hold a matrix or a number for each block", metric));
  }
  std::vector<std::vector<double>> matrices;
  for (const py::handle entry : metric) {
    const std::string name = format("metric[{}]", matrices.size());
    const py::array matrix = to_real_array(name, entry);
    if (matrix.ndim() != 0 && (matrix.ndim() != 2 || matrix.shape(0) != matrix.shape(1))) {
      throw py::value_error(
          format("{} has shape {}; it must be square, or a number", name, matrix.attr("shape")));
    }
    matrices.push_back(to_vector(name, matrix.attr("ravel")()));
  }
  return matrices;
}

SelectionRule to_selection_rule(py::handle function) {
  return [rule = keep_callable("selection", function)](Index iteration, std::span<const double> errors) {
    const WithGil gil;
    const py::object chosen = (*rule)(iteration, to_array(errors));
    py::array blocks = py::array::ensure(py::isinstance<py::anyset>(chosen) ? py::list(chosen) : chosen);
    const char kind = blocks ? blocks.dtype().kind() : 'O';
    if (kind == 'b' && blocks.size() == std::ssize(errors)) {
      blocks = blocks.attr("ravel")().attr("nonzero")()[py::int_(0)];
    } else if (kind != 'i' && kind != 'u' && !(blocks && blocks.size() == 0)) {
      throw py::type_error(format(
          "selection returned {!r:.60}; it must return block numbers, or a mask over the blocks", chosen));
    }
    const py::array_t<Index, py::array::c_style | py::array::forcecast | kAligned> numbers(blocks);
    return std::vector<Index>(numbers.data(), numbers.data() + numbers.size());
  };
}

StepRule to_step_rule(py::handle function) {
  return [rule = keep_callable("step", function)](Index iteration, double previous) {
    const WithGil gil;
    return to_number("step's result", (*rule)(iteration, previous));
  };
}

void set_field(std::string_view field, py::handle value, Method& method) {
  const bool rule = PyCallable_Check(value.ptr()) != 0;
  if (field == "approximation") {
    using enum Approximation;
    method.approximation = to_choice<Approximation>(
        "approximation", value, {{"linear", linear}, {"exact", exact}, {"second_order", second_order}});
  } else if (field == "tau") {
    set_tau(value, method);
  } else if (field == "metric") {
    method.metric = to_metric(value);
  } else if (field == "error_bound") {
    using enum ErrorBound;
    method.error_bound = to_choice<ErrorBound>(
        "error_bound", value, {{"best_response", best_response}, {"projected_gradient", projected_gradient}});
  } else if (field == "selection" && rule) {
    method.selection = to_selection_rule(value);
  } else if (field == "selection") {
    using enum Selection;
    method.selection = to_choice<Selection>(
        "selection", value, {{"all", all}, {"within", within}, {"best", best}}, ", or a function");
  } else if (field == "step" && rule) {
    method.step = to_step_rule(value);
  } else if (field == "step") {
    using enum Step;
    method.step = to_choice<Step>("step", value,
                                  {{"diminishing", diminishing}, {"constant", constant}, {"armijo", armijo}},
                                  ", or a function");
  } else if (field == "k") {
    method.k = to_integer("k", value);
  } else {
    for (const auto& [name, number] : {std::pair{"alpha1", &method.alpha1},
                                       {"alpha2", &method.alpha2},
                                       {"rho", &method.rho},
                                       {"gamma", &method.gamma},
                                       {"theta", &method.theta}}) {
      if (field == name) *number = to_number(name, value);
    }
  }
}

Method to_method(const py::dict& keywords) {
  Method method;
  for (const auto& [key, value] : keywords) {
    const auto field = key.cast<std::string_view>();
    if (std::ranges::count(kFields, field) == 0)
      throw py::type_error(format("unexpected keyword argument {!r}", key));
    if (!value.is_none()) set_field(field, value, method);
  }
  validate(method);
  return method;
}

// Keeps the keywords as they were given, for repr and pickle.
struct DescribedMethod : Method {
  explicit DescribedMethod(const py::dict& keywords) : Method(to_method(keywords)), keywords(keywords) {}

  py::dict keywords;
};

}  // namespace

std::shared_ptr<py::object> keep_callable(const std::string& name, py::handle function) {
  if (PyCallable_Check(function.ptr()) == 0) {
    throw py::type_error(format("{} is {!r:.60}; it must be callable", name, function));
  }
  return keep(py::reinterpret_borrow<py::object>(function));
}

void bind_method(py::module_& module) {
  const py::class_<Method> base(module, "_Method");
  py::class_<DescribedMethod, Method>(module, "Method", kMethodDoc)
      .def(py::init<const py::kwargs&>())
      .def("__repr__",
           [](const DescribedMethod& method) {
             std::string text;
             for (const auto& [key, value] : method.keywords) {
               text += format(text.empty() ? "{}={!r}" : ", {}={!r}", key, value);
             }
             return "Method(" + text + ")";
           })
      .def(py::pickle([](const DescribedMethod& method) { return py::make_tuple(1, method.keywords); },
                      [](const py::tuple& state) {
                        if (state.size() != 2 || !py::int_(1).equal(state[0])) {
                          throw py::value_error("this Method was pickled by a later version of fpa");
                        }
                        return DescribedMethod(state[1]);
                      }));
}

}  // namespace fpa::python
