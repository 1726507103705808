#include "python/models.hpp"

#include "loss/family.hpp"
#include "penalty/penalty.hpp"
#include "python/bindings.hpp"

namespace fpa::python {
namespace {

constexpr int kParameterFormat = 1;

// pybind11 needs one C++ type for each Python class.
template <int Kind>
struct Parameter {
  double value;
};
using Tweedie = Parameter<0>;
using Huber = Parameter<1>;
using Mcp = Parameter<2>;
using Scad = Parameter<3>;

struct Cox {
  std::string ties;
  py::object strata;
};

void require_format(const char* name, const py::tuple& state) {
  if (!py::int_(kParameterFormat).equal(state[0]))
    throw py::value_error(
        format("this {} was saved in format {}; fpa reads format {}", name, state[0], kParameterFormat));
}

void check_loss(const char* name, double parameter) {
  const Response response({name, parameter}, 1, std::vector{1.0}, {}, false);
}

void check_penalty(ConcavePenalty::Shape shape, double gamma) {
  LinearOptions options;
  options.penalty = {shape, gamma};
  const Penalty penalty(0, {}, options);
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

}  // namespace

LossFunction to_loss(py::handle loss) {
  if (py::isinstance<py::str>(loss)) {
    const auto name = loss.cast<std::string>();
    if (name == "tweedie" || name == "huber") {
      throw py::value_error(format("loss is {!r}, which has a parameter: pass fpa.{}", loss,
                                   name == "huber" ? "Huber(delta)" : "Tweedie(p)"));
    }
    return {name};
  }
  if (py::isinstance<Tweedie>(loss)) return {"tweedie", loss.cast<Tweedie>().value};
  if (py::isinstance<Huber>(loss)) return {"huber", loss.cast<Huber>().value};
  if (!py::isinstance<Cox>(loss))
    throw py::type_error(format("loss is {!r:.60}; it must be a name, a Tweedie, a Huber or a Cox", loss));
  const auto& cox = loss.cast<const Cox&>();
  return {"cox", kNaN, cox.ties == "efron" ? Ties::efron : Ties::breslow,
          cox.strata.is_none() ? std::vector<Index>() : to_labels("strata", cox.strata)};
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

std::vector<double> to_response(py::handle b, const LossFunction& loss, Index rows) {
  const Family::Target target = find_family(loss.name).target;
  if (target != Family::Target::two_classes && target != Family::Target::classes)
    return to_rows("b", b, rows, "rows");
  const std::vector<double> labels = to_classes("b", b, target == Family::Target::classes);
  return to_rows("b", to_array(labels), rows, "rows");
}

void bind_models(py::module_& module) {
  using Shape = ConcavePenalty::Shape;
  bind_parameter<Tweedie>(module, "Tweedie", "The Tweedie loss with a log link, for 1 < p < 2 and b >= 0.",
                          py::arg("p"), [](double p) { check_loss("tweedie", p); });
  bind_parameter<Huber>(module, "Huber", "(u - b)^2 within delta, and 2 delta |u - b| - delta^2 beyond.",
                        py::arg("delta"), [](double delta) { check_loss("huber", delta); });
  bind_parameter<Mcp>(module, "MCP", "The minimax concave penalty, for gamma > 1.", py::arg("gamma") = 3.0,
                      [](double gamma) { check_penalty(Shape::mcp, gamma); });
  bind_parameter<Scad>(module, "SCAD", "The smoothly clipped absolute deviation, for gamma > 2.",
                       py::arg("gamma") = 3.7, [](double gamma) { check_penalty(Shape::scad, gamma); });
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
