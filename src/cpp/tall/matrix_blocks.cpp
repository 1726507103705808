#include "tall/matrix_blocks.hpp"

#include "design/storage.hpp"
#include "linalg/typical.hpp"
#include "tall/matrix_rows.hpp"

namespace fpa {
namespace {

// An entry of a sparse slot costs about four of a dense one. Columns are made sparse only if that spares this
// share of all, or if they are rare: a pass follows the curvature of sparse slots.
constexpr double kLeastDenseFill = 0.25;
constexpr double kLeastSpared = 0.25;
constexpr double kRareFill = 0.02;
// A block's dense slots should stay in the second-level cache, but each set needs some rows in it.
constexpr Index kBlockValues = 32'768;
constexpr Index kRowsPerSet = 64;
constexpr Index kMostBlockRows = 4096;
constexpr Index kMostSortedSets = 64;
constexpr Index kLongestSortedRow = 63;
// The dense slots of a dense A are read from it again in each pass, unless their copy takes no more than
// this, or this share of A.
constexpr double kSmallDenseCopy = 3e7;
constexpr double kDenseCopyShare = 0.25;
// Least squares seldom takes a second pass.
constexpr double kSmallQuadraticCopy = 8e6;
// Each change among the disjoint slots needs a new factor of the coupled ones, which must cost less than a
// solve with all would.
constexpr double kFactorSpeed = 12;
constexpr Index kFewestDisjoint = 16;
// Between rounds of about this many entries, Ctrl-C is heard.
constexpr double kEntriesPerRound = 5e7;

std::vector<double> mean_calls(const GenotypeView& view) {
  std::vector<double> means(view.cols);
  for (Index j = 0; j < view.cols; ++j)
    means[j] = mean_call(kernels().count_calls(view.calls + j * ((view.rows + 3) / 4), view.rows), view.rows);
  return means;
}

class MatrixBlocks final : public BlockSource {
 public:
  explicit MatrixBlocks(const BlockRequest& request) : request_(request), parts_(request.matrix.parts) {
    rows = request.response.rows;
    if (!request.sets.labels.empty() && request.sets.count <= kMostSortedSets)
      sorted_sets = request.sets.count;
  }

  bool encode(Runtime& runtime) {
    for (MatrixStack::Part& part : parts_) {
      if (!std::visit([&](auto& view) { return make_readable(view); }, part)) return false;
    }
    choose_slots();
    find_centres();
    allocate();
    for (std::size_t k = 0; k < parts_.size(); ++k)
      std::visit([&](const auto& view) { deal_entries(view, block_rows_, views_[k]); }, parts_[k]);
    std::vector<RowEntries> entries(runtime.team.size());
    const Index each = std::max<Index>(
        static_cast<Index>(kEntriesPerRound / stored_ * static_cast<double>(blocks())), runtime.team.size());
    for (Index first = 0; first < blocks(); first += each) {
      runtime.team.for_each(std::min(each, blocks() - first), stored_,
                            [&](Index k, int slot) { encode_block(first + k, entries[slot]); });
      runtime.poll();
    }
    for (ViewSlots& own : views_) own.dealt.clear();
    for (const SparsePart& block : sparse_) sparse_entries += static_cast<double>(block.values.size());
    list_binned();
    if (!request_.grouped) set_disjoint_apart(runtime);
    if (layout.coupled < layout.size()) list_binned();
    layout.set_offsets();
    runtime.work += stored_;
    return true;
  }

  [[nodiscard]] Index blocks() const override { return (rows + block_rows_ - 1) / block_rows_; }

  [[nodiscard]] RowBlock read(Index block, Buffer<double>& scratch) const override {
    const Range range = rows_of(block);
    const auto from = [&](const auto& buffer) { return buffer.size() > 0 ? &buffer[range.begin] : nullptr; };
    if (dense_.size() == 0) {
      scratch.reserve(block_rows_ * layout.dense);
      gather(range, scratch.data());
    }
    const SparsePart& own = sparse_[block];
    return {.first = range.begin,
            .places = from(places_),
            .dense = dense_.size() == 0 ? scratch.data() : &dense_[range.begin * layout.dense],
            .sparse = {range.size(), &starts_[range.begin + block], own.slots.data(), own.values.data()},
            .b = from(b_),
            .offset = from(offset_),
            .w = from(w_),
            .sets = from(sets_)};
  }

 private:
  struct SparsePart {
    std::vector<std::int32_t> slots;
    std::vector<double> values;
  };

