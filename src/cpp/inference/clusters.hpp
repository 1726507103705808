// The independent units of the data: the user's clusters, or else the rows.
#pragma once

#include "study/definition.hpp"

namespace fpa {

class Clusters {
 public:
  /// `labels` has one for each row, or is empty. Rows without weight are in no cluster.
  Clusters(const Definition& definition, std::span<const Index> labels);

  [[nodiscard]] Index count() const { return count_; }
  /// Those with weight.
  [[nodiscard]] Index rows() const { return rows_; }
  /// Whether some cluster has several rows.
  [[nodiscard]] bool shared() const { return count_ < rows_; }
  /// The row's cluster, or -1.
  [[nodiscard]] Index of(Index row) const { return of_[row]; }

  /// By cluster, of a value for each row.
  [[nodiscard]] std::vector<double> sums(std::span<const double> values) const;
  /// The share of the column's variance that lies between clusters. Any thread may call it.
  [[nodiscard]] double share_between(const Column& column) const;

 private:
  std::vector<Index> of_;
  std::vector<Index> sizes_;
  Index count_ = 0;
  Index rows_ = 0;
};

}  // namespace fpa
