#include "design/binned.hpp"

#include <algorithm>
#include <numeric>

#include "design/storage.hpp"
#include "fpa/model.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

// A row's entry in a term has about the work of so many dense ones.
constexpr double kCellWork = 6;

std::span<const std::int32_t> parents_of(const BinnedView& view, Index axis) {
  static constexpr std::int32_t kOnlyBin = -1;
  return axis < 0 ? std::span(&kOnlyBin, 1) : view.axes[axis].parents;
}

// By bin, from -1 on: 1 for `root` and for those that descend from it.
std::vector<double> descendants_of(std::span<const std::int32_t> parents, Index root) {
  std::vector<double> marks(parents.size() + 1);
  marks[root + 1] = 1;
  for (Index bin = root + 1; bin < std::ssize(parents); ++bin) marks[bin + 1] = marks[parents[bin] + 1];
  return marks;
}

class Binned final : public Storage {
 public:
  using Terms = std::shared_ptr<const std::vector<BinnedTerm>>;

  Binned(const BinnedView& view, Runtime& runtime, Terms terms)
      : Storage(runtime, view.rows, view.cols), view_(view), terms_(std::move(terms)) {}

  [[nodiscard]] std::unique_ptr<Storage> share(Runtime& runtime) const override {
    return std::make_unique<Binned>(view_, runtime, terms_);
  }

  using Matrix::entries;
  [[nodiscard]] bool sparse() const override { return false; }
  [[nodiscard]] double entries() const override { return static_cast<double>(rows() * cols()); }
  [[nodiscard]] Index entries(Index /*j*/) const override { return rows(); }
  [[nodiscard]] double estimate_work() const override { return work_of(std::ssize(*terms_)); }

  ColumnScan scan(std::span<const double> w, std::span<const double> r, bool sums, bool /*sketch*/) override {
    ColumnScan scan = blank_scan(cols(), false);
    const std::vector<double> ones(w.empty() ? rows() : 0, 1.0);
    transpose_times(w.empty() ? std::span(ones) : w, scan.squares);
    transpose_times(r, scan.dots);
    if (sums) scan.sums = scan.squares;
    require_finite(scan);
    return scan;
  }

  void transpose_times(std::span<const double> r, std::span<double> out) override {
    std::vector<Index> all(terms_->size());
    std::iota(all.begin(), all.end(), 0);
    sum_terms(all, r, out);
  }

  void transpose_times(std::span<const Index> columns, std::span<const double> r,
                       std::span<double> out) override {
    std::vector<double> all(cols());
    sum_terms(owners_of(columns), r, all);
    for (std::size_t k = 0; k < columns.size(); ++k) out[k] = all[columns[k]];
  }

  void add_times(std::span<const Index> columns, std::span<const double> d, std::span<double> u) override {
    std::vector<double> cells(cols());
    std::vector<Index> moved;
    for (std::size_t k = 0; k < columns.size(); ++k) {
      cells[columns[k]] += d[k];
      if (d[k] != 0) moved.push_back(columns[k]);
    }
    const std::vector<Index> owners = owners_of(moved);
    for (const Index t : owners) (*terms_)[t].hand_down(&cells[(*terms_)[t].columns.begin]);
    runtime_.team.for_ranges(rows(), work_of(std::ssize(owners)), [&](Range range) {
      for (const Index t : owners) {
        const double* own = &cells[(*terms_)[t].columns.begin];
        visit_cells(view_, view_.terms[t], range, [&](Index i, Index cell) { u[i] += own[cell]; });
      }
    });
    runtime_.work += work_of(std::ssize(owners));
  }

  [[nodiscard]] Column column(Index j, ColumnBuffer& buffer) const override {
    buffer.values.resize(rows());
    copy_block({&j, 1}, {0, rows()}, buffer.values.data(), 0);
    return {buffer.values};
  }

  void copy_block(std::span<const Index> columns, Range range, double* out, Index pitch) const override {
    for (const Index j : columns) {
      const Index t = owner_of(j);
      const auto [first, second] = view_.terms[t];
      const Index cell = j - (*terms_)[t].columns.begin;
      const Index across = std::ssize(parents_of(view_, second));
      std::vector<double> marks = descendants_of(parents_of(view_, first), cell / across);
      const std::int16_t* bins = view_.axes[first].bins + range.begin;
      for (Index i = 0; i < range.size(); ++i) out[i] = marks[bins[i] + 1];
      if (second >= 0) {
        marks = descendants_of(parents_of(view_, second), cell % across);
        bins = view_.axes[second].bins + range.begin;
        for (Index i = 0; i < range.size(); ++i) out[i] *= marks[bins[i] + 1];
      }
      out += pitch;
    }
  }

 private:
  [[nodiscard]] double work_of(Index terms) const { return kCellWork * static_cast<double>(terms * rows()); }

  [[nodiscard]] Index owner_of(Index j) const {
    return std::ranges::upper_bound(*terms_, j, {}, [](const BinnedTerm& term) { return term.columns.end; }) -
           terms_->begin();
  }

  [[nodiscard]] std::vector<Index> owners_of(std::span<const Index> columns) const {
    std::vector<bool> owns(terms_->size());
    for (const Index j : columns) owns[owner_of(j)] = true;
    std::vector<Index> owners;
    for (Index t = 0; t < std::ssize(owns); ++t) {
      if (owns[t]) owners.push_back(t);
    }
    return owners;
  }

  void sum_terms(std::span<const Index> some, std::span<const double> r, std::span<double> out) {
    runtime_.team.for_each(std::ssize(some), work_of(std::ssize(some)), [&](Index k, int) {
      const BinnedTerm& term = (*terms_)[some[k]];
      double* own = out.data() + term.columns.begin;
      std::fill_n(own, term.columns.size(), 0.0);
      visit_cells(view_, view_.terms[some[k]], {0, rows()}, [&](Index i, Index cell) { own[cell] += r[i]; });
      term.sum_up(own);
    });
    runtime_.work += work_of(std::ssize(some));
  }

