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
struct Binned : BorrowedMatrix {};

// `axes` are pairs of bins and parents, and each of `terms` lists one or two of them.
Binned make_binned(const py::iterable& axes, const py::iterable& terms) {
  struct Lists {
    std::vector<BinnedView::Axis> axes;
    std::vector<BinnedView::Term> terms;
  };
  auto lists = std::make_unique<Lists>();
  py::list arrays;
  BinnedView view;
  for (const py::handle axis : axes) {
    const auto bins = axis[py::int_(0)].cast<py::array_t<std::int16_t, py::array::c_style | kAligned>>();
    const auto parents = axis[py::int_(1)].cast<py::array_t<std::int32_t, py::array::c_style | kAligned>>();
    if (!lists->axes.empty() && bins.size() != view.rows)
      throw py::value_error(format("an axis has {} rows, but the first has {}", bins.size(), view.rows));
    view.rows = bins.size();
    lists->axes.push_back({bins.data(), span_of<std::int32_t>(parents)});
    arrays.append(py::make_tuple(bins, parents));
  }
  for (const py::handle term : terms) {
    Index columns = 1;
    for (const py::handle axis : term)
      columns *= std::ssize(lists->axes.at(axis.cast<std::size_t>()).parents);
    lists->terms.push_back(
        {term[py::int_(0)].cast<Index>(), py::len(term) > 1 ? term[py::int_(1)].cast<Index>() : -1});
    view.cols += columns;
  }
  view.axes = lists->axes;
  view.terms = lists->terms;
  arrays.append(py::capsule(lists.release(), [](void* own) { delete static_cast<Lists*>(own); }));
  dimensions_of(view);
  return {{view, arrays}};
}

py::array sums_by_cell(const Binned& self, py::handle values, py::handle sets, Index n_sets, int n_threads) {
  const auto& view = std::get<BinnedView>(self.view.parts[0]);
  const auto by_row = values.cast<py::array_t<double, py::array::c_style | kAligned>>();
  const auto labels = sets.cast<py::array_t<Index, py::array::c_style | kAligned>>();
  Options options;
  options.n_threads = n_threads;
  std::vector<double> sums;
  {
    const WithoutGil released;
    sums = cell_sums(view, span_of<double>(by_row), span_of<Index>(labels), n_sets, options);
  }
  return to_array(sums).reshape({view.cols, n_sets, by_row.size() / view.rows});
}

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
  py::class_<Binned>(module, "_Binned")
      .def(py::init(&make_binned), py::arg("axes"), py::arg("terms"))
      .def_property_readonly("shape", [](const Binned& self) { return shape_of(self); })
      .def("cell_sums", sums_by_cell, py::arg("values"), py::arg("sets"), py::arg("n_sets"),
           py::arg("n_threads") = 0);
  module.def("_times", times_of, py::arg("A"), py::arg("x"), "A @ x, for any storage.");
}

BorrowedMatrix borrow_matrix(py::handle A) {
  if (py::isinstance<Genotypes>(A)) return A.cast<const Genotypes&>();
  if (py::isinstance<Binned>(A)) return A.cast<const Binned&>();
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
