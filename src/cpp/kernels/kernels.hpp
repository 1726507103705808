// SIMD loops over raw pointers. kernels.cpp is compiled once per instruction set, and kernels() picks a
// table at run time. This header holds no code, so that none can be shared between the instruction sets.
#pragma once

#include <cstdint>

namespace fpa {

struct LockstepKernels;

using Index = std::int64_t;

/// `count` vectors of `length` contiguous values. Line k starts at starts[k], or without them at base + k *
/// stride.
template <class Value>
struct Lines {
  const Value* base;
  Index stride;
  Index count;
  Index length;
  const Value* const* starts = nullptr;
};

struct LineSummary {
  double square;  ///< sum w a^2
  double sum;     ///< sum w a
  double dot;     ///< sum r a
  double least;
  double greatest;
};

/// Loops over values stored as `Value`. Arithmetic is in double.
template <class Value>
struct DenseKernels {
  /// out[k] = line_k' v.
  void (*dots)(const Lines<Value>& lines, const double* v, double* out);
  /// v += sum_k factors[k] line_k.
  void (*combine)(const Lines<Value>& lines, const double* factors, double* v);
  /// Null w is all ones.
  LineSummary (*summarise)(const Value* a, Index length, const double* w, const double* r);
  /// The same across the lines, which are rows: adds to squares, sums and dots, and w and r are per line.
  void (*summarise_across)(const Lines<Value>& rows, const double* w, const double* r, double* squares,
                           double* sums, double* dots);
  /// targets[k][i] = row_i[columns[k]], for k < count.
  void (*gather)(const Lines<Value>& rows, const Index* columns, Index count, Value* const* targets);
  /// out = round((a - centre) * scale), which must fit.
  void (*quantise)(const Value* a, Index length, double centre, double scale, std::int8_t* out);
  /// out = a, in double.
  void (*convert)(const Value* a, Index length, double* out);
};

/// Loops over a packed column and a vector of its working precision. Lengths are multiples of kPackPadding.
template <class Stored, class Real>
struct PackKernels {
  double (*dot)(const Stored* a, const Real* v, Index length);
  /// v += factor * a.
  void (*add)(const Stored* a, Real factor, Real* v, Index length);
  /// add(), and then next' v, in one pass. Meanwhile it fetches the column that is needed `later`.
  double (*add_then_dot)(const Stored* a, Real factor, Real* v, Index length, const Stored* next,
                         const Stored* later);
  /// dot() and add() for `count` vectors that follow each other.
  void (*dot_each)(const Stored* a, const Real* v, Index length, Index count, double* out);
  void (*add_each)(const Stored* a, const double* factors, double scale, Real* v, Index length, Index count);
};

/// The same for a sparse column, with distinct rows.
template <class Real>
struct SparseKernels {
  double (*dot)(const Real* a, const std::int32_t* rows, Index count, const Real* v);
  void (*add)(const Real* a, const std::int32_t* rows, Index count, Real factor, Real* v);
  /// The products with kPackPadding vectors at once, whose entries in row i start at v + i * kPackPadding.
  void (*dots)(const Real* a, const std::int32_t* rows, Index count, const Real* v, double* out);
};

/// Some columns of a CSC matrix: first, first + 1 ..., or if there is a list, list[0], list[1] ...
template <class Value, class Int>
struct SparseColumns {
  const Value* values;
  const Int* indices;
  const Int* starts;
  Index rows;
  Index count;
  Index first;
  const Index* list;
};

/// Loops over the caller's sparse matrix. Results are in the order of the columns.
template <class Value, class Int>
struct CscKernels {
  void (*dots)(const SparseColumns<Value, Int>& columns, const double* r, double* out);
  /// As LineSummary, with null w all ones and null sums not wanted. False if a column's indices are out of
  /// range or do not ascend.
  bool (*summarise)(const SparseColumns<Value, Int>& columns, const double* w, const double* r,
                    double* squares, double* sums, double* dots);
};

struct Narrowed {
  double scale;
  double square;  ///< of the values before scaling
};

inline constexpr Index kPackPadding = 16;

/// How many people have each kind of genotype call. The others have no copy.
struct CallCounts {
  Index two;
  Index one;
  Index missing;
};

/// Two-bit calls, and the value of each code.
struct ScaledCalls {
  const std::uint8_t* codes;
  float values[4];
};

/// As PackKernels, for the column w * a. Null w is all ones.
struct ScaledCallKernels {
  double (*dot)(const ScaledCalls& a, const float* w, const float* v, Index people);
  void (*add)(const ScaledCalls& a, const float* w, float* v, Index people);
  double (*add_then_dot)(const ScaledCalls& a, const ScaledCalls& next, const float* w, float* v,
                         Index people);
};

/// See Kernels::level_dots.
inline constexpr unsigned kCopyLevel = 127;
inline constexpr Index kLevelBlock = 128;

/// Rows of a CSR matrix. Row i has the entries from starts[i] to starts[i + 1].
struct SparseRows {
  Index count;
  const std::int32_t* starts;
  const std::int32_t* slots;
  const double* values;
};

/// So many fits lie side by side, one in each lane. A loop may leave out the last lanes, in steps of
/// kLaneStep.
inline constexpr Index kFitLanes = 16;
inline constexpr Index kLaneStep = 4;
inline constexpr Index kPanel = 8;

/// Loops of the tall engine. x, u, v, slope and out have kFitLanes values for each index in turn. Null w is
/// all ones.
struct LaneKernels {
  /// out[i] += sum_k a[i * down + k * across] v[k], for i < outs and k < ins.
  void (*product)(const double* a, Index down, Index across, Index outs, Index ins, const double* v,
                  double* out);
  /// u = offset + A x. A null offset is zeros.
  void (*times)(const SparseRows& rows, const double* offset, const double* x, double* u);
  /// out += A' v.
  void (*transpose_times)(const SparseRows& rows, const double* v, double* out);
  /// The same, and `squares` gets that of `second` with the entries squared. squares[0] gets its sum.
  void (*transpose_times_and_squares)(const SparseRows& rows, const double* v, const double* second,
                                      double* out, double* squares);
  /// out[i] = w[i] times the lanes' values.
  void (*spread)(const double* w, Index count, const double* by_lane, double* out);
  /// Adds each lane's sum of |slope|, and of slope^2 / w.
  void (*sum_slopes)(const double* slope, const double* w, Index count, double* sizes, double* squares);
  /// Raises each lane's peak to its greatest distance from the first lane, over the rows with weight.
  void (*distances)(const double* u, const double* w, Index count, double* peaks);
};

/// Loops that sum one Hessian of the tall engine.
struct TriangleKernels {
  /// Copies `count` rows, and the same times w, in panels of kPanel columns. The last is padded with zeros.
  void (*pack_panels)(const double* a, Index width, Index count, const double* w, double* plain,
                      double* weighted);
  /// Adds their products to a triangle, which is laid out as tall/layout.hpp says.
  void (*panel_products)(const double* plain, const double* weighted, Index width, Index count,
                         double* triangle);
  /// Adds those of the rows' sparse entries, with each other and with the dense ones.
  void (*row_products)(const SparseRows& rows, const double* w, const double* weighted, Index width,
                       const Index* offsets, Index coupled, double* triangle);
};

struct Kernels {
  const char* name;
  DenseKernels<double> f64;
  DenseKernels<float> f32;
  DenseKernels<std::int8_t> i8;
  DenseKernels<std::uint8_t> u8;
  PackKernels<std::int16_t, float> pack16;
  PackKernels<float, float> pack32;
  PackKernels<double, double> pack64;
  SparseKernels<float> sparse32;
  SparseKernels<double> sparse64;
  CscKernels<double, std::int32_t> csc64_32;
  CscKernels<double, std::int64_t> csc64_64;
  CscKernels<float, std::int32_t> csc32_32;
  CscKernels<float, std::int64_t> csc32_64;

