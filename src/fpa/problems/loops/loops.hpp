// The inner loops of fpa.problems that NumPy makes slow. Arrays are row-major; nothing is checked here.
#pragma once

#include <cstdint>

// Compiles a function for AVX2 and for the baseline, and lets the loader pick.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define FPA_CLONED __attribute__((target_clones("arch=x86-64-v3", "default"), flatten))
#else
#define FPA_CLONED
#endif

namespace fpa::loops {

using Index = std::int64_t;

/// Four doubles at any address, held in whatever registers the target has.
using Quad = double __attribute__((vector_size(32), aligned(8), may_alias));

inline const Quad& quad(const double* address) { return *reinterpret_cast<const Quad*>(address); }
inline Quad& quad(double* address) { return *reinterpret_cast<Quad*>(address); }

/// The positions of a CSR matrix's entries.
struct Pattern {
  Index rows;
  const Index* starts;
  const std::int32_t* columns;
};

/// out = A in, where A has `values` on `pattern` and both dense matrices have `width` columns, a multiple
/// of 4.
void multiply(Pattern pattern, const double* values, const double* in, Index width, double* out);

/// out += Aᵀ in.
void add_transposed(Pattern pattern, const double* values, const double* in, Index width, double* out);

/// values += the entries of left rightᵀ on `pattern`.
void add_sample(Pattern pattern, const double* left, const double* right, Index width, double* values);

/// The entries of Y = current + momentum (current - previous). Its residual R(Y) is data - Y, clipped to
/// ±clip, and zero where the data is NaN.
struct Extrapolation {
  Index size;
  const double* data;
  const double* current;
  const double* previous;
  double momentum;
  double clip;
};

/// out = keep Y + step R(Y).
void gradient_step(Extrapolation from, double keep, double step, double* out);

struct StepSums {
  double from_ahead;    ///< ‖next - Y‖².
  double from_current;  ///< ‖next - current‖².
  double secant;        ///< ⟨next - Y, R(Y) - R(next)⟩.
  double loss;          ///< Huber's function of data - next, quadratic up to loss_clip.
};

StepSums measure_step(Extrapolation from, const double* next, double loss_clip);

/// For each row a of a factor: minimise aᵀ G a - 2 aᵀb over a >= 0.
struct RowProblems {
  Index rows;
  Index rank;
  const double* gram;     ///< One G for all rows, or the packed lower triangle of each row's own.
  bool gram_per_row;      ///< Which of the two.
  const double* targets;  ///< b, for each row.
};

/// Takes `sweeps` Gauss-Seidel sweeps from `ahead` to a new point, and stores it in `point`. Leaves in
/// `ahead` the projection of new + momentum (new - old point). Returns Σ G_kk move_k² of the first sweep.
double sweep_rows(RowProblems problems, int sweeps, double momentum, double* point, double* ahead);

/// LAPACK's dposv.
using CholeskySolve = void (*)(char*, int*, int*, double*, int*, double*, int*, int*);

/// The dual of the graphical Lasso: maximise log det W over |W - S| <= penalty, with a unit diagonal.
struct CovarianceDual {
  Index size;
  const double* correlation;  ///< S.
  const double* penalty;
  double* covariance;    ///< W.
  double* coefficients;  ///< Row j regresses variable j on the others.
};

struct ColumnsSwept {
  Index next;     ///< The first column that is not finished. Its coefficients keep their progress.
  double change;  ///< The largest change of an entry.
};

/// Maximises over each column of W from `first` in turn, to within `accuracy` of the constraints, until it
/// has spent about `work` multiply-adds.
ColumnsSwept sweep_columns(CovarianceDual dual, Index first, double work, double accuracy,
                           CholeskySolve solve);

}  // namespace fpa::loops
