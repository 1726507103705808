// Private views into libfpa, for the tests and the benchmarks.
#include <algorithm>

#include "design/matrix.hpp"
#include "kernels/kernels.hpp"
#include "python/bindings.hpp"
#include "python/borrowed_matrix.hpp"
#include "runtime/require.hpp"
#include "runtime/thread_pool.hpp"
#include "study/definition.hpp"

namespace fpa::python {
namespace {

using Product = FunctionRef<void(Matrix&, std::span<double> out)>;

// The product, and the seconds that each repeat took.
py::tuple time_product(const MatrixStack& view, Index length, int n_threads, int repeats, Product product) {
  const Shape shape = checked_shape(view);
  Options options;
  options.n_threads = n_threads;
  validate(options);
  std::vector<double> out(length);
  std::vector<double> seconds(repeats);
  Runtime::run(options, shape.entries, [&](Runtime& runtime) {
    const auto matrix = make_storage(view, runtime);
    matrix->scan({}, std::vector<double>(shape.rows), false, false);
    for (double& taken : seconds) {
      std::ranges::fill(out, 0.0);
      const double start = runtime.elapsed();
      product(*matrix, out);
      taken = runtime.elapsed() - start;
    }
  });
  return py::make_tuple(to_array(out), to_array(seconds));
}

py::tuple time_transpose_times(py::handle A, py::handle r, int n_threads, int repeats) {
  const BorrowedMatrix borrowed = borrow_matrix(A);
  const Shape shape = checked_shape(borrowed.view);
  const std::vector<double> vector = to_vector("r", r);
  require(std::ssize(vector) == shape.rows, "r has ", vector.size(), " values; A has ", shape.rows, " rows");
  return time_product(borrowed.view, shape.cols, n_threads, repeats,
                      [&](Matrix& matrix, std::span<double> out) { matrix.transpose_times(vector, out); });
}

py::tuple time_add_times(py::handle A, py::handle columns, py::handle d, int n_threads, int repeats) {
  const BorrowedMatrix borrowed = borrow_matrix(A);
  const Shape shape = checked_shape(borrowed.view);
  const std::vector<Index> which = to_labels("columns", columns);
  const std::vector<double> factors = to_vector("d", d);
  require(factors.size() == which.size(), "d has ", factors.size(), " values for ", which.size(), " columns");
  for (const Index j : which) require(j >= 0 && j < shape.cols, "columns holds ", j, "; A has ", shape.cols);
  return time_product(borrowed.view, shape.rows, n_threads, repeats,
                      [&](Matrix& matrix, std::span<double> out) { matrix.add_times(which, factors, out); });
}

}  // namespace

LinearSolver forcing(const LinearSolver& solver, const std::string& route) {
  return Definition::forcing(solver, find_route(route));
}

void bind_probes(py::module_& module) {
  module.def("_kernel_level", [] { return kernels().name; });
  module.def("_default_threads", default_thread_count);
  module.def(
      "_barriers",
      [](int n_threads) {
        require(n_threads > 1, "n_threads is ", n_threads, "; it must be at least 2");
        Options options;
        options.n_threads = n_threads;
        validate(options);
        return ThreadPool::summon(n_threads)->barriers();
      },
      py::arg("n_threads"),
      "How often this thread's solves have waited for their threads, since one last took another number of "
      "them.");
  module.def("_time_transpose_times", time_transpose_times, py::arg("A"), py::arg("r"),
             py::arg("n_threads") = 0, py::arg("repeats") = 1, "A.T @ r, and the seconds of each repeat.");
  module.def("_time_add_times", time_add_times, py::arg("A"), py::arg("columns"), py::arg("d"),
             py::arg("n_threads") = 0, py::arg("repeats") = 1,
             "A[:, columns] @ d, and the seconds of each repeat.");
}

}  // namespace fpa::python
