#include "design/standardised.hpp"

#include <algorithm>
#include <numeric>

#include "runtime/sum.hpp"

namespace fpa {
namespace {

class Standardised final : public Matrix {
 public:
  Standardised(Matrix& base, const Standardisation& by, bool ones)
      : Matrix(base.runtime(), base.rows(), base.cols() + (ones ? 1 : 0)),
        base_(base),
        by_(by),
        width_(base.cols()) {}

  [[nodiscard]] bool sparse() const override { return base_.sparse(); }
  [[nodiscard]] double entries() const override {
    return base_.entries() + static_cast<double>((cols() - width_) * rows());
  }
  [[nodiscard]] Index entries(Index j) const override { return special(j) ? rows() : base_.entries(j); }

  void transpose_times(std::span<const double> r, std::span<double> out) override {
    base_.transpose_times(r, out.first(width_));
    convert(r, out);
  }

  void transpose_times(std::span<const Index> columns, std::span<const double> r,
                       std::span<double> out) override {
    const Split split = split_of(columns);
    std::vector<double> products(split.plain.size());
    base_.transpose_times(split.plain, r, products);
    const double sum = sum_of(r);
    for (std::size_t k = 0; k < products.size(); ++k) {
      const Index j = split.plain[k];
      out[split.plain_places[k]] = (products[k] - by_.centres[j] * sum) * by_.factors[j];
    }
    if (split.others.empty()) return;
    visit(split.others, [&](Index k, const Column& a, int) { out[split.other_places[k]] = a.dot(r.data()); });
  }

  void add_times(std::span<const Index> columns, std::span<const double> d, std::span<double> u) override {
    const Split split = split_of(columns);
    std::vector<double> factors(split.plain.size());
    double shift = 0;
    for (std::size_t k = 0; k < factors.size(); ++k) {
      factors[k] = d[split.plain_places[k]] * by_.factors[split.plain[k]];
      shift += factors[k] * by_.centres[split.plain[k]];
    }
    base_.add_times(split.plain, factors, u);
    ColumnBuffer buffer;
    for (const Index place : split.other_places) {
      if (columns[place] == width_) {
        shift -= d[place];
      } else if (d[place] != 0) {
        column(columns[place], buffer).add_to(d[place], u.data());
        runtime_.work += static_cast<double>(rows());
      }
    }
    if (shift == 0) return;
    for (double& value : u) value -= shift;
  }

  [[nodiscard]] bool sketched() const override { return base_.sketched(); }
  Sketch::Error estimate(std::span<const double> r, std::span<double> out) override {
    const Sketch::Error error = base_.estimate(r, out.first(width_));
    convert(r, out);
    return error;
  }
  [[nodiscard]] double coarseness(Index j) const override {
    return special(j) ? 0 : base_.coarseness(j) * by_.factors[j];
  }
  [[nodiscard]] double estimate_work() const override { return base_.estimate_work(); }

  [[nodiscard]] Index variants() const override { return base_.variants(); }
  [[nodiscard]] Calls calls(Index j) const override {
    Calls calls = j < width_ && !by_.centres_by_stratum.contains(j) ? base_.calls(j) : Calls{};
    if (calls.codes) apply(j, calls.values.data(), {0, std::ssize(calls.values)}, calls.values.data());
    return calls;
  }

  void hold(std::span<const Index> columns) override { base_.hold(stored(columns)); }

  void visit(std::span<const Index> columns, Visitor task) override {
    std::vector<ColumnBuffer> buffers(runtime_.team.size());
    std::vector<Index> places;
    for (Index k = 0; k < std::ssize(columns); ++k) {
      if (columns[k] < width_) {
        places.push_back(k);
      } else {
        task(k, column(width_, buffers[0]), 0);
      }
    }
    base_.visit(stored(columns), [&](Index k, const Column& a, int slot) {
      task(places[k], converted(columns[places[k]], a, buffers[slot]), slot);
    });
  }

