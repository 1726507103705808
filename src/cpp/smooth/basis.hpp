// A well-conditioned basis for the span of some vectors, however nearly dependent they are.
//
// A vector that is far from the span of those before it is kept as it is. One that is near is replaced by its
// distance from that span, computed in twice the precision. If that is zero to twice the precision, the
// vector is dependent and is dropped. So a basis spans exactly what the float64 data do.
//
// Disjoint vectors, such as a factor's dummies, are orthogonal already. They come first, at a cost that is
// linear in their number.
#pragma once

#include <span>
#include <vector>

#include "smooth/bordered_factor.hpp"

namespace fpa {

class Basis {
 public:
  /// It holds the Gram matrix and its factor for at most this many vectors that are not disjoint.
  static constexpr Index kLargestBorder = 5000;

  enum class State : std::uint8_t { whole, too_large, out_of_time };

  /// Solves with the members' Gram matrix under other weights. A member that they leave empty or dependent
  /// gets 0.
  struct Solver {
    std::vector<double> scales;  ///< One over each member's norm.
    BorderedFactor factor;

    void solve(std::span<double> v);
  };

  /// Lengths are in the norm of the weights, which are empty for all ones. The matrix lends its runtime and
  /// its row count. The first `leading` vectors may be taken in any order, but none of them is dropped in
  /// favour of a later one. If at least `fewest_disjoint` of them are disjoint, those come first.
  Basis(const Matrix& matrix, std::span<const double> weights, std::vector<OwnColumn> given, Index leading,
        Index fewest_disjoint);

  /// Nothing else may be called unless it is whole.
  [[nodiscard]] State state() const { return state_; }
  [[nodiscard]] Index size() const { return disjoint_.size() + std::ssize(border_); }
  /// The first members, each up to its scale().
  [[nodiscard]] const DisjointColumns& disjoint() const { return disjoint_; }
  [[nodiscard]] double scale(Index k) const { return disjoint_scales_[k]; }
  /// How many times the rounding of products() can grow in solve()'s norm.
  [[nodiscard]] double amplification() const { return amplification_; }

  /// The products of r with the members, which have the norm 1 or are empty.
  [[nodiscard]] std::vector<double> products(std::span<const double> r) const;
  /// The sum of the members times these coefficients.
  [[nodiscard]] std::vector<double> combine(std::span<const double> coefficients) const;
  /// Solves with their Gram matrix under the basis's own weights, in place.
  void solve(std::span<double> v) { factor_.solve(v); }
  [[nodiscard]] Solver solver(std::span<const double> weights, double least_pivot) const;

  /// The coefficients on the given vectors of a combination of the members.
  [[nodiscard]] std::vector<double> to_given(std::span<const double> coefficients) const;
  /// Takes a linear function's values on the given vectors, and returns those on the members. Its values on
  /// the dropped vectors follow from the others, and are written over.
  std::vector<double> from_given(std::span<double> values) const;

 private:
  struct Member {
    OwnColumn vector;
    double scale;                  // one over its norm; 0 if it only holds a place in the factor
    Index source;                  // the given vector that it stands for
    std::vector<double> less{};    // it is the source, less the earlier members times these
    std::vector<double> errors{};  // what rounding took from the values, if it is such a difference
  };
  struct Candidates;

  std::vector<Index> take_disjoint(std::span<const OwnColumn> given, Index leading, Index fewest);
  void admit_together(Candidates& candidates, Index count);
  void consider(Candidates& candidates, Index p);
  void admit(Member member, std::span<const double> cosines, double pivot, double square);
  void refine(const OwnColumn& vector, Index source, double norm, std::vector<double> coefficients);
  void subtract_exactly(std::span<const double> coefficients, Member& rest) const;

  const Matrix& matrix_;
  std::span<const double> weights_;
  Index given_;
  DisjointColumns disjoint_;
  std::vector<double> disjoint_scales_;
  std::vector<Index> disjoint_sources_;
  std::vector<Member> border_;
  std::vector<Member> dropped_;  // only source and less count
  double entries_ = 0;           // of all members
  std::vector<Index> others_;    // the given vectors that are not disjoint; the factor needs their number
  BorderedFactor factor_;
  double amplification_ = 1;
  State state_ = State::whole;
};

}  // namespace fpa