  BinnedView view_;
  Terms terms_;
};

}  // namespace

void BinnedTerm::sum_up(double* values, Index width) const {
  if (width == 1) {
    for (const auto [child, parent] : links) values[parent] += values[child];
    return;
  }
  for (const auto [child, parent] : links) {
    for (Index k = 0; k < width; ++k) values[parent * width + k] += values[child * width + k];
  }
}

void BinnedTerm::hand_down(double* values, Index width) const {
  for (auto link = links.rbegin(); link != links.rend(); ++link) {
    for (Index k = 0; k < width; ++k) values[link->child * width + k] += values[link->parent * width + k];
  }
}

// In a pair, links that follow each other are independent, so that their additions overlap.
std::vector<BinnedTerm> terms_of(const BinnedView& view) {
  std::vector<BinnedTerm> terms;
  for (const auto [first, second] : view.terms) {
    const std::span<const std::int32_t> down = parents_of(view, first);
    const std::span<const std::int32_t> across = parents_of(view, second);
    const auto height = static_cast<std::int32_t>(down.size());
    const auto width = static_cast<std::int32_t>(across.size());
    const Index begin = terms.empty() ? 0 : terms.back().columns.end;
    BinnedTerm& term = terms.emplace_back(BinnedTerm{{begin, begin + Index{height} * width}, {}});
    for (std::int32_t a = height - 1; a >= 0; --a) {
      for (std::int32_t b = 0; b < width && down[a] >= 0; ++b)
        term.links.push_back({a * width + b, down[a] * width + b});
    }
    for (std::int32_t b = width - 1; b >= 0; --b) {
      for (std::int32_t a = 0; a < height && across[b] >= 0; ++a)
        term.links.push_back({a * width + b, a * width + across[b]});
    }
  }
  return terms;
}

void check_terms(const BinnedView& view) {
  for (const auto& [bins, parents] : view.axes) {
    require(bins != nullptr, Argument{"A"}, " has an axis with no bins");
    require(!parents.empty() && std::ssize(parents) <= std::numeric_limits<std::int16_t>::max(),
            Argument{"A"}, " has an axis of ", parents.size(), " bins; it may have from 1 to 32767");
    for (Index bin = 0; bin < std::ssize(parents); ++bin) {
      require(parents[bin] >= -1 && parents[bin] < bin, Argument{"A"}, "'s bin ", bin, " has the parent ",
              parents[bin], "; it must be an earlier bin, or -1");
    }
  }
  Index columns = 0;
  for (const auto [first, second] : view.terms) {
    require(first >= 0 && second >= -1 && std::max(first, second) < std::ssize(view.axes), Argument{"A"},
            " has a term on the axes ", first, " and ", second, ", but only ", view.axes.size(), " axes");
    columns += std::ssize(parents_of(view, first)) * std::ssize(parents_of(view, second));
  }
  require(columns == view.cols, Argument{"A"}, " has ", view.cols, " columns, but its terms have ", columns);
}

void check_bins(const BinnedView& view) {
  for (const auto& [bins, parents] : view.axes) {
    std::int16_t least = 0;
    std::int16_t most = 0;
    for (Index i = 0; i < view.rows; ++i) {
      least = std::min(least, bins[i]);
      most = std::max(most, bins[i]);
    }
    require(least >= -1 && most < std::ssize(parents), Argument{"A"}, " has a row in the bin ",
            Index{least < -1 ? least : most}, " of an axis of ", parents.size(), " bins");
  }
}

std::unique_ptr<Storage> make_binned(const BinnedView& view, Runtime& runtime) {
  check_bins(view);
  return std::make_unique<Binned>(view, runtime,
                                  std::make_shared<const std::vector<BinnedTerm>>(terms_of(view)));
}

std::vector<double> cell_sums(const BinnedView& A, std::span<const double> values,
                              std::span<const Index> sets, Index n_sets, const Options& options) {
  checked_shape(A);
  check_bins(A);
  const Index width = std::ssize(values) / A.rows;
  require(std::ssize(values) == width * A.rows && std::ssize(sets) == A.rows, Argument{"A"}, " has ", A.rows,
          " rows, but there are ", values.size(), " values and ", sets.size(), " labels");
  require(std::ranges::all_of(sets, [&](Index set) { return set >= 0 && set < n_sets; }), Argument{"sets"},
          " must be from 0 to ", n_sets - 1);
  const std::vector<BinnedTerm> terms = terms_of(A);
  std::vector<double> sums(A.cols * n_sets * width);
  const double work = kCellWork * static_cast<double>(std::ssize(terms) * std::ssize(values));
  Runtime::run(options, work, [&](Runtime& runtime) {
    // The values of so many rows stay in the cache for all terms.
    constexpr Index kRowsAtOnce = 8192;
    for (Index first = 0; first < A.rows; first += kRowsAtOnce) {
      const Range rows{first, std::min(first + kRowsAtOnce, A.rows)};
      const double share = static_cast<double>(rows.size()) / static_cast<double>(A.rows);
      runtime.team.for_each(std::ssize(terms), share * work, [&](Index t, int) {
        double* own = sums.data() + terms[t].columns.begin * n_sets * width;
        visit_cells(A, A.terms[t], rows, [&](Index i, Index cell) {
          double* out = own + (cell * n_sets + sets[i]) * width;
          for (Index k = 0; k < width; ++k) out[k] += values[i * width + k];
        });
      });
      runtime.poll();
    }
  });
  return sums;
}

}  // namespace fpa