  [[nodiscard]] Column column(Index j, ColumnBuffer& buffer) const override {
    if (j < width_) return converted(j, base_.column(j, buffer), buffer);
    buffer.values.assign(rows(), 1.0);
    return sparse() ? buffer.listed({buffer.values}) : Column{buffer.values};
  }

  void copy_block(std::span<const Index> columns, Range range, double* out, Index pitch) const override {
    for (std::size_t first = 0; first < columns.size();) {
      const std::size_t end = std::find(columns.begin() + first, columns.end(), width_) - columns.begin();
      base_.copy_block(columns.subspan(first, end - first), range, out + first * pitch, pitch);
      for (; first < end; ++first) apply(columns[first], out + first * pitch, range, out + first * pitch);
      if (first < columns.size()) std::fill_n(out + first++ * pitch, range.size(), 1.0);
    }
  }

 private:
  struct Split {
    std::vector<Index> plain, plain_places;
    std::vector<Index> others, other_places;
  };

  [[nodiscard]] bool special(Index j) const {
    return j == width_ || (!by_.remote.empty() && std::ranges::binary_search(by_.remote, j));
  }

  [[nodiscard]] Split split_of(std::span<const Index> columns) const {
    Split split;
    if (by_.remote.empty() && cols() == width_) {
      split.plain.assign(columns.begin(), columns.end());
      split.plain_places.resize(columns.size());
      std::iota(split.plain_places.begin(), split.plain_places.end(), 0);
      return split;
    }
    split.plain.reserve(columns.size());
    split.plain_places.reserve(columns.size());
    for (Index k = 0; k < std::ssize(columns); ++k) {
      const bool other = special(columns[k]);
      (other ? split.others : split.plain).push_back(columns[k]);
      (other ? split.other_places : split.plain_places).push_back(k);
    }
    return split;
  }

  [[nodiscard]] std::vector<Index> stored(std::span<const Index> columns) const {
    std::vector<Index> some(columns.begin(), columns.end());
    if (cols() > width_) std::erase(some, width_);
    return some;
  }

  // Only the ones, and centres that are not remote, need it.
  [[nodiscard]] double sum_of(std::span<const double> r) const {
    return sparse() && cols() == width_ ? 0 : sum_over({0, rows()}, [&](Index i) { return r[i]; });
  }

  // From the base's products with r to ours.
  void convert(std::span<const double> r, std::span<double> out) {
    const double sum = sum_of(r);
    for_entries({0, width_}, [&](Index j) { out[j] = (out[j] - by_.centres[j] * sum) * by_.factors[j]; });
    if (cols() > width_) out[width_] = sum;
    if (by_.remote.empty()) return;
    visit(by_.remote, [&](Index k, const Column& a, int) { out[by_.remote[k]] = a.dot(r.data()); });
  }

  // The range is that of the rows if the column is dense.
  void apply(Index j, const double* a, Range range, double* out) const {
    const Index count = range.size();
    const double centre = by_.centres[j];
    const double factor = by_.factors[j];
    if (const auto own = by_.centres_by_stratum.find(j); own != by_.centres_by_stratum.end()) {
      for (Index i = 0; i < count; ++i) out[i] = (a[i] - own->second[by_.strata[range.begin + i]]) * factor;
      return;
    }
    for_entries({0, count}, [=](Index i) { out[i] = (a[i] - centre) * factor; });
  }

  Column converted(Index j, Column a, ColumnBuffer& buffer) const {
    if (a.rows && special(j)) a = buffer.listed(buffer.own_dense(a, rows()));
    if (buffer.values.size() < a.values.size()) buffer.values.resize(a.values.size());
    apply(j, a.values.data(), {0, std::ssize(a.values)}, buffer.values.data());
    return {std::span(buffer.values).first(a.values.size()), a.rows};
  }

  Matrix& base_;
  const Standardisation& by_;
  Index width_;  // of the base
};

}  // namespace

std::unique_ptr<Matrix> make_standardised(Matrix& base, const Standardisation& by, bool ones) {
  return std::make_unique<Standardised>(base, by, ones);
}

}  // namespace fpa
