// A tall sparse matrix, cut into blocks of rows. A product then finds its rows of the vector in the nearest
// cache, and a column that is nearly full, or holds one value as a dummy does, needs no indices or no values.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "design/storage.hpp"

namespace fpa {
namespace {

// Their part of a vector fills half of the first-level cache.
constexpr Index kBlockRows = 2048;
// A dense entry is read about this many times as fast as a sparse one.
constexpr Index kDenseAdvantage = 4;

struct Packed {
  enum class Kind : std::uint8_t { dense, narrow, uniform, general };

  Kind kind = Kind::general;
  double value = 0;  // of a uniform column
  std::vector<double> values;
  std::vector<float> floats;
  std::vector<std::uint16_t> rows;  // within the block
  std::vector<Index> starts;        // of each block's entries
};

Packed pack_column(const Column& a, Index height) {
  Packed packed;
  const Index count = std::ssize(a.values);
  if (count * kDenseAdvantage >= height && count > 0) {
    packed.kind = Packed::Kind::dense;
    packed.values.resize(height);
    a.expand({0, height}, packed.values.data());
    if (std::ranges::all_of(a.values,
                            [](double v) { return std::abs(v) < 1e38 && static_cast<float>(v) == v; })) {
      packed.kind = Packed::Kind::narrow;
      packed.floats.assign(packed.values.begin(), packed.values.end());
      packed.values = {};
    }
    return packed;
  }
  if (std::ranges::all_of(a.values, [&](double v) { return v == a.values[0]; })) {
    packed.kind = Packed::Kind::uniform;
    packed.value = count > 0 ? a.values[0] : 0;
  } else {
    packed.values.assign(a.values.begin(), a.values.end());
  }
  packed.rows.resize(count);
  for (Index p = 0; p < count; ++p) packed.rows[p] = static_cast<std::uint16_t>(a.rows[p] % kBlockRows);
  for (Index first = 0; first < height + kBlockRows; first += kBlockRows)
    packed.starts.push_back(std::lower_bound(a.rows, a.rows + count, first) - a.rows);
  return packed;
}

class Blocked final : public Storage {
 public:
  Blocked(std::unique_ptr<Storage> sparse, std::shared_ptr<std::vector<Packed>> packed = {})
      : Storage(sparse->runtime(), sparse->rows(), sparse->cols()),
        sparse_(std::move(sparse)),
        packed_(std::move(packed)) {}

  [[nodiscard]] std::unique_ptr<Storage> share(Runtime& runtime) const override {
    return std::make_unique<Blocked>(sparse_->share(runtime), packed_);
  }

  [[nodiscard]] bool sparse() const override { return true; }
  [[nodiscard]] double entries() const override { return sparse_->entries(); }
  [[nodiscard]] Index entries(Index j) const override { return sparse_->entries(j); }
  [[nodiscard]] Column column(Index j, ColumnBuffer& buffer) const override {
    return sparse_->column(j, buffer);
  }

  void copy_block(std::span<const Index> columns, Range range, double* out, Index pitch) const override {
    for (Index k = 0; k < std::ssize(columns); ++k, out += pitch) {
      const Packed& a = (*packed_)[columns[k]];
      if (a.kind == Packed::Kind::narrow) {
        kernels().f32.convert(&a.floats[range.begin], range.size(), out);
      } else if (a.kind == Packed::Kind::dense) {
        std::copy_n(&a.values[range.begin], range.size(), out);
      } else {
        sparse_->copy_block(columns.subspan(k, 1), range, out, pitch);
      }
    }
  }

  ColumnScan scan(std::span<const double> w, std::span<const double> r, bool sums, bool sketch) override {
    ColumnScan scan = sparse_->scan(w, r, sums, sketch);
    if (packed_) return scan;
    packed_ = std::make_shared<std::vector<Packed>>(cols());
    sparse_->visit(all(), [&](Index j, const Column& a, int) { (*packed_)[j] = pack_column(a, rows()); });
    return scan;
  }

  void transpose_times(std::span<const double> r, std::span<double> out) override {
    transpose_times(all(), r, out);
  }

