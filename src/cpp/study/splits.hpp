// The folds of a cross-validation, however they were given.
#pragma once

#include "design/products.hpp"
#include "study/definition.hpp"

namespace fpa {

class Splits {
 public:
  /// Checks the folds. The definition must outlive the splits.
  Splits(const Definition& definition, const Folds& folds, std::uint64_t seed);

  [[nodiscard]] Index count() const { return count_; }
  /// The rows' folds, if each row is held out once and trains all the others. Else the labels are empty.
  [[nodiscard]] RowSets partition() const { return {labels_, count_}; }

  /// By row: its sample weight, times how often the fold trains on it.
  [[nodiscard]] std::vector<double> training_weights(Index fold) const;
  [[nodiscard]] std::vector<Index> held_out(Index fold) const;
  /// Only if the folds are no partition.
  [[nodiscard]] const Fold& listed(Index fold) const { return (*lists_)[fold]; }
  [[nodiscard]] double weight(Index row) const { return weights_.empty() ? 1 : weights_[row]; }
  [[nodiscard]] double total_weight() const { return total_weight_; }
  [[nodiscard]] double training_weight(Index fold) const { return training_weights_[fold]; }
  [[nodiscard]] std::span<const double> held_weights() const { return held_weights_; }

  std::span<const Index> new_levels;  ///< See CrossValidationOptions.

 private:
  void add_up_weights();
  void deal(const Response& response, Index count, std::uint64_t seed);
  void take_labels(std::span<const Index> labels);
  void take_lists(const std::vector<Fold>& folds);

  Index rows_;
  std::span<const double> weights_;
  Index count_ = 0;
  std::vector<std::int32_t> labels_;
  const std::vector<Fold>* lists_ = nullptr;
  double total_weight_;
  std::vector<double> training_weights_;  // by fold
  std::vector<double> held_weights_;
};

}  // namespace fpa