  /// out[i * stride + j] += x_i' y_j, in the lines' precision. They have one length, and no `starts`.
  void (*gram64)(const Lines<double>& x, const Lines<double>& y, double* out, Index stride);
  void (*gram32)(const Lines<float>& x, const Lines<float>& y, double* out, Index stride);

  /// The products of a sparse column with `width` vectors, which lie row by row, each row padded to a
  /// multiple of 4.
  void (*sparse_dots_by_row)(const double* a, const std::int32_t* rows, Index count, const double* v,
                             Index width, double* out);
  const LockstepKernels* lockstep;

  /// Writes `count` genotype calls from the person `first` on, with `mean` for a missing one.
  void (*decode_calls)(const std::uint8_t* calls, Index first, Index count, double mean, double* out);
  /// out[k] = line_k' v. The lines' length counts calls, and their stride bytes.
  void (*call_dots)(const Lines<std::uint8_t>& lines, const double* means, const double* v, double* out);
  /// v += sum_k factors[k] line_k, for lines as in call_dots.
  void (*add_calls)(const Lines<std::uint8_t>& lines, const double* means, const double* factors, double* v);
  CallCounts (*count_calls)(const std::uint8_t* calls, Index people);
  /// As call_dots, exactly, where a call is kCopyLevel times the copies that it lacks of two, or missing[k].
  /// v is in whole blocks of kLevelBlock people, and a block has person 8 i + j at 16 j + i. Null where the
  /// instruction set would make it no faster than call_dots.
  void (*level_dots)(const Lines<std::uint8_t>& lines, const std::uint8_t* missing, const std::int16_t* v,
                     double* out);
  ScaledCallKernels scaled_calls;