  [[nodiscard]] Range rows_of(Index block) const {
    return {block * block_rows_, std::min((block + 1) * block_rows_, rows)};
  }

  template <class View>
  bool make_readable(const View& view) {
    stored_ += static_cast<double>(view.rows * view.cols);
    if constexpr (requires { *view.values; })
      dense_bytes_ += static_cast<double>(view.rows * view.cols * sizeof(*view.values));
    return true;
  }

  bool make_readable(BinnedView& view) {
    check_bins(view);
    stored_ += static_cast<double>(view.rows * std::ssize(view.terms));
    return true;
  }

  void list_binned() {
    layout.binned.clear();
    layout.is_binned.assign(layout.size(), false);
    for (std::size_t k = 0; k < parts_.size(); ++k) {
      const auto* view = std::get_if<BinnedView>(&parts_[k]);
      for (BinnedTerm& term : view ? terms_of(*view) : std::vector<BinnedTerm>()) {
        const Index first = views_[k].slots[term.columns.begin];
        term.columns = {first, first + term.columns.size()};
        std::fill_n(layout.is_binned.begin() + first, term.columns.size(), true);
        layout.binned.push_back(std::move(term));
      }
    }
  }

  // Checks the indices, and puts a sorted copy in the place of a CSC matrix that is not sorted.
  template <class Value, class Int>
  bool make_readable(SparseView<Value, Int>& view) {
    const Index count = view.starts.back();
    const Index limit = view.order == Order::row_major ? view.cols : view.rows;
    stored_ += static_cast<double>(count);
    all_dense_ = false;
    const Int* indices = view.indices.data();
    if (sum_over({0, count}, [=](Index p) { return indices[p] < 0 || indices[p] >= limit ? 1.0 : 0.0; }) > 0)
      return false;
    bool sorted = true;
    for (Index j = 0; j < view.cols && view.order == Order::column_major; ++j)
      sorted &= std::is_sorted(indices + view.starts[j], indices + view.starts[j + 1]);
    if (sorted) return true;
    std::vector<Index> order(count);
    std::iota(order.begin(), order.end(), 0);
    for (Index j = 0; j < view.cols; ++j) {
      std::ranges::stable_sort(&order[view.starts[j]], order.data() + view.starts[j + 1], {},
                               [&](Index p) { return indices[p]; });
    }
    const auto copy = std::make_shared<std::pair<std::vector<Value>, std::vector<Int>>>();
    for (const Index p : order) {
      copy->first.push_back(view.values[p]);
      copy->second.push_back(indices[p]);
    }
    view.values = copy->first;
    view.indices = copy->second;
    copies_.push_back(copy);
    return true;
  }

  void choose_slots() {
    std::vector<double> fill;
    for (const MatrixStack::Part& part : parts_) {
      std::visit(
          [&](const auto& view) {
            fill.resize(fill.size() + view.cols);
            estimate_fill(view, fill.data() + fill.size() - view.cols);
          },
          part);
    }
    const Index columns = std::ssize(fill);
    double spared = 0;
    for (const double share : fill) spared += std::max(1 - share / kLeastDenseFill, 0.0);
    const double least =
        all_dense_ && spared < kLeastSpared * static_cast<double>(columns) ? kRareFill : kLeastDenseFill;
    layout.head = request_.quadratic ? 2 : 1;
    layout.dense = layout.head + std::ranges::count_if(fill, [&](double share) { return share >= least; });
    layout.coupled = layout.head + columns;
    layout.centres.resize(layout.coupled);
    layout.slots.resize(columns);
    Index next_dense = layout.head;
    Index next_sparse = layout.dense;
    Index first = 0;
    for (const MatrixStack::Part& part : parts_) {
      const Index width = std::visit([](const auto& view) { return view.cols; }, part);
      ViewSlots& own = views_.emplace_back(
          ViewSlots{std::span(layout.slots).subspan(first, width), layout.dense, next_dense});
      for (Index j = 0; j < width; ++j) {
        const bool dense = fill[first + j] >= least;
        layout.slots[first + j] = dense ? next_dense++ : next_sparse++;
        (dense ? own.dense_columns : own.sparse_columns).push_back(j);
      }
      if (const auto* calls = std::get_if<GenotypeView>(&part)) own.means = mean_calls(*calls);
      first += width;
    }
  }

