#include "design/outputs.hpp"

#include <algorithm>
#include <numeric>

#include "kernels/kernels.hpp"
#include "runtime/buffer.hpp"

namespace fpa {
namespace {

// A tile of a dense matrix, and the same rows of every output, stay in the second-level cache.
constexpr Index kTileColumns = 48;
constexpr Index kTileRows = 512;
// Measured against an entry of a pass for one output: an entry's work for each output of a joint pass.
constexpr double kJointWork = 0.3;

// A column's feature and output. Dividing would take longer than a short column's product.
std::pair<Index, Index> divided(Index j, Index outputs, double inverse) {
  const auto feature = static_cast<Index>((static_cast<double>(j) + 0.5) * inverse);
  return {feature, j - feature * outputs};
}

class Outputs final : public Matrix {
 public:
  Outputs(Matrix& features, Index outputs)
      : Matrix(features.runtime(), features.rows() * outputs, features.cols() * outputs),
        features_(features),
        count_(outputs),
        height_(features.rows()),
        sparse_(features.sparse()) {}

  [[nodiscard]] bool sparse() const override { return sparse_; }
  [[nodiscard]] double entries() const override { return features_.entries() * static_cast<double>(count_); }
  [[nodiscard]] Index entries(Index j) const override {
    return sparse_ ? features_.entries(place_of(j).first) : height_;
  }

  [[nodiscard]] bool sketched() const override { return features_.sketched(); }
  [[nodiscard]] double coarseness(Index j) const override { return features_.coarseness(place_of(j).first); }
  [[nodiscard]] double estimate_work() const override {
    return sketched() ? features_.estimate_work() * static_cast<double>(count_)
                      : joint_work(features_.entries());
  }
  Sketch::Error estimate(std::span<const double> r, std::span<double> out) override {
    if (!sketched()) return Matrix::estimate(r, out);
    Sketch::Error worst;
    std::vector<double> products(features_.cols());
    for (Index k = 0; k < count_; ++k) {
      const Sketch::Error error = features_.estimate(r.subspan(k * height_, height_), products);
      worst = {std::max(worst.bound, error.bound), std::max(worst.usual, error.usual)};
      for (Index j = 0; j < features_.cols(); ++j) out[j * count_ + k] = products[j];
    }
    return worst;
  }

  void transpose_times(std::span<const double> r, std::span<double> out) override {
    std::vector<Index> all(features_.cols());
    std::iota(all.begin(), all.end(), 0);
    multiply_jointly(all, r, out);
  }

  void transpose_times(std::span<const Index> columns, std::span<const double> r,
                       std::span<double> out) override {
    const std::vector<Index> some = features_of(columns);
    if (joint_work(features_.entries(some)) < Matrix::entries(columns)) {
      std::vector<double> products(some.size() * count_);
      multiply_jointly(some, r, products);
      Index place = 0;
      for (std::size_t p = 0; p < columns.size(); ++p) {
        const auto [feature, output] = place_of(columns[p]);
        if (some[place] < feature) ++place;
        if (some[place] != feature) place = std::ranges::lower_bound(some, feature) - some.begin();
        out[p] = products[place * count_ + output];
      }
      return;
    }
    for_outputs(columns, count_, [&](Index k, std::span<const Index> own, std::span<const Index> places) {
      std::vector<double> products(own.size());
      features_.transpose_times(own, r.subspan(k * height_, height_), products);
      for (std::size_t p = 0; p < own.size(); ++p) out[places[p]] = products[p];
    });
  }

  void add_times(std::span<const Index> columns, std::span<const double> d, std::span<double> u) override {
    for_outputs(columns, count_, [&](Index k, std::span<const Index> own, std::span<const Index> places) {
      std::vector<double> factors;
      for (const Index place : places) factors.push_back(d[place]);
      features_.add_times(own, factors, u.subspan(k * height_, height_));
    });
  }

  void hold(std::span<const Index> columns) override { features_.hold(features_of(columns)); }

  [[nodiscard]] Column column(Index j, ColumnBuffer& buffer) const override {
    return in_output(features_.column(j / count_, buffer), j % count_ * height_, buffer);
  }

 private:
  [[nodiscard]] std::pair<Index, Index> place_of(Index j) const { return divided(j, count_, inverse_); }

  [[nodiscard]] double joint_work(double entries) const {
    return entries * (1 + kJointWork * static_cast<double>(count_));
  }

