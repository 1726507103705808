#include "study/splits.hpp"

#include <algorithm>
#include <numeric>
#include <random>

#include "runtime/require.hpp"

namespace fpa {

Splits::Splits(const Definition& definition, const Folds& folds, std::uint64_t seed)
    : rows_(definition.shape.rows),
      weights_(definition.options.sample_weight),
      total_weight_(definition.total_weight()) {
  if (const auto* count = std::get_if<Index>(&folds)) deal(definition.response, *count, seed);
  if (const auto* labels = std::get_if<std::vector<Index>>(&folds)) take_labels(*labels);
  if (const auto* lists = std::get_if<std::vector<Fold>>(&folds)) take_lists(*lists);
  add_up_weights();
  if (labels_.empty() || weights_.empty()) return;
  const Index first = std::ranges::max_element(weights_) - weights_.begin();
  for (Index i = 0; i < rows_; ++i) {
    if (weights_[i] > 0 && labels_[i] != labels_[first]) return;
  }
  reject("fold ", labels_[first], " has no training row with a positive sample_weight");
}

void Splits::add_up_weights() {
  training_weights_.resize(count_);
  held_weights_.resize(count_);
  if (labels_.empty()) {
    for (Index fold = 0; fold < count_; ++fold) {
      for (const Index i : (*lists_)[fold].training) training_weights_[fold] += weight(i);
      for (const Index i : (*lists_)[fold].held_out) held_weights_[fold] += weight(i);
    }
    return;
  }
  for (Index i = 0; i < rows_; ++i) held_weights_[labels_[i]] += weight(i);
  // The folds before each, and those after it: a difference could lose a light fold beside a heavy one.
  std::exclusive_scan(held_weights_.begin(), held_weights_.end(), training_weights_.begin(), 0.0);
  double after = 0;
  for (Index fold = count_ - 1; fold >= 0; after += held_weights_[fold--]) training_weights_[fold] += after;
}

// The standard library's shuffle differs between platforms; its generator does not.
void Splits::deal(const Response& response, Index count, std::uint64_t seed) {
  require(count >= 2, Argument{"folds"}, " is ", count, "; it must be >= 2");
  require(count <= rows_, Argument{"folds"}, " is ", count, ", but ", Argument{"A"}, " has only ", rows_,
          " rows");
  std::vector<Index> order(rows_);
  std::iota(order.begin(), order.end(), 0);
  std::mt19937_64 generator(seed);
  for (Index i = rows_ - 1; i > 0; --i) std::swap(order[i], order[generator() % (i + 1)]);
  if (!response.is(Family::Target::location) && !response.is(Family::Target::amount)) {
    const auto kind = response.column(response.width - 1);
    std::ranges::stable_sort(order, {}, [&](Index i) { return kind[i]; });
  }
  std::stable_partition(order.begin(), order.end(), [&](Index i) { return weight(i) > 0; });
  count_ = count;
  labels_.resize(rows_);
  for (Index p = 0; p < rows_; ++p) labels_[order[p]] = static_cast<std::int32_t>(p % count);
}

void Splits::take_labels(std::span<const Index> labels) {
  require(std::ssize(labels) == rows_, Argument{"folds"}, " has ", labels.size(), " labels, but ",
          Argument{"A"}, " has ", rows_, " rows");
  std::vector<Index> distinct;
  for (const Index label : labels) {
    const auto place = std::ranges::lower_bound(distinct, label);
    if (place == distinct.end() || *place != label) distinct.insert(place, label);
  }
  count_ = std::ssize(distinct);
  require(count_ >= 2, Argument{"folds"},
          " has only one label, which leaves no row to train on; it needs two or more");
  for (const Index label : labels)
    labels_.push_back(
        static_cast<std::int32_t>(std::ranges::lower_bound(distinct, label) - distinct.begin()));
}

void Splits::take_lists(const std::vector<Fold>& folds) {
  require(!folds.empty(), Argument{"folds"}, " is empty");
  lists_ = &folds;
  count_ = std::ssize(folds);
  std::vector<std::int32_t> labels(rows_, -1);
  std::vector<Index> seen(rows_, -1);  // the last fold that listed the row
  bool partition = true;
  for (Index f = 0; f < count_; ++f) {
    const Fold& fold = folds[f];
    partition &= std::ssize(fold.training) + std::ssize(fold.held_out) == rows_;
    for (const auto& [name, rows] : {std::pair{"training", &fold.training}, {"held-out", &fold.held_out}}) {
      require(!rows->empty(), "folds[", f, "] is empty: it has no ", name, " rows");
      for (const Index i : *rows) {
        if (i < 0 || i >= rows_)
          reject("folds[", f, "] has the ", name, " row ", i, ", but ", Argument{"A"}, " has ", rows_,
                 " rows");
        partition &= std::exchange(seen[i], f) != f;
      }
    }
    require(std::ranges::any_of(fold.training, [&](Index i) { return weight(i) > 0; }), "fold ", f,
            " has no training row with a positive sample_weight");
    for (const Index i : fold.held_out)
      partition &= std::exchange(labels[i], static_cast<std::int32_t>(f)) < 0;
  }
  if (partition && std::ranges::count(labels, -1) == 0) labels_ = std::move(labels);
}

std::vector<double> Splits::training_weights(Index fold) const {
  std::vector<double> weights(rows_);
  if (labels_.empty()) {
    for (const Index i : (*lists_)[fold].training) weights[i] += weight(i);
  } else {
    for (Index i = 0; i < rows_; ++i) weights[i] = labels_[i] == fold ? 0 : weight(i);
  }
  return weights;
}

std::vector<Index> Splits::held_out(Index fold) const {
  if (labels_.empty()) return (*lists_)[fold].held_out;
  std::vector<Index> rows;
  for (Index i = 0; i < rows_; ++i) {
    if (labels_[i] == fold) rows.push_back(i);
  }
  return rows;
}

}  // namespace fpa
