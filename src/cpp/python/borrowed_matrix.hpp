// NumPy's and SciPy's matrices as views for libfpa.
#pragma once

#include "fpa/matrix_view.hpp"
#include "python/convert.hpp"

namespace fpa::python {

struct BorrowedMatrix {
  MatrixStack view;
  py::object arrays;  ///< Keeps the view's memory alive.
};

/// Contiguous dense, CSC and CSR matrices of float64 or float32 are not copied, nor are dense ones of
/// bytes. Others are converted once.
BorrowedMatrix borrow_matrix(py::handle A);

}  // namespace fpa::python
