#include "design/products.hpp"

#include <algorithm>
#include <numeric>

#include "kernels/kernels.hpp"
#include "runtime/buffer.hpp"
#include "runtime/sum.hpp"

namespace fpa {
namespace {

// A slice of rows should stay in the second-level cache, and be long enough to stream from memory.
constexpr Index kSliceEntries = 48'000;
constexpr Index kShortestSlice = 256;
constexpr Index kLongestSlice = 1024;
// The lower triangle is covered by strips this high, and by panels this wide, which stay in that cache too.
constexpr Index kStripHeight = 4;
constexpr Index kPanelWidth = 96;
// Measured against a pass over A: the work of a product in a dense slice; of one between two entries of a
// sparse row; and of sorting an entry into its row.
constexpr double kDenseProduct = 0.08;
constexpr double kSparseProduct = 2;
constexpr double kSorting = 8;
// Threads sum into matrices of their own, which together may hold this many entries.
constexpr double kMostSums = 3e7;
// About a tenth of a second for a thread. Between rounds, Ctrl-C and the time limit are heard.
constexpr double kRoundWork = 3e8;

double dense_work(double rows, double count, double old) {
  return rows * (count + kDenseProduct * (count - old) * (count + old + kStripHeight) / 2);
}

double sparse_work(double rows, double entries) {
  return rows + kSorting * entries + kSparseProduct * entries * entries / rows / 2;
}

struct Job {
  const Matrix& matrix;
  std::span<const Factor> factors;
  Index old;
  RowSets sets;
  bool single;
  Index count = std::ssize(factors);

