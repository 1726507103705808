# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False
"""Bindings of loops/loops.hpp, which has the contracts. Callers pass arrays of matching shapes."""

from libc.stdint cimport int32_t, int64_t
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dposv

cdef extern from "loops/loops.hpp" namespace "fpa::loops" nogil:
    ctypedef void (*CholeskySolve)(char*, int*, int*, double*, int*, double*, int*, int*) noexcept

    cdef struct Pattern:
        int64_t rows
        const int64_t* starts
        const int32_t* columns

    cdef struct Extrapolation:
        int64_t size
        const double* data
        const double* current
        const double* previous
        double momentum
        double clip

    cdef struct StepSums:
        double from_ahead
        double from_current
        double secant
        double loss

    cdef struct RowProblems:
        int64_t rows
        int64_t rank
        const double* gram
        bint gram_per_row
        const double* targets

    cdef struct CovarianceDual:
        int64_t size
        const double* correlation
        const double* penalty
        double* covariance
        double* coefficients

    cdef struct ColumnsSwept:
        int64_t next
        double change

    void c_multiply "fpa::loops::multiply"(Pattern, const double*, const double*, int64_t, double*)
    void c_add_transposed "fpa::loops::add_transposed"(Pattern, const double*, const double*, int64_t, double*)
    void c_add_sample "fpa::loops::add_sample"(Pattern, const double*, const double*, int64_t, double*)
    void c_gradient_step "fpa::loops::gradient_step"(Extrapolation, double, double, double*)
    StepSums c_measure_step "fpa::loops::measure_step"(Extrapolation, const double*, double)
    double c_sweep_rows "fpa::loops::sweep_rows"(RowProblems, int, double, double*, double*) except +
    ColumnsSwept c_sweep_columns "fpa::loops::sweep_columns"(
        CovarianceDual, int64_t, double, double, CholeskySolve) except +


cdef Pattern pattern(const int64_t[::1] starts, const int32_t[::1] columns) noexcept nogil:
    return Pattern(starts.shape[0] - 1, &starts[0], &columns[0])


def gemm(const double[:, ::1] a, bint flip_a, const double[:, ::1] b, bint flip_b, double[:, ::1] out):
    """out = a b, each transposed if flipped. BLAS is column-major, so it is asked for the transpose."""
    cdef int rows = out.shape[0], columns = out.shape[1], inner = a.shape[0 if flip_a else 1]
    cdef int stride_a = a.shape[1], stride_b = b.shape[1]
    cdef char mode_a = b"T" if flip_a else b"N", mode_b = b"T" if flip_b else b"N"
    cdef double one = 1, zero = 0
    with nogil:
        dgemm(&mode_b, &mode_a, &columns, &rows, &inner, &one, <double*>&b[0, 0], &stride_b,
              <double*>&a[0, 0], &stride_a, &zero, &out[0, 0], &columns)


def multiply(const int64_t[::1] starts, const int32_t[::1] columns, const double[::1] values,
             const double[:, ::1] dense, double[:, ::1] out):
    with nogil:
        c_multiply(pattern(starts, columns), &values[0], &dense[0, 0], dense.shape[1], &out[0, 0])


def add_transposed(const int64_t[::1] starts, const int32_t[::1] columns, const double[::1] values,
                   const double[:, ::1] dense, double[:, ::1] out):
    with nogil:
        c_add_transposed(pattern(starts, columns), &values[0], &dense[0, 0], dense.shape[1], &out[0, 0])


def add_sample(const int64_t[::1] starts, const int32_t[::1] columns, const double[:, ::1] left,
               const double[:, ::1] right, double[::1] values):
    with nogil:
        c_add_sample(pattern(starts, columns), &left[0, 0], &right[0, 0], left.shape[1], &values[0])


def gradient_step(const double[::1] data, const double[::1] current, const double[::1] previous,
                  double momentum, double clip, double keep, double step, double[::1] out):
    with nogil:
        c_gradient_step(Extrapolation(data.shape[0], &data[0], &current[0], &previous[0], momentum, clip),
                        keep, step, &out[0])


def measure_step(const double[::1] data, const double[::1] current, const double[::1] previous,
                 double momentum, double clip, const double[::1] new, double loss_clip):
    cdef StepSums sums
    with nogil:
        sums = c_measure_step(Extrapolation(data.shape[0], &data[0], &current[0], &previous[0], momentum, clip),
                              &new[0], loss_clip)
    return sums


def sweep_rows(const double[:, ::1] gram, bint gram_per_row, const double[:, ::1] targets, int sweeps,
               double momentum, double[:, ::1] point, double[:, ::1] ahead):
    cdef RowProblems problems = RowProblems(
        point.shape[0], point.shape[1], &gram[0, 0], gram_per_row, &targets[0, 0])
    cdef double moved
    with nogil:
        moved = c_sweep_rows(problems, sweeps, momentum, &point[0, 0], &ahead[0, 0])
    return moved


def sweep_columns(const double[:, ::1] correlation, const double[:, ::1] penalty, double[:, ::1] covariance,
                  double[:, ::1] coefficients, int64_t first, double work, double accuracy):
    cdef CovarianceDual dual = CovarianceDual(
        correlation.shape[0], &correlation[0, 0], &penalty[0, 0], &covariance[0, 0], &coefficients[0, 0])
    cdef ColumnsSwept swept
    with nogil:
        swept = c_sweep_columns(dual, first, work, accuracy, dposv)
    return swept.next, swept.change
