// A row's Hessian in u is the sum over the pairs of classes of w p_k p_l (e_k - e_l)(e_k - e_l)'. So a pass
// sums one triangle of the source's slots for each pair: half the work of the whole matrix, and nothing
// cancels.
#include "tall/multinomial_pass.hpp"

#include "loss/softmax_lanes.hpp"
#include "runtime/sum.hpp"
#include "tall/tile.hpp"

namespace fpa {
namespace {

static_assert(kSlabRows == kTileRows);

// A row's products can be formed once, as if it were dense, and shared by all pairs. See Progress::work: that
// of forming one, and of adding it for one pair.
constexpr double kFormedProductWork = 1.5;
constexpr double kSharedProductWork = 0.12;

// What a pass sums beside the gradients, each by fit. The last is a maximum.
enum SoftmaxSum : std::uint8_t { kSoftmaxLosses, kSoftmaxSquares, kSoftmaxFalls, kSoftmaxSums };

class MultinomialPass final : public Pass {
 public:
  MultinomialPass(const BlockSource& source, const Response& response, Runtime& runtime)
      : Pass(source, *response.family, response.function, runtime, response.outputs),
        response_(response),
        classes_(response.outputs),
        slabs_(slabs_for(classes_)),
        pairs_(classes_ * (classes_ - 1) / 2),
        size_(source.layout.size()),
        shares_products_(source.layout.binned.empty() &&
                         shared_work() < static_cast<double>(pairs_) * Pass::hessian_work()) {}

  bool evaluate(std::span<const LaneGroup> groups) override {
    const std::vector<Fits> all = fits_of(groups);
    std::vector<Sum> sums;  // for each of those, its own and then one for each Hessian
    double work = 0;
    for (const Fits& fits : all) {
      sums.push_back({(has_rare_slots() ? 2 : 1) * slabs_ * size_ * kFitLanes + kSoftmaxSums * kSoftmaxFits,
                      kSoftmaxFits});
      const bool one_set = fits.rows[0].only != Weighting::kNone && source.sorted_sets > 0;
      work += group_work(kSoftmaxFits) / static_cast<double>(one_set ? source.sorted_sets : 1);
      for (const Probe* probe : fits.probes) {
        if (probe->hessian_sets == 0) continue;
        sums.push_back({probe->hessian_sets * pairs_ * pair_area()});
        work += hessian_work();
      }
    }
    const auto found =
        run(sums, work, [&](const Tile& tile, Scratch& scratch, std::span<const Buffer<double>> own) {
          SoftmaxAnchor anchor{room_in(scratch).anchor};
          const Buffer<double>* next = own.data();
          for (const Fits& fits : all) evaluate_fits(fits, tile, scratch, anchor, next);
        });
    if (!found) return false;
    const Buffer<double>* next = found->data();
    for (const Fits& fits : all) {
      const Buffer<double>& own = *next++;
      for (Index slab = 0; slab < slabs_; ++slab)
        sums_to_columns(source.layout, &own[slab * size_ * kFitLanes], kFitLanes);
      for (Index f = 0; f < std::ssize(fits.probes); ++f) {
        Probe& probe = *fits.probes[f];
        probe.loss = sum_in(own, kSoftmaxLosses)[f];
        probe.slope_square = sum_in(own, kSoftmaxSquares)[f];
        probe.distance = fits.measured ? sum_in(own, kSoftmaxFalls)[f] / kLogSumExpRate : kInfinity;
        if (probe.wants_gradient) probe.gradient = by_slot(&own[f]);
        if (probe.wants_gradient && has_rare_slots()) {
          probe.diagonal = by_slot(&own[slabs_ * size_ * kFitLanes + f]);
          for (Index k = 1; k < classes_; ++k)
            probe.diagonal[Layout::kOnes] += probe.diagonal[Layout::kOnes + k];
        }
        if (probe.hessian_sets > 0) probe.hessian = assemble(*next++, probe.hessian_sets);
      }
    }
    return true;
  }