  void gather_columns(const DenseTarget& target) const {
    for (std::size_t k = 0; k < parts_.size(); ++k)
      std::visit([&](const auto& view) { gather_dense(view, views_[k], target); }, parts_[k]);
  }

  void gather(Range range, double* out) const {
    gather_columns({range.begin,
                    {&places_[range.begin], static_cast<std::size_t>(range.size())},
                    layout.centres.data(),
                    out});
    for (Index i = range.begin; i < range.end; ++i, out += layout.dense) {
      out[Layout::kOnes] = 1;
      if (request_.quadratic) out[Layout::kResponse] = b_[i];
    }
  }

  void find_centres() {
    if (!request_.response.absorbs_constants()) return;
    const std::vector<Index> sample = sample_rows(rows, request_.weights);
    std::vector<double> values(sample.size() * layout.dense);
    std::vector<Index> places(sample.size());
    constexpr std::uint16_t kFirst = 0;
    for (Index p = 0; p < std::ssize(sample); ++p) {
      gather_columns({sample[p], {&kFirst, 1}, layout.centres.data(), &values[p * layout.dense]});
      places[p] = p;
    }
    for (Index slot = layout.head; slot < layout.dense; ++slot)
      layout.centres[slot] = typical(places, [&](Index p) { return values[p * layout.dense + slot]; });
  }

  void allocate() {
    const Index for_sets = kRowsPerSet * std::clamp<Index>(sorted_sets, 2, 16);
    block_rows_ =
        std::min(round_up(std::max(kBlockValues / layout.dense, for_sets), kRowsPerSet), kMostBlockRows);
    const auto bytes = static_cast<double>(rows * layout.dense * sizeof(double));
    const bool read_once =
        request_.quadratic && (layout.dense == layout.size() || bytes > kSmallQuadraticCopy);
    if (!all_dense_ || (!read_once && bytes <= std::max(kSmallDenseCopy, kDenseCopyShare * dense_bytes_)))
      dense_.reserve(rows * layout.dense);
    places_.reserve(rows);
    starts_.reserve(rows + blocks());
    b_.reserve(rows);
    offset_.reserve(std::ssize(request_.response.offset));
    w_.reserve(std::ssize(request_.weights));
    sets_.reserve(std::ssize(request_.sets.labels));
    sparse_.resize(blocks());
  }

  // By set, and then by length, which makes the loops over a row predictable.
  void sort_rows(Range range, std::span<const std::int32_t> lengths) {
    const Index longest = std::min<Index>(std::ranges::max(lengths), kLongestSortedRow);
    const auto key = [&](Index i) {
      return (sorted_sets > 0 ? request_.sets.labels[range.begin + i] : 0) * (longest + 1) +
             std::min<Index>(lengths[i], longest);
    };
    std::vector<std::int32_t> next(std::max<Index>(sorted_sets, 1) * (longest + 1) + 1);
    for (Index i = 0; i < range.size(); ++i) ++next[key(i) + 1];
    std::partial_sum(next.begin(), next.end(), next.begin());
    for (Index i = 0; i < range.size(); ++i)
      places_[range.begin + next[key(i)]++] = static_cast<std::uint16_t>(i);
  }

  // An entry that repeats a slot is added to the first, and stays as a zero.
  static void sort_slots(SparsePart& part, Range row) {
    for (Index p = row.begin + 1; p < row.end; ++p) {
      Index q = p;
      for (; q > row.begin && part.slots[q - 1] >= part.slots[q]; --q) {
        if (part.slots[q - 1] == part.slots[q]) {
          part.values[q - 1] += std::exchange(part.values[q], 0);
        } else {
          std::swap(part.slots[q - 1], part.slots[q]);
          std::swap(part.values[q - 1], part.values[q]);
        }
      }
    }
  }

