// A square root of the loss's Hessian in u: a linear map R with R'R = H, once the intercept is solved for.
//
// Each such Hessian is a sum of weighted variances over sets of entries of u, and the sets are nested in
// chains: all rows, if there is an intercept; the classes of one row; or Cox's risk sets within a stratum. By
// Welford's recurrence, such a sum has one square for each entry: that of its distance from the mean of those
// before it in its chain. Under Efron's rule, tied deaths form a chain of their own, and then join
// the others as one entry.
#pragma once

#include <vector>

#include "smooth/linear_model.hpp"

namespace fpa {

class HessianRoot {
 public:
  /// Whether the model's Hessian has that form. With late entries, risk sets are not nested.
  static bool exists(const LinearModel& model);

  /// The model must outlive it.
  explicit HessianRoot(const LinearModel& model);

  /// Takes the Hessian at this point.
  void take(const Point& point);

  /// Of an image. It changes in take().
  [[nodiscard]] Index length() const { return length_; }
  /// The second derivative in the intercept, or 0 if none stands apart.
  [[nodiscard]] double intercept_curvature() const { return intercept_curvature_; }
  /// Writes R a, and may write one value more. Spends a. Returns its mean that the intercept offsets, if
  /// there is one.
  double apply(double* a, double* image) const;

 private:
  struct Link {
    Index entry;       // of u. It then stands for its chain so far.
    bool first;        // of its chain
    Index ties = 1;    // deaths that it stands for
    double dying = 0;  // their weight
    double share = 0;  // of the mean, once it has joined
    double scale = 0;  // of its distance from the mean before
  };

  // By entry of u.
  struct Terms {
    std::vector<double> masses;      // in the means, up to a factor for each chain
    std::vector<double> curvatures;  // were the means held fixed
  };

  void chain_rows();
  void chain_risk_sets();
  [[nodiscard]] Terms terms_at(const Point& point) const;
  [[nodiscard]] double weight(Index i) const { return model_.weights.empty() ? 1 : model_.weights[i]; }

  const LinearModel& model_;
  bool chained_;
  std::vector<Link> links_;
  std::vector<Index> strata_;  // by row, for Cox's loss
  Index length_ = 0;
  double intercept_curvature_ = 0;
};

}  // namespace fpa