  [[nodiscard]] Index area() const { return (count - old) * count; }
};

void read_slice(const Job& job, Range rows, double* block, Index pitch) {
  std::vector<Index> run;
  for (Index k = 0; k < job.count; k += std::max<Index>(std::ssize(run), 1)) {
    const Factor& factor = job.factors[k];
    run.clear();
    for (Index p = k; p < job.count && job.factors[p].column >= 0; ++p) run.push_back(job.factors[p].column);
    if (!run.empty()) job.matrix.copy_block(run, rows, block + k * pitch, pitch);
    if (factor.column == Factor::kOnes) std::fill_n(block + k * pitch, rows.size(), 1.0);
    if (factor.column == Factor::kOwn) factor.own.expand(rows, block + k * pitch);
  }
  for (Index k = 0; k < job.count; ++k) {
    double* a = block + k * pitch;
    const double shift = job.factors[k].shift;
    if (const double* roots = job.factors[k].roots) {
      for_entries({0, rows.size()}, [=](Index i) { a[i] = (a[i] - shift) * roots[rows.begin + i]; });
    } else if (shift != 0) {
      for_entries({0, rows.size()}, [=](Index i) { a[i] -= shift; });
    }
  }
}

template <class Real>
void multiply_slice(const Job& job, const Real* block, Index pitch, Index depth, double* sums) {
  const auto gram = std::get<std::is_same_v<Real, float>>(std::pair(kernels().gram64, kernels().gram32));
  for (Index left = 0; left < job.count && depth > 0; left += kPanelWidth) {
    for (Index k = std::max(job.old, left); k < job.count; k += kStripHeight) {
      const Index end = std::min(k + kStripHeight, job.count);
      const Index across = std::min({round_up(end - left, 3), job.count - left, kPanelWidth});
      gram({block + k * pitch, pitch, end - k, depth}, {block + left * pitch, pitch, across, depth},
           sums + (k - job.old) * job.count + left, job.count);
    }
  }
}

// With several sets, a slice is as many times longer, and is sorted by set.
void add_dense(const Job& job, Range rows, double* sums) {
  const Index each =
      std::clamp(kSliceEntries / job.count / kPackPadding * kPackPadding, kShortestSlice, kLongestSlice);
  const Index slice = std::min(each * job.sets.count, round_up(rows.size(), kPackPadding));
  const Index pitch = slice + kPackPadding / 2;  // spreads the columns over the cache's sets
  const Buffer<double> block(job.count * pitch);
  Buffer<float> narrow;
  std::vector<Index> starts;
  std::vector<std::int32_t> places(job.sets.labels.empty() ? 0 : slice);
  std::vector<double> unsorted;
  for (Index first = rows.begin; first < rows.end; first += slice) {
    const Index depth = std::min(slice, rows.end - first);
    read_slice(job, {first, first + depth}, block.data(), pitch);
    if (job.single) {
      narrow.reserve(job.count * pitch);
      for (Index k = 0; k < job.count; ++k) {
        for_entries({0, depth}, [a = &block[k * pitch], out = &narrow[k * pitch]](Index i) {
          out[i] = static_cast<float>(a[i]);
        });
      }
      multiply_slice(job, narrow.data(), pitch, depth, sums);
      continue;
    }
    if (job.sets.labels.empty()) {
      multiply_slice(job, block.data(), pitch, depth, sums);
      continue;
    }
    const std::int32_t* labels = &job.sets.labels[first];
    starts.assign(job.sets.count + 2, 0);
    for (Index i = 0; i < depth; ++i) ++starts[labels[i] + 2];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    for (Index i = 0; i < depth; ++i) places[starts[labels[i] + 1]++] = static_cast<std::int32_t>(i);
    for (Index k = 0; k < job.count; ++k) {
      double* a = &block[k * pitch];
      unsorted.assign(a, a + depth);
      for (Index i = 0; i < depth; ++i) a[i] = unsorted[places[i]];
    }
    for (Index s = 0; s < job.sets.count; ++s)
      multiply_slice(job, &block[starts[s]], pitch, starts[s + 1] - starts[s], sums + s * job.area());
  }
}

// A slice is sorted into rows, and each row adds the products of its own entries.
void add_sparse(const Job& job, std::span<const Column> columns, Range rows, double* sums) {
  struct Entry {
    double value;
    Index factor;
  };
  constexpr Index kSlice = 2048;
  std::vector<Range> parts(job.count);  // of each column's entries, in the slice
  const auto place_of = [](const Column& a, Index from, Index row) {
    return a.rows ? std::lower_bound(a.rows + from, a.rows + a.values.size(), row) - a.rows : row;
  };
  for (Index k = 0; k < job.count; ++k) parts[k].end = place_of(columns[k], 0, rows.begin);
  std::vector<Index> starts;
  std::vector<Entry> entries;
  for (Index first = rows.begin; first < rows.end; first += kSlice) {
    const Index depth = std::min(kSlice, rows.end - first);
    starts.assign(depth + 2, 0);
    for (Index k = 0; k < job.count; ++k) {
      const Column& a = columns[k];
      parts[k] = {parts[k].end, place_of(a, parts[k].end, first + depth)};
      for (Index p = parts[k].begin; p < parts[k].end; ++p) ++starts[(a.rows ? a.rows[p] : p) - first + 2];
    }
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    entries.resize(starts.back());
    for (Index k = 0; k < job.count; ++k) {
      const Column& a = columns[k];
      const Factor& factor = job.factors[k];
      for (Index p = parts[k].begin; p < parts[k].end; ++p) {
        const Index i = a.rows ? a.rows[p] : p;
        const double value = factor.column == Factor::kOnes ? 1 : a.values[p] - factor.shift;
        entries[starts[i - first + 1]++] = {factor.roots ? value * factor.roots[i] : value, k};
      }
    }
    for (Index i = 0; i < depth; ++i) {
      double* own = sums + (job.sets.labels.empty() ? 0 : job.sets.labels[first + i] * job.area());
      for (Index p = starts[i + 1] - 1; p >= starts[i] && entries[p].factor >= job.old; --p) {
        const double value = entries[p].value;
        if (value == 0) continue;
        double* line = own + (entries[p].factor - job.old) * job.count;
        for (Index q = starts[i]; q <= p; ++q) line[entries[q].factor] += value * entries[q].value;
      }
    }
  }
}

}  // namespace

double gram_work(Index rows, Index count, double entries) {
  return std::min(dense_work(static_cast<double>(rows), static_cast<double>(count), 0),
                  sparse_work(static_cast<double>(rows), entries));
}

std::vector<double> gram_of(const Matrix& matrix, std::span<const Factor> factors, Index old, RowSets sets,
                            Index rows, bool single) {
  Runtime& runtime = matrix.runtime();
  const Job job{matrix, factors, old, sets, single};
  std::vector<double> gram(sets.count * job.area());
  if (gram.empty()) return gram;
  if (rows == 0) rows = matrix.rows();
  const auto height = static_cast<double>(rows);
  double entries = 0;
  for (const Factor& factor : factors) {
    const Index own = factor.column == Factor::kOwn ? std::ssize(factor.own.values) : rows;
    entries += static_cast<double>(factor.shift != 0    ? rows
                                   : factor.column >= 0 ? matrix.entries(factor.column)
                                                        : own);
  }
  const double dense = dense_work(height, static_cast<double>(job.count), static_cast<double>(old));
  const bool sparse = sparse_work(height, entries) < dense;
  const double work = sparse ? sparse_work(height, entries) : dense;

  std::vector<ColumnBuffer> buffers(sparse ? job.count : 0);
  std::vector<Column> columns(buffers.size());
  for (std::size_t k = 0; k < columns.size(); ++k) {
    columns[k] = factors[k].column >= 0 ? matrix.column(factors[k].column, buffers[k]) : factors[k].own;
    if (factors[k].shift != 0) columns[k] = buffers[k].own_dense(columns[k], rows);
  }
  const double affordable = std::max(kMostSums / static_cast<double>(gram.size()), 2.0);
  const auto parts = static_cast<int>(std::min<double>(runtime.team.parts(work / 4), affordable));
  const int rounds = 1 + static_cast<int>(std::min(work / parts / kRoundWork, height / kShortestSlice));
  for (int round = 0; round < rounds; ++round) {
    runtime.team.accumulate(parts, gram, [&](int part, double* sums) {
      const Range own = split(rows, rounds * parts, round * parts + part);
      sparse ? add_sparse(job, columns, own, sums) : add_dense(job, own, sums);
    });
    runtime.work += work / rounds;
    runtime.poll();
  }
  return gram;
}

}  // namespace fpa
