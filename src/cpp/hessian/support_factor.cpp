#include "hessian/support_factor.hpp"

#include <algorithm>

#include "kernels/kernels.hpp"

namespace fpa {
namespace {

// Each diagonal entry grows by this share, so that dependent columns can be factored. A step then goes far
// along their null direction, until one of them reaches zero.
constexpr double kSupportRidge = 1e-10;
// The two forms cost the same to factor at one column to an entry of an image, and to solve with at 2.4.
constexpr double kColumnsForRows = 1.5;
constexpr Index kImageAlignment = 8;
// Products are formed for so many lines at a time.
constexpr Index kProductStrip = 24;
// Against an entry of a pass over A: a multiply-add of those products, and an entry of an image.
constexpr double kStripWork = 0.3;
constexpr double kImageWork = 12;

}  // namespace

bool SupportFactor::goes_by_rows(Index count) const {
  return model_.penalty.curbed() &&
         static_cast<double>(count) > kColumnsForRows * static_cast<double>(root_.length());
}

double SupportFactor::work_to_renew(Index count) const {
  const auto entries = static_cast<double>(count * root_.length());
  const Index order = goes_by_rows(count) ? root_.length() : count;
  return entries * (kImageWork + kStripWork * static_cast<double>(order) / 2) +
         Cholesky::work_to_append(0, order);
}

double SupportFactor::work_to_solve(bool by_rows, Index count) const {
  return static_cast<double>(by_rows ? (2 * count + root_.length()) * root_.length() : count * count);
}

double SupportFactor::idle_share(Index count) const {
  return std::max(1 - (work_to_solve(count) + 1) / (work_to_solve(by_rows_, places() - 1) + 1), 0.0);
}

// Returns their scaled entries of E.
std::vector<double> SupportFactor::add_images(std::span<const Index> columns, double c) {
  const Index old = std::ssize(scales_);
  if (const Index size = (old + std::ssize(columns)) * pitch_; size > images_.size()) {
    Buffer<double> larger(size + size / 2);
    std::copy_n(images_.data(), old * pitch_, larger.data());
    images_ = std::move(larger);
  }
  const Matrix& matrix = model_.matrix();
  dense_.resize(matrix.rows());
  const Range entries{0, root_.length()};
  std::vector<double> diagonal;
  diagonal.reserve(columns.size());
  for (const Index j : columns) {
    matrix.column(j, column_).expand({0, matrix.rows()}, dense_.data());
    double* b = image(std::ssize(scales_));
    means_.push_back(root_.apply(dense_.data(), b));
    std::fill(b + entries.end, b + pitch_, 0.0);
    const double square = sum_over(entries, [b](Index i) { return b[i] * b[i]; });
    const double own =
        model_.penalty.block(j, c).convexity() + kSupportRidge * std::max(square, model_.lipschitz(j));
    const double scale = scales_.emplace_back(1 / std::sqrt(by_rows_ ? own : own + square));
    for_entries(entries, [b, scale](Index i) { b[i] *= scale; });
    diagonal.push_back(own * scale * scale);
  }
  model_.runtime.work += kImageWork * static_cast<double>(std::ssize(columns) * entries.end);
  return diagonal;
}

// The factor becomes that of the products of `count` lines with each other. It has the first of them already,
// and the others get a term on the diagonal.
void SupportFactor::factor_products(const double* lines, Index pitch, Index length, Index count,
                                    std::span<const double> diagonal) {
  const Index added = std::ssize(diagonal);
  const Index old = count - added;
  std::vector<double> products(count * added);
  for (Index first = 0; first < added; first += kProductStrip) {
    const Index width = std::min(kProductStrip, added - first);
    const Index height = old + first + width;
    kernels().gram64({lines, pitch, height, length}, {lines + (old + first) * pitch, pitch, width, length},
                     &products[first], added);
    model_.runtime.work += kStripWork * static_cast<double>(height * width * length);
  }
  const double least = *std::ranges::min_element(diagonal) / 4;
  factor_.append(added, least, [&](Index i, Range columns, double* out) {
    std::copy_n(&products[i * added + columns.begin - old], columns.size(), out);
    if (columns.begin == i) out[0] += diagonal[i - old];
  });
}

void SupportFactor::renew(const Point& point, std::span<const Index> columns, double c) {
  root_.take(point);
  const Index count = std::ssize(columns);
  const Index length = root_.length();
  by_rows_ = length > 0 && goes_by_rows(count);
  pitch_ = round_up(length + 1, kImageAlignment);
  scales_.clear();
  means_.clear();
  factor_.clear();
  if (!by_rows_) return append(columns, c);
  add_images(columns, c);
  const Index pitch = round_up(count, kImageAlignment);
  const Buffer<double> rows(length * pitch);
  for (Index first = 0; first < pitch; first += kImageAlignment) {
    for (Index i = 0; i < length; ++i) {
      for (Index k = first; k < first + kImageAlignment; ++k)
        rows[i * pitch + k] = k < count ? image(k)[i] : 0;
    }
  }
  factor_products(rows.data(), pitch, pitch, length, std::vector<double>(length, 1));
}

void SupportFactor::append(std::span<const Index> columns, double c) {
  if (columns.empty()) return;
  const std::vector<double> diagonal = add_images(columns, c);
  const Index count = std::ssize(scales_);
  if (!by_rows_) return factor_products(images_.data(), pitch_, pitch_, count, diagonal);
  for (Index k = count - std::ssize(columns); k < count; ++k) {
    scratch_.assign(image(k), image(k) + root_.length());
    factor_.add_square(scratch_);
  }
}

void SupportFactor::remove(Index place) {
  const Index k = place - 1;
  scales_[k] = 0;
  if (!by_rows_) return factor_.remove(k);
  factor_.subtract_square({image(k), static_cast<std::size_t>(root_.length())}, 1);
}

void SupportFactor::solve(std::span<double> v) {
  const Range all{0, std::ssize(scales_)};
  const double slope = v[kInterceptPlace];
  double* z = v.data() + 1;
  const double* scales = scales_.data();
  const double* means = means_.data();
  for_entries(all, [=](Index k) { z[k] = (z[k] - means[k] * slope) * scales[k]; });
  if (by_rows_) {
    const Index length = root_.length();
    const Lines<double> images{images_.data(), pitch_, all.end, round_up(length, kImageAlignment)};
    scratch_.assign(pitch_ + all.end, 0.0);
    double* products = scratch_.data() + pitch_;
    kernels().f64.combine(images, z, scratch_.data());
    factor_.solve(std::span(scratch_).first(length));
    kernels().f64.dots(images, scratch_.data(), products);
    for_entries(all, [=](Index k) { z[k] -= products[k]; });
    model_.runtime.work += static_cast<double>(2 * all.end * length);
  } else {
    factor_.solve(v.subspan(1));
  }
  const double offset = sum_over(all, [=](Index k) { return means[k] * (z[k] *= scales[k]); });
  const double curvature = root_.intercept_curvature();
  v[kInterceptPlace] = curvature > 0 ? slope / curvature - offset : 0;
}

}  // namespace fpa
