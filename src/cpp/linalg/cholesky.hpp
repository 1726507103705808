// A dense Cholesky factor that gains and loses unknowns without starting again.
#pragma once

#include <span>

#include "runtime/buffer.hpp"
#include "runtime/runtime.hpp"

namespace fpa {

class Cholesky {
 public:
  /// Writes the matrix's entries (row, j), for j in `columns`, to out[0], out[1], ... Any thread may call it.
  using Entries = FunctionRef<void(Index row, Range columns, double* out)>;

  explicit Cholesky(Runtime& runtime) : runtime_(runtime) {}

  /// Unknowns appended since clear(), removed ones too.
  [[nodiscard]] Index size() const { return size_; }
  /// The work of appending `count` unknowns to `size`.
  static double work_to_append(Index size, Index count);
  void clear() { size_ = 0; }

  /// Adds `count` unknowns. One whose pivot is under `least_pivot`, which must be positive, is removed.
  void append(Index count, double least_pivot, Entries entries);

  /// Takes the unknown out of the system. It keeps its number, and solves give it 0.
  void remove(Index i);
  [[nodiscard]] bool removed(Index i) const { return r_[i * stride_ + i] == 0; }

  /// Adds v v' to the matrix, and spends v. No unknown may have been removed.
  void add_square(std::span<double> v) { fold(v, 0); }
  /// Subtracts it likewise. No pivot falls under `least_pivot`, which must be positive.
  void subtract_square(std::span<double> v, double least_pivot);

  /// Of the upper triangular factor, for i <= j.
  [[nodiscard]] double entry(Index i, Index j) const { return r_[i * stride_ + j]; }

  /// Solves in place, for size() values.
  void solve(std::span<double> v);

 private:
  void reserve(Index size);
  void fold(std::span<double> v, Index first);

  Runtime& runtime_;
  Buffer<double> r_;  // upper triangular, row-major
  Index stride_ = 0;
  Index capacity_ = 0;
  Index size_ = 0;
};

/// A lower bound on the least eigenvalue of a matrix with a unit diagonal, within a factor of 20; or 0 if
/// that is too small to be told from rounding. `entry(i, j, shift)` is asked for i <= j, as the matrix less
/// the shift is factored.
double least_eigenvalue(Index size, Runtime& runtime, FunctionRef<double(Index, Index, double)> entry);

}  // namespace fpa