  [[nodiscard]] std::vector<Index> features_of(std::span<const Index> columns) const {
    std::vector<Index> some;
    for (const Index j : columns) {
      const Index feature = place_of(j).first;
      if (some.empty() || some.back() != feature) some.push_back(feature);
    }
    if (std::ranges::is_sorted(some)) return some;
    std::ranges::sort(some);
    some.erase(std::unique(some.begin(), some.end()), some.end());
    return some;
  }

  // out[p K + k] = the product of the feature some[p] with output k of r. Each feature is read once.
  void multiply_jointly(std::span<const Index> some, std::span<const double> r, std::span<double> out) {
    const double work = joint_work(features_.entries(some));
    const double before = runtime_.work;
    if (sparse()) {
      multiply_sparse(some, r, out);
    } else {
      multiply_dense(some, r, out, work);
    }
    runtime_.work = before + work;
  }

  // With r laid out row by row, an entry meets all outputs in a few vectors.
  void multiply_sparse(std::span<const Index> some, std::span<const double> r, std::span<double> out) {
    const Index pitch = round_up(count_, 4);
    by_row_.reserve(height_ * pitch);
    runtime_.team.for_ranges(height_, static_cast<double>(rows()), [&](Range range) {
      for (Index i = range.begin; i < range.end; ++i) {
        for (Index k = 0; k < pitch; ++k) by_row_[i * pitch + k] = k < count_ ? r[k * height_ + i] : 0;
      }
    });
    features_.visit(some, [&](Index p, const Column& a, int) {
      kernels().sparse_dots_by_row(a.values.data(), a.rows, std::ssize(a.values), by_row_.data(), count_,
                                   &out[p * count_]);
    });
  }

  void multiply_dense(std::span<const Index> some, std::span<const double> r, std::span<double> out,
                      double work) {
    const Index width = std::ssize(some);
    const auto multiply = [&](Range columns, Range rows, double* sums) {
      const Index pitch = round_up(std::min(kTileRows, rows.size()), kPackPadding) + kPackPadding / 2;
      const Buffer<double> tile(kTileColumns * pitch);
      for (Index j = columns.begin; j < columns.end; j += kTileColumns) {
        const Index across = std::min(kTileColumns, columns.end - j);
        for (Index i = rows.begin; i < rows.end; i += kTileRows) {
          const Index depth = std::min(kTileRows, rows.end - i);
          features_.copy_block(some.subspan(j, across), {i, i + depth}, tile.data(), pitch);
          kernels().gram64({tile.data(), pitch, across, depth}, {&r[i], height_, count_, depth},
                           sums + j * count_, count_);
        }
      }
    };
    std::ranges::fill(out, 0.0);
    if (width > height_) {
      return runtime_.team.for_ranges(width, work,
                                      [&](Range range) { multiply(range, {0, height_}, out.data()); });
    }
    const int parts = runtime_.team.parts(work);
    runtime_.team.accumulate(
        parts, out, [&](int part, double* sums) { multiply({0, width}, split(height_, parts, part), sums); });
  }

  Matrix& features_;
  Index count_;
  Index height_;
  bool sparse_;
  double inverse_ = 1 / static_cast<double>(count_);
  Buffer<double> by_row_;
};

}  // namespace

void for_outputs(std::span<const Index> columns, Index outputs,
                 FunctionRef<void(Index, std::span<const Index>, std::span<const Index>)> task) {
  std::vector<std::vector<Index>> features(outputs);
  std::vector<std::vector<Index>> places(outputs);
  for (Index k = 0; k < outputs; ++k) {
    features[k].reserve(columns.size() / outputs + 8);
    places[k].reserve(columns.size() / outputs + 8);
  }
  const double inverse = 1 / static_cast<double>(outputs);
  for (Index p = 0; p < std::ssize(columns); ++p) {
    const auto [feature, output] = divided(columns[p], outputs, inverse);
    features[output].push_back(feature);
    places[output].push_back(p);
  }
  for (Index k = 0; k < outputs; ++k) {
    if (!features[k].empty()) task(k, features[k], places[k]);
  }
}

Column in_output(const Column& feature, Index first_row, ColumnBuffer& buffer) {
  const Column listed = buffer.listed(feature);
  if (listed.values.empty()) return listed;
  if (listed.rows != buffer.rows.data()) buffer.rows.assign(listed.rows, listed.rows + listed.values.size());
  for (std::int32_t& row : buffer.rows) row += static_cast<std::int32_t>(first_row);
  return {listed.values, buffer.rows.data()};
}

std::unique_ptr<Matrix> make_outputs(Matrix& features, Index outputs) {
  return std::make_unique<Outputs>(features, outputs);
}

}  // namespace fpa
