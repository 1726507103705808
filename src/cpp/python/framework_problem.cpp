// A Python object as a Problem. Its functions get copies, so they may keep or change their arguments.
#include "python/framework.hpp"

namespace fpa::python {
namespace {

void copy_result(const std::string& name, py::handle value, std::span<double> out) {
  const std::string label = name + "'s result";
  const py::array array = to_real_array(label, value);
  if (array.size() != std::ssize(out)) {
    throw py::value_error(
        format("{} has shape {}; it must have {} values", label, array.attr("shape"), out.size()));
  }
  const py::array_t<double, py::array::c_style | py::array::forcecast | kAligned> values(array);
  std::copy_n(values.data(), out.size(), out.begin());
}

double number_result(const std::string& name, py::handle value) {
  if (PyFloat_Check(value.ptr())) return value.cast<double>();
  double number = 0;
  copy_result(name, value, {&number, 1});
  return number;
}

ValueFunction to_value(const char* name, py::handle function) {
  return [name, call = keep_callable(name, function)](std::span<const double> x) {
    const WithGil gil;
    return number_result(name, (*call)(to_array(x)));
  };
}

GradientFunction to_gradient(const char* name, py::handle function) {
  return [name, call = keep_callable(name, function)](std::span<const double> x, std::span<double> out) {
    const WithGil gil;
    copy_result(name, (*call)(to_array(x)), out);
  };
}

BlockFunction to_block_function(const char* name, py::handle function) {
  return [name, call = keep_callable(name, function)](Index block, std::span<const double> x,
                                                      std::span<double> out) {
    const WithGil gil;
    copy_result(name, (*call)(block, to_array(x)), out);
  };
}

Set to_set(py::handle set) {
  if (set.is_none()) return {};
  if (py::isinstance<Ball>(set)) return set.cast<Ball>();
  if (py::isinstance<Simplex>(set)) return set.cast<Simplex>();
  if (PyCallable_Check(set.ptr()) == 0 || py::isinstance<py::type>(set)) {
    throw py::type_error(
        format("sets holds {!r:.60}; a set is a Ball(), a Simplex(), a projection or None", set));
  }
  return [project = to_gradient("a projection", set)](std::span<double> v) { project(v, v); };
}

std::vector<Set> to_sets(py::handle sets) {
  if (!py::isinstance<py::iterable>(sets)) return {to_set(sets)};
  std::vector<Set> all;
  for (const py::handle set : sets) all.push_back(to_set(set));
  return all;
}

// libfpa reads an empty vector as "not given".
template <class T>
std::vector<T> not_empty(const std::string& name, std::vector<T> values) {
  if (values.empty()) throw py::value_error(name + " is empty");
  return values;
}

}  // namespace

Problem to_problem(py::handle object) {
  const auto with = [&](const char* name, const auto& use) {
    if (py::hasattr(object, name) && !object.attr(name).is_none()) use(name, py::object(object.attr(name)));
  };
  if (!py::hasattr(object, "size") || !py::hasattr(object, "value")) {
    throw py::type_error(
        format("problem is {!r:.60}; it needs size and value(x), or start(x0), step() and finish()", object));
  }
  using Name = const char*;
  Problem problem;
  problem.size = to_integer("size", object.attr("size"));
  problem.value = to_value("value", object.attr("value"));
  with("gradient", [&](Name name, py::handle value) { problem.gradient = to_gradient(name, value); });
  with("groups",
       [&](Name name, py::handle value) { problem.groups = not_empty(name, to_labels(name, value)); });
  with("c", [&](Name name, py::handle value) { problem.c = to_number(name, value); });
  with("lower",
       [&](Name name, py::handle value) { problem.lower = not_empty(name, to_vector(name, value)); });
  with("upper",
       [&](Name name, py::handle value) { problem.upper = not_empty(name, to_vector(name, value)); });
  with("sets", [&](Name name, py::handle value) { problem.sets = not_empty(name, to_sets(value)); });
  with("convex_in_blocks",
       [&](Name name, py::handle value) { problem.convex_in_blocks = to_flag(name, value); });
  with("block_gradient",
       [&](Name name, py::handle value) { problem.block_gradient = to_block_function(name, value); });
  with("hessian", [&](Name name, py::handle value) { problem.hessian = to_block_function(name, value); });
  with("penalty", [&](Name name, py::handle value) {
    problem.penalty = [name, call = keep_callable(name, value)](Index block, std::span<const double> x) {
      const WithGil gil;
      return number_result(name, (*call)(block, to_array(x)));
    };
  });
  with("prox", [&](Name name, py::handle value) {
    problem.prox = [name, call = keep_callable(name, value)](Index block, std::span<double> v, double step) {
      const WithGil gil;
      copy_result(name, (*call)(block, to_array(v), step), v);
    };
  });
  return problem;
}

void bind_problem_parts(py::module_& module) {
  using Any = const py::object&;
  py::class_<Ball>(module, "Ball", "The set |x_i - center|_2 <= radius. By default the center is the origin.")
      .def(py::init([](Any radius, Any center) {
             return Ball{to_number("radius", radius),
                         center.is_none() ? std::vector<double>() : to_vector("center", center)};
           }),
           py::arg("radius") = 1.0, py::arg("center") = py::none())
      .def("__repr__", [](const Ball& ball) {
        return format(ball.center.empty() ? "Ball({})" : "Ball({}, center={!r})", ball.radius,
                      to_array(ball.center));
      });
  py::class_<Simplex>(module, "Simplex", "The set x_i >= 0 with sum(x_i) = total.")
      .def(py::init([](Any total) { return Simplex{to_number("total", total)}; }), py::arg("total") = 1.0)
      .def("__repr__", [](const Simplex& simplex) { return format("Simplex({})", simplex.total); });
  module.def(
      "check_gradient",
      [](Any fun, Any jac, Any x) {
        return check_gradient(to_value("fun", fun), to_gradient("jac", jac), to_vector("x", x));
      },
      py::arg("fun"), py::arg("jac"), py::arg("x"),
      "The largest difference between jac(x) and central differences of fun, relative to the largest entry.\n"
      "A right gradient gives about 1e-8 or less.");
}

}  // namespace fpa::python
