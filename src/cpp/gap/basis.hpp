// A well-conditioned basis for the span of some vectors, however nearly dependent they are.
//
// A vector that is far from the span of those before it is kept as it is. One that is near is replaced by its
// distance from that span, computed in twice the precision. If that is zero to twice the precision, the
// vector is dependent and is dropped. So a basis spans exactly what the float64 data do.
#pragma once

#include <span>
#include <vector>

#include "design/matrix.hpp"
#include "linalg/cholesky.hpp"

namespace fpa {

class Basis {
 public:
  struct Vector {
    std::vector<double> values;
    std::vector<std::int32_t> rows{};  ///< Empty: it is dense.
    std::vector<double> errors{};      ///< What rounding took from the values, or empty.

    [[nodiscard]] Column column() const { return {values, rows.empty() ? nullptr : rows.data()}; }
  };

  /// Lengths are in the norm of the weights, which are empty for all ones. The matrix lends its runtime and
  /// its row count.
  Basis(const Matrix& matrix, std::span<const double> weights, std::vector<Vector> given);

  [[nodiscard]] Index size() const { return std::ssize(members_); }
  /// How many times the rounding of products() can grow in solve()'s norm. Infinite if time ran out first.
  [[nodiscard]] double amplification() const { return amplification_; }

  /// The products of r with the members, which have the norm 1.
  [[nodiscard]] std::vector<double> products(std::span<const double> r) const;
  /// The sum of the members times these coefficients.
  [[nodiscard]] std::vector<double> combine(std::span<const double> coefficients) const;
  /// The members' Gram matrix under these weights. Entry i n + j is set for j <= i.
  [[nodiscard]] std::vector<double> gram(std::span<const double> weights) const;
  /// Solves with their Gram matrix under the basis's own weights, in place.
  void solve(std::span<double> v) { factor_.solve(v); }

  /// The coefficients on the given vectors of a combination of the members.
  [[nodiscard]] std::vector<double> to_given(std::span<const double> coefficients) const;
  /// Takes a linear function's values on the given vectors, and returns those on the members. Its values on
  /// the dropped vectors follow from the others, and are written over.
  std::vector<double> from_given(std::span<double> values) const;

 private:
  struct Member {
    Vector vector;
    double scale;                // one over its norm
    Index source;                // the given vector that it stands for
    std::vector<double> less{};  // it is the source, less the earlier members times these
  };

  void admit(Member member, std::span<const double> cosines, double pivot, double square);
  void refine(const Vector& vector, Index source, double norm, std::vector<double> coefficients);
  [[nodiscard]] double weight(Index i) const { return weights_.empty() ? 1 : weights_[i]; }

  const Matrix& matrix_;
  std::span<const double> weights_;
  Index given_;
  std::vector<Member> members_;
  std::vector<Member> dropped_;  // only source and less count
  Cholesky factor_;
  double amplification_ = 1;
};

}  // namespace fpa