  void encode_block(Index block, RowEntries& entries) {
    const Range range = rows_of(block);
    entries.count = 0;
    for (std::size_t k = 0; k < parts_.size() && layout.dense < layout.size(); ++k)
      std::visit([&](const auto& view) { collect_entries(view, views_[k], range, entries); }, parts_[k]);
    const auto found = std::span(entries.room).first(entries.count);
    std::vector<std::int32_t> next(range.size());  // by row: its length, and then where its next entry goes
    for (const RowEntry& entry : found) ++next[entry.row];
    sort_rows(range, next);
    const std::uint16_t* places = &places_[range.begin];
    std::int32_t* starts = &starts_[range.begin + block];
    starts[0] = 0;
    for (Index p = 0; p < range.size(); ++p)
      starts[p + 1] = starts[p] + std::exchange(next[places[p]], starts[p]);
    SparsePart& own = sparse_[block];
    own.slots.resize(found.size());
    own.values.resize(found.size());
    for (const RowEntry& entry : found) {
      own.slots[next[entry.row]] = entry.slot;
      own.values[next[entry.row]++] = entry.value;
    }
    for (Index p = 0; p < range.size() && !all_dense_; ++p) sort_slots(own, {starts[p], starts[p + 1]});

    const auto permute = [&](const auto& by_row, auto& out) {
      for (Index p = 0; p < range.size() && !by_row.empty(); ++p)
        out[range.begin + p] = by_row[range.begin + places[p]];
    };
    permute(request_.response.b, b_);
    permute(request_.response.offset, offset_);
    permute(request_.weights, w_);
    permute(request_.sets.labels, sets_);
    if (dense_.size() > 0) gather(range, &dense_[range.begin * layout.dense]);
  }

  template <class Visit>
  void for_sparse_rows(Runtime& runtime, const Visit& visit) {
    runtime.team.for_each(blocks(), sparse_entries, [&](Index block, int slot) {
      const std::int32_t* starts = &starts_[rows_of(block).begin + block];
      for (Index p = 0; p < rows_of(block).size(); ++p)
        visit(sparse_[block], Range{starts[p], starts[p + 1]}, slot);
    });
  }

  // The longest run of sparse slots of which no row has two.
  Range longest_disjoint_run(Runtime& runtime) {
    const auto size = static_cast<std::int32_t>(layout.size());
    // By slot: the least one that follows it in some row.
    std::vector<std::vector<std::int32_t>> followers(runtime.team.size(), std::vector(size, size));
    for_sparse_rows(runtime, [&](const SparsePart& part, Range row, int slot) {
      for (Index p = row.begin + 1; p < row.end; ++p) {
        std::int32_t& least = followers[slot][part.slots[p - 1]];
        if (part.slots[p] < least && part.slots[p] > part.slots[p - 1]) least = part.slots[p];
      }
    });
    Range longest;
    for (Index begin = size - 1, end = size; begin >= layout.dense; --begin) {
      for (const auto& own : followers) end = std::min<Index>(end, own[begin]);
      if (layout.is_binned[begin]) end = begin;
      if (end - begin > longest.size()) longest = {begin, end};
    }
    return longest;
  }

  void set_disjoint_apart(Runtime& runtime) {
    const Index least = std::max(kFewestDisjoint, layout.size() / 2);
    if (layout.size() - layout.dense < least) return;
    const Range run = longest_disjoint_run(runtime);
    const Index coupled = layout.size() - run.size();
    if (run.size() < least || std::pow(coupled, 3) > kFactorSpeed * std::pow(run.size(), 2)) return;
    layout.coupled = coupled;
    if (run.end == layout.size()) return;
    const auto moved = [&](Index slot) {
      return slot < run.begin ? slot : slot < run.end ? slot - run.begin + coupled : slot - run.size();
    };
    for (Index& slot : layout.slots) slot = moved(slot);
    for_sparse_rows(runtime, [&](SparsePart& part, Range row, int) {
      for (Index p = row.begin; p < row.end; ++p)
        part.slots[p] = static_cast<std::int32_t>(moved(part.slots[p]));
      sort_slots(part, row);
    });
  }

  BlockRequest request_;
  std::vector<MatrixStack::Part> parts_;
  std::vector<std::shared_ptr<void>> copies_;
  std::vector<ViewSlots> views_;
  bool all_dense_ = true;
  double stored_ = 1;  // entries
  double dense_bytes_ = 0;
  Index block_rows_ = 0;

  // Each block's rows are in its own order.
  Buffer<std::uint16_t> places_;
  Buffer<double> dense_;  // or empty
  Buffer<std::int32_t> starts_;
  std::vector<SparsePart> sparse_;
  Buffer<double> b_;
  Buffer<double> offset_;
  Buffer<double> w_;
  Buffer<std::int32_t> sets_;
};

}  // namespace

std::unique_ptr<BlockSource> make_matrix_blocks(const BlockRequest& request, Runtime& runtime) {
  auto blocks = std::make_unique<MatrixBlocks>(request);
  return blocks->encode(runtime) ? std::move(blocks) : nullptr;
}

}  // namespace fpa
