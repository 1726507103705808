#include "python/borrowed_matrix.hpp"

#include "python/bindings.hpp"
#include "python/models.hpp"

namespace fpa::python {
namespace {

void require_two_dimensions(const py::tuple& shape) {
  if (shape.size() != 2) throw py::value_error(format("A has shape {}; it must have two dimensions", shape));
}

template <class T>
std::span<const T> span_of(const py::array& array) {
  return {static_cast<const T*>(array.data()), static_cast<std::size_t>(array.size())};
}

template <class Value>
BorrowedMatrix borrow_dense(const py::array& A) {
  const Order order = (A.flags() & py::array::f_style) != 0 ? Order::column_major : Order::row_major;
  return {DenseView<Value>{span_of<Value>(A).data(), A.shape(0), A.shape(1), order}, A};
}

template <class Value, class Int>
BorrowedMatrix borrow_compressed(py::handle A, const py::array& values) {
  using Indices = py::array_t<Int, py::array::c_style | kAligned>;
  const auto indices = Indices::ensure(A.attr("indices"));
  const auto starts = Indices::ensure(A.attr("indptr"));
  if (!indices || !starts) throw py::type_error("A.indices and A.indptr must hold signed integers");
  const auto [rows, cols] = A.attr("shape").cast<std::pair<Index, Index>>();
  const Order order = py::str("csc").equal(A.attr("format")) ? Order::column_major : Order::row_major;
  return {SparseView<Value, Int>{span_of<Value>(values), span_of<Int>(indices), span_of<Int>(starts), rows,
                                 cols, order},
          py::make_tuple(values, indices, starts)};
}

template <class Value>
BorrowedMatrix borrow_sparse(py::handle A, const py::array& values) {
  using Narrow = py::array_t<std::int32_t>;
  const bool narrow = py::isinstance<Narrow>(A.attr("indices")) && py::isinstance<Narrow>(A.attr("indptr"));
  return narrow ? borrow_compressed<Value, std::int32_t>(A, values)
                : borrow_compressed<Value, std::int64_t>(A, values);
}

// SciPy converts without checking the indices; its constructor does check them.
py::object compress(py::handle A) {
  const py::object coo_array = py::module_::import("scipy.sparse").attr("coo_array");
  try {
    const py::object coo = A.attr("tocoo")();
    const py::tuple places = py::make_tuple(coo.attr("row"), coo.attr("col"));
    return coo_array(py::make_tuple(coo.attr("data"), places), coo.attr("shape")).attr("tocsc")();
  } catch (const py::error_already_set& error) {
    if (!error.matches(PyExc_ValueError)) throw;
    throw py::value_error(format("A is not a valid sparse matrix: {}", error.value()));
  }
}

bool is_sparse(py::handle A) {
  return !py::isinstance<py::array>(A) && py::hasattr(py::type::handle_of(A), "tocsc");
}

// pybind11 needs one C++ type for each Python class.
struct Genotypes : BorrowedMatrix {};
struct Stacked : BorrowedMatrix {};

Genotypes make_genotypes(const py::array& packed, Index people) {
  if (!packed.dtype().equal(py::dtype::of<std::uint8_t>()) || packed.ndim() != 2 || people < 0 ||
      packed.shape(1) != (people + 3) / 4 || (packed.flags() & py::array::c_style) == 0) {
    throw py::value_error(
        format("the calls of {} people are contiguous uint8, {} for each variant", people, (people + 3) / 4));
  }
  return {{GenotypeView{span_of<std::uint8_t>(packed).data(), people, packed.shape(0)}, packed}};
}

Stacked make_stacked(const py::iterable& matrices) {
  std::vector<MatrixStack> views;
  py::list arrays;
  for (const py::handle matrix : matrices) {
    const BorrowedMatrix borrowed = borrow_matrix(matrix);
    views.push_back(borrowed.view);
    arrays.append(borrowed.arrays);
  }
  Stacked stacked{{hstack(views), arrays}};
  dimensions_of(stacked.view);
  return stacked;
}

py::tuple shape_of(const BorrowedMatrix& matrix) {
  const Dimensions shape = dimensions_of(matrix.view);
  return py::make_tuple(shape.rows, shape.cols);
}

py::object times_of(py::handle A, py::handle x) {
  const BorrowedMatrix borrowed = borrow_matrix(A);
  const auto [rows, columns] = dimensions_of(borrowed.view);
  const std::vector<double> all = to_rows("x", x, columns, "columns");
  const py::array array = to_real_array("x", x);
  const Index outputs = array.ndim() == 2 ? array.shape(1) : 1;
  std::vector<double> u;
  {
    const WithoutGil released;
    u = multiply(borrowed.view, all, outputs);
  }
  return array.ndim() < 2 ? py::array(to_array(u)) : to_array(u).reshape({rows, outputs});
}

}  // namespace

void bind_matrices(py::module_& module) {
  py::class_<Genotypes>(module, "_Genotypes")
      .def(py::init(&make_genotypes), py::arg("packed"), py::arg("people"))
      .def_property_readonly("shape", [](const Genotypes& self) { return shape_of(self); });
  py::class_<Stacked>(module, "_Stacked")
      .def(py::init(&make_stacked), py::arg("matrices"))
      .def_property_readonly("shape", [](const Stacked& self) { return shape_of(self); });
  module.def("_times", times_of, py::arg("A"), py::arg("x"), "A @ x, for any storage.");
}

BorrowedMatrix borrow_matrix(py::handle A) {
  if (py::isinstance<Genotypes>(A)) return A.cast<const Genotypes&>();
  if (py::isinstance<Stacked>(A)) return A.cast<const Stacked&>();
  if (py::isinstance<py::array>(A) && !py::hasattr(A, "mask")) {
    const auto array = py::reinterpret_borrow<py::array>(A);
    const char kind = array.dtype().kind();
    if (array.ndim() == 2 && array.itemsize() == 1 &&
        (array.flags() & (py::array::c_style | py::array::f_style)) != 0) {
      if (kind == 'i') return borrow_dense<std::int8_t>(array);
      if (kind == 'u') return borrow_dense<std::uint8_t>(array);
    }
  }
  if (!is_sparse(A)) {
    const py::array values = to_real_array("A", A);
    if (values.ndim() != 2) require_two_dimensions(values.attr("shape"));
    return values.itemsize() == sizeof(float) ? borrow_dense<float>(values) : borrow_dense<double>(values);
  }
  require_two_dimensions(A.attr("shape"));
  const auto layout = A.attr("format").cast<std::string>();
  const py::object compressed =
      layout == "csc" || layout == "csr" ? py::reinterpret_borrow<py::object>(A) : compress(A);
  const py::array values = to_real_array("A.data", compressed.attr("data"));
  return values.itemsize() == sizeof(float) ? borrow_sparse<float>(compressed, values)
                                            : borrow_sparse<double>(compressed, values);
}

}  // namespace fpa::python
