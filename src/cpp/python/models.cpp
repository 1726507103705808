#include "python/models.hpp"

#include <algorithm>
#include <cmath>

#include "python/bindings.hpp"

namespace fpa::python {
namespace {

constexpr int kParameterFormat = 1;

// pybind11 needs one C++ type for each Python class.
template <int Kind>
struct Parameter {
  double value;
};
using Mcp = Parameter<0>;
using Scad = Parameter<1>;

// The base of the class of each loss that has parameters. The table of families makes those classes.
struct ParametrisedLoss {
  py::tuple values;  // None for one that is left open
};

struct Cox {
  std::string ties;
  py::object strata;
};

void require_format(const char* name, const py::tuple& state) {
  if (!py::int_(kParameterFormat).equal(state[0]))
    throw py::value_error(
        format("this {} was saved in format {}; fpa reads format {}", name, state[0], kParameterFormat));
}

template <class Kind, class Argument>
void bind_parameter(py::module_& module, const char* name, const char* doc, const Argument& argument,
                    void (*check)(double)) {
  const char* field = argument.name;
  py::class_<Kind>(module, name, doc)
      .def(py::init([=](const py::object& value) {
             const Kind made{to_number(field, value)};
             check(made.value);
             return made;
           }),
           argument)
      .def_readonly(field, &Kind::value)
      .def(
          "__eq__", [](const Kind& a, const Kind& b) { return a.value == b.value; }, py::is_operator())
      .def("__hash__", [](const Kind& self) { return py::hash(py::float_(self.value)); })
      .def("__repr__", [=](const Kind& self) { return format("{}({}={!r})", name, field, self.value); })
      .def(py::pickle([](const Kind& self) { return py::make_tuple(kParameterFormat, self.value); },
                      [=](const py::tuple& state) {
                        require_format(name, state);
                        return Kind{state[1].cast<double>()};
                      }));
}

Cox make_cox(const py::object& ties, const py::object& strata) {
  if (!py::isinstance<py::str>(ties) || !(py::str("efron").equal(ties) || py::str("breslow").equal(ties)))
    throw py::value_error(format("ties is {!r:.60}; it must be 'efron' or 'breslow'", ties));
  if (strata.is_none()) return {ties.cast<std::string>(), strata};
  if (to_labels("strata", strata).empty()) throw py::value_error("strata is empty");
  return {ties.cast<std::string>(), py::module_::import("numpy").attr("array")(strata)};
}

const LossFamily& family_of_object(py::handle loss) {
  return loss_family(loss.attr("_name").cast<std::string>());
}

LossFunction with_parameters(const LossFamily& family, const py::tuple& values) {
  LossFunction loss{std::string(family.name)};
  for (std::size_t k = 0; k < family.parameters.size(); ++k) {
    const LossParameter& parameter = family.parameters[k];
    if (parameter.automatic && values[k].is_none()) continue;
    const double value = loss.*parameter.field = to_number(std::string(parameter.name), values[k]);
    if (parameter.automatic && std::isnan(value))
      throw py::value_error(
          format("{}'s {} is nan; it must be a number or None", family.title, parameter.name));
  }
  family.check_parameters(loss);
  return loss;
}

py::tuple parameters_of(const LossFamily& family, const LossFunction& loss) {
  py::list values;
  for (const LossParameter& parameter : family.parameters) {
    const double value = loss.*parameter.field;
    values.append(std::isnan(value) ? py::object(py::none()) : py::float_(value));
  }
  return values;
}

std::string describe_loss(const py::object& self) {
  const LossFamily& family = family_of_object(self);
  std::string text;
  for (const LossParameter& parameter : family.parameters)
    text += format("{}{}={!r}", text.empty() ? "" : ", ", parameter.name, self.attr(py::str(parameter.name)));
  return format("{}({})", family.title, text);
}

void bind_parametrised_base(py::module_& module) {
  py::class_<ParametrisedLoss>(module, "_ParametrisedLoss")
      .def(py::init<py::tuple>())
      .def("__eq__",
           [](const py::object& a, const py::object& b) -> py::object {
             if (!py::isinstance<ParametrisedLoss>(b))
               return py::reinterpret_borrow<py::object>(Py_NotImplemented);
             return py::bool_(
                 &family_of_object(a) == &family_of_object(b) &&
                 a.cast<const ParametrisedLoss&>().values.equal(b.cast<const ParametrisedLoss&>().values));
           })
      .def("__hash__", [](const ParametrisedLoss& self) { return py::hash(self.values); })
      .def("__repr__", describe_loss)
      .def(py::pickle(
          [](const ParametrisedLoss& self) {
            return py::tuple(py::make_tuple(kParameterFormat) + self.values);
          },
          [](const py::tuple& state) {
            require_format("loss", state);
            return ParametrisedLoss{state[py::slice(1, std::ssize(state), 1)]};
          }));
}

// Python's own rules for arguments, by a function of the right signature that returns them.
py::object binder_of(const LossFamily& family) {
  std::string declared;
  std::string returned;
  for (const LossParameter& parameter : family.parameters) {
    declared += format("{}{}, ", parameter.name, parameter.automatic ? "=None" : "");
    returned += format("{}, ", parameter.name);
  }
  const py::object binder =
      py::module_::import("builtins").attr("eval")(format("lambda {}: ({})", declared, returned), py::dict());
  binder.attr("__qualname__") = family.title;
  return binder;
}

py::object make_loss_class(const py::module_& module, const LossFamily& family) {
  using py::literals::operator""_a;
  const py::object base = module.attr("_ParametrisedLoss");
  const py::object binder = binder_of(family);
  const py::dict members("_name"_a = family.name, "__doc__"_a = family.description,
                         "__module__"_a = "fpa_ext", "__slots__"_a = py::tuple(), "__wrapped__"_a = binder);
  const py::object made = py::type::handle_of(base)(family.title, py::make_tuple(base), members);
  made.attr("__init__") = py::cpp_function(
      [&family, binder](const py::object& self, const py::args& args, const py::kwargs& keywords) {
        const py::tuple values = parameters_of(family, with_parameters(family, binder(*args, **keywords)));
        py::type::of<ParametrisedLoss>().attr("__init__")(self, values);
      },
      py::is_method(made));
  for (std::size_t k = 0; k < family.parameters.size(); ++k) {
    made.attr(py::str(family.parameters[k].name)) =
        py::module_::import("builtins")
            .attr("property")(
                py::cpp_function([k](const ParametrisedLoss& self) -> py::object { return self.values[k]; }));
  }
  return made;
}

template <class Kind>
py::tuple names_of(const std::vector<Kind>& all) {
  py::list names;
  for (const Kind each : all) names.append(to_string(each));
  return names;
}

py::object describe_family(const LossFamily& family, const py::object& loss_class) {
  using py::literals::operator""_a;
  using Target = LossFamily::Target;
  constexpr const char* kTargets[] = {"location", "amount", "two_classes", "classes", "survival"};
  const py::object record = py::module_::import("types").attr("SimpleNamespace");
  py::list parameters;
  for (const LossParameter& each : family.parameters) {
    parameters.append(
        record("name"_a = each.name, "low"_a = each.low, "high"_a = each.high,
               "usual"_a = std::isnan(each.usual) ? py::object(py::none()) : py::float_(each.usual),
               "optional"_a = each.automatic != nullptr));
  }
  const bool classes = family.target == Target::two_classes || family.target == Target::classes;
  return record("name"_a = family.name, "target"_a = kTargets[static_cast<std::size_t>(family.target)],
                "link"_a = family.link.name, "ratio"_a = family.ratio, "in_squares"_a = family.in_squares,
                "positive"_a = family.positive, "several"_a = family.several,
                "probabilities"_a = classes && !family.link.name.empty(),
                "scores"_a = names_of(scores_of(family)), "measures"_a = names_of(measures_of(family)),
                "cls"_a = loss_class, "parameters"_a = py::tuple(parameters));
}

void bind_families(py::module_& module) {
  bind_parametrised_base(module);
  const py::dict table;
  for (const LossFamily* family : loss_families()) {
    py::object loss_class = py::none();
    if (!family->parameters.empty())
      module.attr(py::str(family->title)) = loss_class = make_loss_class(module, *family);
    table[py::str(family->name)] = describe_family(*family, loss_class);
  }
  module.attr("_families") = table;
  module.def(
      "_family", [table](py::handle loss) -> py::object { return table[py::str(to_family(loss).name)]; },
      py::arg("loss"), "The row of _families for a name or a loss.");
}

}  // namespace

const LossFamily& to_family(py::handle loss) {
  if (py::isinstance<py::str>(loss)) return loss_family(loss.cast<std::string>());
  if (py::isinstance<ParametrisedLoss>(loss)) return family_of_object(loss);
  if (py::isinstance<Cox>(loss)) return loss_family("cox");
  std::string classes;
  for (const LossFamily* family : loss_families()) {
    if (!family->title.empty()) classes += format(", a {}", family->title);
  }
  throw py::type_error(format("loss is {!r:.60}; it must be a name{} or a Cox", loss, classes));
}

LossFunction to_loss(py::handle loss) {
  const LossFamily& family = to_family(loss);
  if (py::isinstance<ParametrisedLoss>(loss))
    return with_parameters(family, loss.cast<const ParametrisedLoss&>().values);
  if (py::isinstance<Cox>(loss)) {
    const auto& cox = loss.cast<const Cox&>();
    return {"cox", kNaN, cox.ties == "efron" ? Ties::efron : Ties::breslow,
            cox.strata.is_none() ? std::vector<Index>() : to_labels("strata", cox.strata)};
  }
  if (!family.parameters.empty()) {
    throw py::value_error(format("loss is {!r}, which has a parameter: pass fpa.{}({})", loss, family.title,
                                 family.parameters[0].name));
  }
  return {std::string(family.name)};
}

py::object from_loss(const LossFunction& loss) {
  const LossFamily& family = loss_family(loss.name);
  if (loss.ties == Ties::breslow) return py::cast(Cox{"breslow", py::none()});
  if (family.parameters.empty()) return py::str(loss.name);
  return py::module_::import("fpa_ext").attr(py::str(family.title))(*parameters_of(family, loss));
}

Prediction to_prediction(py::handle kind) {
  for (const auto& [name, known] : {std::pair{"prediction", Prediction::prediction},
                                    {"probability", Prediction::probability},
                                    {"score", Prediction::score}}) {
    if (py::isinstance<py::str>(kind) && py::str(name).equal(kind)) return known;
  }
  throw py::value_error(format("kind is {!r:.60}; it must be 'prediction', 'probability' or 'score'", kind));
}

Score to_score(py::handle score) {
  if (score.is_none()) return Score::loss;
  for (const Score known : {Score::loss, Score::mae, Score::error, Score::auc, Score::concordance}) {
    if (py::isinstance<py::str>(score) && py::str(to_string(known)).equal(score)) return known;
  }
  throw py::value_error(
      format("score is {!r:.60}; it must be None, 'loss', 'mae', 'error', 'auc' or 'concordance'", score));
}

ConcavePenalty to_penalty(py::handle penalty) {
  if (py::isinstance<Mcp>(penalty)) return {ConcavePenalty::Shape::mcp, penalty.cast<Mcp>().value};
  if (py::isinstance<Scad>(penalty)) return {ConcavePenalty::Shape::scad, penalty.cast<Scad>().value};
  throw py::type_error(format("penalty is {!r:.60}; it must be None, an MCP or a SCAD", penalty));
}

std::vector<double> to_rows(const std::string& name, py::handle value, Index rows, const char* of) {
  const py::array array = to_real_array(name, value);
  if (array.ndim() > 2 || (array.ndim() == 2 && array.shape(1) == 0))
    throw py::value_error(
        format("{} has shape {}; it must have one dimension or two", name, array.attr("shape")));
  const bool several = array.ndim() == 2 && array.shape(1) > 1;
  const Index count = several ? array.shape(0) : array.size();
  if (count != rows)
    throw py::value_error(
        format("{} has {} {}, but A has {} {}", name, count, several ? "rows" : "values", rows, of));
  return to_vector(name, array.attr("ravel")());
}

Labelled to_response(py::handle b, const LossFunction& loss, Index rows) {
  using Target = LossFamily::Target;
  const Target target = loss_family(loss.name).target;
  if (target != Target::two_classes && target != Target::classes) return {to_rows("b", b, rows, "rows")};
  const Labelled classes = to_classes("b", b, target == Target::classes);
  return {to_rows("b", to_array(classes.values), rows, "rows"), classes.labels};
}

void bind_models(py::module_& module) {
  using Shape = ConcavePenalty::Shape;
  bind_families(module);
  bind_parameter<Mcp>(module, "MCP", "The minimax concave penalty, for gamma > 1.", py::arg("gamma") = 3.0,
                      [](double gamma) { check_penalty({Shape::mcp, gamma}); });
  bind_parameter<Scad>(module, "SCAD", "The smoothly clipped absolute deviation, for gamma > 2.",
                       py::arg("gamma") = 3.7, [](double gamma) { check_penalty({Shape::scad, gamma}); });
  py::class_<Cox>(module, "Cox",
                  "Cox's partial likelihood. b has the columns (time, event) or (start, stop, event).\n"
                  "ties is 'efron' or 'breslow', and strata has one label per row.")
      .def(py::init(&make_cox), py::arg("ties") = "efron", py::arg("strata") = py::none())
      .def_readonly("ties", &Cox::ties)
      .def_readonly("strata", &Cox::strata)
      .def(
          "__eq__",
          [](const Cox& a, const Cox& b) {
            return a.ties == b.ties &&
                   py::module_::import("numpy").attr("array_equal")(a.strata, b.strata).cast<bool>();
          },
          py::is_operator())
      .def("__hash__", [](const Cox& self) { return py::hash(py::str(self.ties)); })
      .def("__repr__",
           [](const Cox& self) { return format("Cox(ties={!r}, strata={!r})", self.ties, self.strata); })
      .def(
          py::pickle([](const Cox& self) { return py::make_tuple(kParameterFormat, self.ties, self.strata); },
                     [](const py::tuple& state) {
                       require_format("Cox", state);
                       return make_cox(state[1], state[2]);
                     }));
}

}  // namespace fpa::python