  void transpose_times(std::span<const Index> columns, std::span<const double> r,
                       std::span<double> out) override {
    const double work = Matrix::entries(columns);
    const int parts = runtime_.team.parts(work);
    std::ranges::fill(out, 0.0);
    runtime_.team.accumulate(parts, out, [&](int part, double* sums) {
      const Range own = split(blocks(), parts, part);
      for (Index block = own.begin; block < own.end; ++block) {
        for (std::size_t k = 0; k < columns.size(); ++k)
          sums[k] += dot((*packed_)[columns[k]], block, &r[block * kBlockRows]);
      }
    });
    runtime_.work += work;
  }

  void add_times(std::span<const Index> columns, std::span<const double> d, std::span<double> u) override {
    double work = 0;
    for (std::size_t k = 0; k < columns.size(); ++k)
      work += d[k] != 0 ? static_cast<double>(entries(columns[k])) : 0;
    runtime_.team.for_ranges(blocks(), work, [&](Range own) {
      for (Index block = own.begin; block < own.end; ++block) {
        for (std::size_t k = 0; k < columns.size(); ++k) {
          if (d[k] != 0) add((*packed_)[columns[k]], block, d[k], &u[block * kBlockRows]);
        }
      }
    });
    runtime_.work += work;
  }

 private:
  [[nodiscard]] Index blocks() const { return (rows() + kBlockRows - 1) / kBlockRows; }
  [[nodiscard]] Index height(Index block) const { return std::min(kBlockRows, rows() - block * kBlockRows); }
  [[nodiscard]] std::vector<Index> all() const {
    std::vector<Index> columns(cols());
    std::iota(columns.begin(), columns.end(), 0);
    return columns;
  }

  [[nodiscard]] double dot(const Packed& a, Index block, const double* r) const {
    double sums[4] = {};
    if (a.kind == Packed::Kind::narrow)
      kernels().f32.dots({&a.floats[block * kBlockRows], 0, 1, height(block)}, r, sums);
    if (a.kind == Packed::Kind::dense)
      kernels().f64.dots({&a.values[block * kBlockRows], 0, 1, height(block)}, r, sums);
    if (a.starts.empty()) return sums[0];
    const auto sum_of = [&](const auto& term) {
      Index p = a.starts[block];
      const Index end = a.starts[block + 1];
      for (; p + 4 <= end; p += 4) {
        for (int k = 0; k < 4; ++k) sums[k] += term(p + k);
      }
      for (; p < end; ++p) sums[0] += term(p);
      return (sums[0] + sums[1]) + (sums[2] + sums[3]);
    };
    const std::uint16_t* rows = a.rows.data();
    if (a.kind == Packed::Kind::uniform) return a.value * sum_of([=](Index p) { return r[rows[p]]; });
    return sum_of([=, values = a.values.data()](Index p) { return values[p] * r[rows[p]]; });
  }

  void add(const Packed& a, Index block, double factor, double* u) const {
    if (a.kind == Packed::Kind::narrow)
      return kernels().f32.combine({&a.floats[block * kBlockRows], 0, 1, height(block)}, &factor, u);
    if (a.kind == Packed::Kind::dense)
      return kernels().f64.combine({&a.values[block * kBlockRows], 0, 1, height(block)}, &factor, u);
    const Index end = a.starts[block + 1];
    const std::uint16_t* rows = a.rows.data();
    if (a.kind == Packed::Kind::uniform) {
      const double step = factor * a.value;
      for (Index p = a.starts[block]; p < end; ++p) u[rows[p]] += step;
    } else {
      for (Index p = a.starts[block]; p < end; ++p) u[rows[p]] += factor * a.values[p];
    }
  }

  std::unique_ptr<Storage> sparse_;
  std::shared_ptr<std::vector<Packed>> packed_;  // by column, from the first scan on
};

}  // namespace

std::unique_ptr<Storage> make_blocked(std::unique_ptr<Storage> sparse) {
  // A column must have some entries in each block, or beginning it there costs more than they do.
  constexpr double kLeastBlockEntries = 8;
  const double places = static_cast<double>(sparse->rows()) * static_cast<double>(sparse->cols());
  if (sparse->rows() < 2 * kBlockRows || sparse->entries() * kBlockRows < kLeastBlockEntries * places)
    return sparse;
  return std::make_unique<Blocked>(std::move(sparse));
}

}  // namespace fpa
