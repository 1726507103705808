#include "methods/paper/linear_block.hpp"

#include "methods/paper/norms.hpp"

namespace fpa {
namespace {

// Forming the Hessian takes a product per column, and a subproblem takes some tens. So one that must be
// formed anew at each iteration pays only up to this size.
constexpr Index kLargestFreshHessian = 32;

}  // namespace

void LinearBlock::open(Index block, double total_curvature, std::vector<double>& hessian) {
  block_ = block;
  total_curvature_ = total_curvature;
  hessian_ = &hessian;
  columns_.clear();
}

void LinearBlock::load() {
  const Penalty& penalty = model_.penalty;
  const Matrix& matrix = model_.matrix();
  const Index size = penalty.start(block_ + 1) - penalty.start(block_);
  if (std::ssize(buffers_) < size) buffers_.resize(size);
  for (auto* scratch : {&u_, &slope_, &curvature_}) scratch->resize(matrix.rows());
  means_.assign(size, 0);
  rows_.clear();
  entries_ = 0;
  bool dense = false;
  for (Index k = 0; k < size; ++k) {
    const Index j = penalty.column(penalty.start(block_) + k);
    const Column& column = columns_.emplace_back(matrix.column(j, buffers_[k]));
    entries_ += static_cast<double>(column.values.size());
    if (column.rows) rows_.insert(rows_.end(), column.rows, column.rows + column.values.size());
    dense = dense || (!column.rows && !column.values.empty());
    if (!quadratic_) {
      means_[k] = matrix.sparse() ? 0 : model_.mean(j);
    } else if (model_.fit_intercept && total_curvature_ > 0) {
      means_[k] = column.dot(point_.curvature.data()) / total_curvature_;
    }
  }

  runs_.clear();
  if (dense) return runs_.push_back({0, matrix.rows()});
  if (size > 1) std::ranges::sort(rows_);
  for (const Index row : rows_) {
    if (runs_.empty() || runs_.back().end < row) runs_.push_back({row, row});
    runs_.back().end = row + 1;
  }
}

// out = (A_i - 1 means')' (the change in the loss's slope when u moves by (A_i - 1 means') d).
void LinearBlock::multiply(std::span<const double> d, std::span<double> out) {
  // The quadratic's means are weighted by its curvature, so centring one of the two factors is enough.
  const double shift = inner(means_, d);
  for (const Range run : runs_) {
    for (Index r = run.begin; r < run.end; ++r) u_[r] = quadratic_ ? 0 : point_.u[r] - shift;
  }
  for (std::size_t k = 0; k < d.size(); ++k) {
    if (d[k] != 0) columns_[k].add_to(d[k], u_.data());
  }
  double total = 0;
  for (const Range run : runs_) {
    if (!quadratic_) model_.loss.evaluate(run, u_.data(), slope_.data(), curvature_.data());
    for (Index r = run.begin; r < run.end; ++r) {
      slope_[r] = quadratic_ ? point_.curvature[r] * u_[r] : slope_[r] - point_.slope[r];
      total += slope_[r];
    }
  }
  for (std::size_t k = 0; k < d.size(); ++k) out[k] = columns_[k].dot(slope_.data()) - means_[k] * total;
  work += 2 * entries_;
}

void LinearBlock::bend(std::span<const double> d, std::span<double> out) {
  const Index size = std::ssize(d);
  std::vector<double>& hessian = *hessian_;
  if (hessian.empty()) {
    if (columns_.empty()) load();
    const bool pays = quadratic_ && static_cast<double>(size * size) <= entries_ &&
                      (model_.loss.quadratic() || size <= kLargestFreshHessian);
    if (!pays) return multiply(d, out);
    hessian.resize(size * size);
    for (Index k = 0; k < size; ++k) {
      unit_.assign(size, 0);
      unit_[k] = 1;
      multiply(unit_, std::span(hessian).subspan(k * size, size));
    }
  }
  for (Index k = 0; k < size; ++k) out[k] = inner(d, std::span(hessian).subspan(k * size, size));
  work += static_cast<double>(size * size);
}

}  // namespace fpa