  /// out = round((a - centre) * w * scale) with the scale that fills 16 bits. Null w is ones.
  Narrowed (*narrow)(const double* a, Index length, double centre, const double* w, std::int16_t* out);
  void (*widen)(const std::int16_t* a, Index length, float* out);
  /// out[k] = line_k' v, exactly. The length is a multiple of kPackPadding.
  void (*integer_dots)(const Lines<std::int8_t>& lines, const std::int16_t* v, double* out);

  /// Lists the i < length with v[i] + alpha a[i] + beta b[i] > bar, and returns how many. It may stop once
  /// they are over `limit`; `out` needs room for limit + kPackPadding.
  Index (*select)(const double* v, double alpha, const double* a, double beta, const double* b, double bar,
                  Index length, Index limit, Index* out);

  /// Rows [first, last) of the Cholesky factor R in columns [begin, end), given its rows above `first` and,
  /// if begin >= last, those rows' diagonal block. Returns with 0 on the diagonal, and zeros beside it, for a
  /// pivot under `least_pivot`. R is upper triangular, row-major, and holds the matrix where not yet
  /// factored.
  void (*factor_rows)(double* r, Index stride, Index first, Index last, Index begin, Index end,
                      double least_pivot);
  /// (a, b) = (c a + s b, c b - s a).
  void (*rotate)(double* a, double* b, Index length, double c, double s);
  /// Solves R'R v = v in place. An unknown with 0 on the diagonal gets 0.
  void (*solve_factored)(const double* r, Index stride, Index size, double* v);

  LaneKernels lanes[kFitLanes / kLaneStep];  ///< See lane_kernels.
  TriangleKernels triangles;
};

/// The best table that the CPU has. The environment variable FPA_KERNELS (baseline, avx2, avx512) caps it.
const Kernels& kernels();
/// Its loops that cover at least the first so many lanes.
const LaneKernels& lane_kernels(Index lanes = kFitLanes);

extern const Kernels kBaselineKernels;
extern const Kernels kAvx2Kernels;
extern const Kernels kAvx512Kernels;

}  // namespace fpa