  std::vector<SlotMoments> moments(std::span<const Weighting> weightings) override {
    const Sum sum{std::ssize(weightings) * classes_};
    const auto weights = run({&sum, 1}, static_cast<double>(source.rows * std::ssize(weightings)),
                             [&](const Tile& tile, Scratch&, std::span<const Buffer<double>> own) {
                               for (Index k = 0; k < std::ssize(weightings); ++k) {
                                 for (Index i = 0; i < tile.rows(); ++i)
                                   own[0][k * classes_ + static_cast<Index>(tile.b[i])] +=
                                       tile.weight(weightings[k], i);
                               }
                             });
    if (!weights) return {};
    std::vector<SlotMoments> all = Pass::moments(weightings);
    for (Index k = 0; k < std::ssize(all); ++k) {
      const std::span<const double> totals(&weights->front()[k * classes_], classes_);
      if (std::ranges::min(totals) == 0) std::ranges::fill(all[k].squares, kNaN);
      for (auto* values : {&all[k].sums, &all[k].squares, &all[k].peaks, &all[k].typical}) {
        values->resize(layout.size());
        for (Index slot = layout.size() - 1; slot > 0; --slot) (*values)[slot] = (*values)[slot / classes_];
      }
    }
    return all;
  }

  bool predict(std::span<const LaneGroup> groups, double* u, Index lanes) override {
    const std::vector<Fits> all = fits_of(groups);
    const auto body = [&](const Tile& tile, Scratch& scratch, std::span<const Buffer<double>>) {
      double* slabs = room_in(scratch).u;
      for (const Fits& fits : all) {
        bool computed = false;
        for (Index i = 0; i < tile.rows(); ++i) {
          if (tile.count(fits.rows[0], i) == 0) continue;
          if (!std::exchange(computed, true)) find_predictors(fits, tile, slabs);
          for (Index k = 0; k < classes_; ++k) {
            std::copy_n(slabs + slab_place(k, i), fits.probes.size(),
                        u + (k * source.rows + tile.first + tile.places[i]) * lanes + fits.first);
          }
        }
      }
    };
    return run({}, group_work(kSoftmaxFits * std::ssize(all)) / 2, body).has_value();
  }

  [[nodiscard]] double group_work(Index lanes) const override {
    return Pass::group_work(round_up(lanes, kSoftmaxFits) * slabs_ * kSlabClasses);
  }

  [[nodiscard]] double hessian_work() const override {
    return shares_products_ ? shared_work() : static_cast<double>(pairs_) * Pass::hessian_work();
  }

 private:
  // Those probes of a group that share their slabs.
  struct Fits {
    std::span<Probe* const> probes;
    Index first;  // in the group
    bool measured;
    Buffer<double> x;  // slabs, whose rows are the source's slots
    std::vector<Weighting> rows{};
  };

  struct Room {
    double* u;
    double* anchor;
    double* pairs;  // by row, the weight of each
  };

  static double* sum_in(const Buffer<double>& own, SoftmaxSum which) {
    return own.data() + own.size() - (kSoftmaxSums - which) * kSoftmaxFits;
  }

  // From one fit's first value in some slabs.
  [[nodiscard]] std::vector<double> by_slot(const double* slabs) const {
    std::vector<double> values(layout.size());
    for (Index slot = 0; slot < layout.size(); ++slot)
      values[slot] = slabs[slab_place(slot % classes_, slot / classes_, size_)];
    return values;
  }

  [[nodiscard]] Room room_in(Scratch& scratch) const {
    scratch.outputs.reserve(2 * slabs_ * kSlabSize + kTileRows * pairs_);
    double* start = scratch.outputs.data();
    return {start, start + slabs_ * kSlabSize, start + 2 * slabs_ * kSlabSize};
  }

  [[nodiscard]] std::vector<Fits> fits_of(std::span<const LaneGroup> groups) const {
    std::vector<Fits> all;
    for (const LaneGroup& group : groups) {
      for (Index first = 0; first < std::ssize(group.probes); first += kSoftmaxFits) {
        Fits fits{
            std::span(group.probes).subspan(first, std::min(kSoftmaxFits, std::ssize(group.probes) - first)),
            first, group.measures_distance, zeros(slabs_ * size_ * kFitLanes)};
        for (Index k = classes_; k < slabs_ * kSlabClasses; ++k)
          std::fill_n(&fits.x[slab_place(k, Layout::kOnes, size_)], kSoftmaxFits, kNoClass);
        for (Index f = 0; f < std::ssize(fits.probes); ++f) {
          fits.rows.push_back(fits.probes[f]->rows);
          for (Index slot = 0; slot < layout.size(); ++slot)
            fits.x[slab_place(slot % classes_, slot / classes_, size_) + f] = fits.probes[f]->x[slot];
        }
        for (Index slab = 0; slab < slabs_; ++slab)
          coefficients_to_cells(source.layout, &fits.x[slab * size_ * kFitLanes], kFitLanes);
        all.push_back(std::move(fits));
      }
    }
    return all;
  }

