// A dense matrix in one byte per entry. It estimates A' r at an eighth of the memory traffic, with a bound
// on each error, so that only the columns which it leaves open need be read.
#pragma once

#include <span>
#include <vector>

#include "runtime/buffer.hpp"
#include "runtime/runtime.hpp"

namespace fpa {

class Sketch {
 public:
  /// Whether a dense matrix of this shape can have one.
  static bool fits(Index rows, Index cols);

  Sketch(Index rows, Index cols);

  /// Enters column j, whose values lie in [least, greatest]. Threads may enter different columns at once.
  template <class Value>
  void set(Index j, const Value* a, double least, double greatest);

  /// Errors per unit of a column's coarseness.
  struct Error {
    double bound = 0;
    double usual = 0;  ///< the standard deviation, if the entries' roundings are independent
  };

  /// Writes estimates of A' r.
  Error transpose_times(Runtime& runtime, std::span<const double> r, std::span<double> out) const;
  [[nodiscard]] double coarseness(Index j) const { return steps_[j]; }

  /// Of one product: measured against a pass over A.
  [[nodiscard]] double work() const { return 0.2 * static_cast<double>(levels_.size()); }

 private:
  Index rows_;
  Index stride_;
  // a_ij = centres_[j] + steps_[j] * (levels_ij + e), with |e| <= 1/2.
  Buffer<std::int8_t> levels_;
  Buffer<double> centres_;
  Buffer<double> steps_;
};

}  // namespace fpa