  // Offsets are measured from that of the first class, so that a large common one costs no digits.
  void find_predictors(const Fits& fits, Tile tile, double* u) const {
    tile.offset = nullptr;
    for (Index slab = 0; slab < slabs_; ++slab)
      tile.times(lane_kernels(), &fits.x[slab * size_ * kFitLanes], u + slab * kSlabSize);
    for (Index i = 0; i < tile.rows() && !response_.offset.empty(); ++i) {
      const double* offset = &response_.offset[tile.first + tile.places[i]];
      for (Index k = 1; k < classes_; ++k) {
        for (Index f = 0; f < kSoftmaxFits; ++f)
          u[slab_place(k, i) + f] += offset[k * source.rows] - offset[0];
      }
    }
  }

  // `sums` is at the fits' own, which those of their Hessians follow. It moves past them all.
  void evaluate_fits(const Fits& fits, const Tile& tile, Scratch& scratch, SoftmaxAnchor& anchor,
                     const Buffer<double>*& sums) const {
    const Buffer<double>* own = sums++;
    sums += std::ranges::count_if(fits.probes, &Probe::hessian_sets);
    const bool has_anchor = fits.measured && fits.first == 0;
    if (!tile.weigh(fits.rows, scratch.w)) {
      if (!has_anchor) return;
      std::fill_n(scratch.w, kSlabSize, 0.0);
    }
    anchor.taken &= !has_anchor;
    double* u = room_in(scratch).u;
    find_predictors(fits, tile, u);
    evaluate_softmax({tile.rows(), classes_, u, tile.b, scratch.w, sum_in(*own, kSoftmaxLosses),
                      sum_in(*own, kSoftmaxSquares), sum_in(*own, kSoftmaxFalls),
                      fits.measured ? &anchor : nullptr});
    for (Index slab = 0; slab < slabs_ && std::ranges::any_of(fits.probes, &Probe::wants_gradient); ++slab) {
      const double* slopes = u + slab * kSlabSize;
      double* gradient = &(*own)[slab * size_ * kFitLanes];
      if (has_rare_slots()) {
        softmax_curvatures(tile.rows(), slopes, scratch.w, scratch.curvature);
        tile.transpose_times(lane_kernels(), slopes, gradient, scratch.curvature,
                             gradient + slabs_ * size_ * kFitLanes);
        tile.add_squares(rare_dense_, scratch.curvature, gradient + slabs_ * size_ * kFitLanes);
      } else {
        tile.transpose_times(lane_kernels(), slopes, gradient);
      }
    }
    for (Index f = 0; f < std::ssize(fits.probes); ++f) {
      if (fits.probes[f]->hessian_sets == 0) continue;
      double* pairs = (++own)->data();
      if (tile.one_set && share_of(fits.rows[f], tile.set(0)) == 0) continue;
      weigh_pairs(f, tile, scratch);
      add_pairs(tile, scratch,
                pairs + (fits.probes[f]->hessian_sets > 1 ? tile.set(0) * pairs_ * pair_area() : 0));
    }
  }

  // The pair of k and a lesser l has the number k (k - 1) / 2 + l.
  void weigh_pairs(Index fit, const Tile& tile, Scratch& scratch) const {
    const Room room = room_in(scratch);
    std::vector<double> weighted(classes_);  // w p
    vectorised(tile.rows() * pairs_, [&] {
      double* out = room.pairs;
      for (Index i = 0; i < tile.rows(); ++i) {
        const double w = scratch.w[i * kFitLanes + fit];
        for (Index k = 0; k < classes_; ++k) weighted[k] = room.u[slab_place(k, i) + fit];
        double& own = weighted[static_cast<Index>(tile.b[i])];
        own = std::max(own + w, 0.0);
        const double inverse = w > 1e-300 ? 1 / w : 0;
        for (Index k = 1; k < classes_; out += k++) {
          const double p = weighted[k] * inverse;
#pragma omp simd
          for (Index l = 0; l < k; ++l) out[l] = p * weighted[l];
        }
      }
    });
  }

  // Shared products are taken kFitLanes at a time, in the order of a packed triangle, and lie in lanes.
  [[nodiscard]] Index shared_area() const { return round_up(size_ * (size_ + 1) / 2, kFitLanes); }
  [[nodiscard]] Index pair_area() const { return shares_products_ ? shared_area() : source.layout.area(); }

  [[nodiscard]] double shared_work() const {
    return static_cast<double>(source.rows * shared_area()) *
           (kFormedProductWork + kSharedProductWork * static_cast<double>(pairs_));
  }

  [[nodiscard]] const double* as_dense(const Tile& tile, Scratch& scratch) const {
    const Index dense = source.layout.dense;
    if (dense == size_) return tile.dense;
    scratch.copies.reserve(kTileRows * size_);
    for (Index i = 0; i < tile.rows(); ++i) {
      double* row = &scratch.copies[i * size_];
      std::fill(std::copy_n(tile.dense + i * dense, dense, row), row + size_, 0.0);
      for (Index p = tile.sparse.starts[i]; p < tile.sparse.starts[i + 1]; ++p)
        row[tile.sparse.slots[p]] += tile.sparse.values[p];
    }
    return scratch.copies.data();
  }

  void add_pairs(const Tile& tile, Scratch& scratch, double* sums) const {
    const double* weights = room_in(scratch).pairs;
    if (!shares_products_) {
      for (Index pair = 0; pair < pairs_; ++pair) {
        for (Index i = 0; i < tile.rows(); ++i) scratch.row_weights[i] = weights[i * pairs_ + pair];
        add_products(tile, scratch, 1, sums + pair * pair_area());
      }
      return;
    }
    const double* a = as_dense(tile, scratch);
    for (Index first = 0, s = 0, t = 0; first < pair_area(); first += kFitLanes) {
      for (Index lane = 0; lane < kFitLanes && s < size_;
           ++lane, t = t < s ? t + 1 : 0, s += t == 0 ? 1 : 0) {
        for (Index i = 0; i < tile.rows(); ++i)
          scratch.curvature[i * kFitLanes + lane] = a[i * size_ + s] * a[i * size_ + t];
      }
      lane_kernels().product(weights, 1, pairs_, pairs_, tile.rows(), scratch.curvature,
                             sums + first * pairs_);
    }
  }

  // The first class's intercept never moves, so its entry can hold the total curvature.
  [[nodiscard]] Triangles assemble(const Buffer<double>& sums, Index sets) const {
    if (!shares_products_) products_to_columns(source.layout, sums.data(), sets * pairs_, runtime.team);
    Triangles whole{sets, zeros(sets * layout.area())};
    const Index stride = shares_products_ ? kFitLanes : pair_area();
    runtime.team.for_each(sets * size_, static_cast<double>(4 * whole.values.size()), [&](Index item, int) {
      const Index set = item / size_;
      const Index s = item % size_;
      const auto line = [&](Index k) {
        return &whole.values[set * layout.area() + layout.offsets[s * classes_ + k]];
      };
      for (Index t = 0; t <= s; ++t) {
        const Index packed = s * (s + 1) / 2 + t;
        const double* pair =
            &sums[set * pairs_ * pair_area() +
                  (shares_products_ ? packed / kFitLanes * kFitLanes * pairs_ + packed % kFitLanes
                                    : source.layout.offsets[s] + t)];
        const Index first = t * classes_;
        for (Index k = 1; k < classes_; ++k) {
          for (Index l = 0; l < k; ++l, pair += stride) {
            line(k)[first + k] += *pair;
            line(l)[first + l] += *pair;
            line(k)[first + l] = -*pair;
            if (t < s) line(l)[first + k] = -*pair;
          }
        }
      }
      for (Index k = 1; k < classes_ && s == Layout::kOnes; ++k) line(0)[0] += line(k)[k];
    });
    return whole;
  }

  const Response& response_;
  Index classes_;
  Index slabs_;
  Index pairs_;
  Index size_;  // of the source's layout
  bool shares_products_;
};

}  // namespace

std::unique_ptr<Pass> make_multinomial_pass(const BlockSource& source, const Response& response,
                                            Runtime& runtime) {
  return std::make_unique<MultinomialPass>(source, response, runtime);
}

}  // namespace fpa
