#include "tall/cox_pass.hpp"

#include <numeric>

#include "loss/cox_lanes.hpp"
#include "runtime/sum.hpp"
#include "tall/tile.hpp"

namespace fpa {
namespace {

// Groups are evaluated side by side, one for each thread, as far as their rows fit in this many bytes.
constexpr double kCoxStateBytes = 6e7;
// The Hessian is a difference, and is of no use unless this share of each diagonal entry is left.
constexpr double kLeastCurvatureLeft = 1e-4;
// A running sum errs by this many times as much as one that is taken in short runs.
constexpr double kRunningRounding = 4;
// See Progress::work: that of one row's loss, in all lanes.
constexpr double kCoxRowWork = 150;

// The rows of an array, so that a pass can sum their products.
class ArrayBlocks final : public BlockSource {
 public:
  ArrayBlocks(const double* values, Index count, Layout given) : values_(values) {
    layout = std::move(given);
    layout.dense = layout.size();
    layout.binned.clear();
    rows = count;
  }

  [[nodiscard]] Index blocks() const override { return (rows + kTileRows - 1) / kTileRows; }

  [[nodiscard]] RowBlock read(Index block, Buffer<double>& /*scratch*/) const override {
    const Index first = block * kTileRows;
    return {.first = first,
            .dense = values_ + first * layout.dense,
            .sparse = {std::min(kTileRows, rows - first), starts_.data(), nullptr, nullptr}};
  }

 private:
  const double* values_;
  std::array<std::int32_t, kTileRows + 1> starts_{};
};

class CoxPass final : public Pass {
 public:
  CoxPass(const BlockSource& source, const Response& response, std::span<const double> weights, RowSets sets,
          Runtime& runtime)
      : Pass(source, *response.family, response.function, runtime),
        response_(response),
        sets_(sets),
        cox_(response, weights),
        kinds_(source.rows),
        curvature_left_(layout.size(), 1.0) {
    for (Index i = 0; i < std::ssize(sets.labels); ++i) kinds_[cox_.positions[i]] = sets.labels[i];
  }

  bool evaluate(std::span<const LaneGroup> groups) override {
    const auto room = static_cast<Index>(kCoxStateBytes / static_cast<double>(source.rows * 24 * kFitLanes));
    const Index at_once = std::clamp<Index>(room, 1, runtime.team.size());
    for (Index first = 0; first < std::ssize(groups); first += at_once) {
      std::vector<Batch> batches;
      for (const LaneGroup& group : groups.subspan(first, std::min(at_once, std::ssize(groups) - first))) {
        if (batches.size() == states_.size()) states_.push_back(cox_.make_state());
        batches.push_back({Group(group, layout)});
      }
      if (!find_predictors(batches)) return false;
      const auto work = kCoxRowWork * static_cast<double>(source.rows * std::ssize(batches));
      runtime.team.for_each(std::ssize(batches), work,
                            [&](Index g, int) { find_losses(batches[g], states_[g]); });
      runtime.work += work;
      if (!find_derivatives(batches)) return false;
    }
    return true;
  }

  [[nodiscard]] double rounding() const override { return kRunningRounding * Pass::rounding(); }
  [[nodiscard]] double hessian_rounding() const override { return rounding() / kLeastCurvatureLeft; }
  [[nodiscard]] Index hessian_sets() const override { return 0; }
  [[nodiscard]] double hessian_work() const override {
    const ArrayBlocks projections(nullptr, cox_.rank(), layout);
    return Pass::hessian_work() + products_of(projections).hessian_work() +
           kCoxRowWork * static_cast<double>(source.rows);
  }

 private:
  struct Batch {
    Group group;
    std::vector<CoxLanes::Curvature> curvatures{};  // for the group's Hessians

    [[nodiscard]] bool differentiates() const { return group.gradients || !group.hessians.empty(); }
  };

  [[nodiscard]] Pass products_of(const ArrayBlocks& blocks) const {
    return {blocks, *response_.family, response_.function, runtime};
  }

  [[nodiscard]] Index position(const Tile& tile, Index i) const {
    return cox_.positions[tile.first + tile.places[i]];
  }

  // Each lane has the sum of its weightings. Unless one has counts, the rows of a set are of one kind.
  [[nodiscard]] CoxLanes::Shares shares_of(std::span<const std::vector<Weighting>> terms) const {
    const auto counted = [](const auto& lanes) { return std::ranges::any_of(lanes, &Weighting::counts); };
    const bool by_row = std::ranges::any_of(terms, counted);
    const bool labelled = !sets_.labels.empty();
    CoxLanes::Shares found{kinds_, std::vector<CoxLanes::Lanes>(by_row     ? source.rows
                                                                : labelled ? sets_.count
                                                                           : 1)};
    for (Index i = 0; i < source.rows && by_row; ++i)
      found.kinds[cox_.positions[i]] = static_cast<std::int32_t>(i);
    for (std::int32_t kind = 0; kind < std::ssize(found.shares); ++kind) {
      const std::int32_t set = !labelled ? Weighting::kNone : by_row ? sets_.labels[kind] : kind;
      for (const std::vector<Weighting>& lanes : terms) {
        for (std::size_t k = 0; k < lanes.size(); ++k)
          found.shares[kind][k] += share_of(lanes[k], set) * (lanes[k].counts ? lanes[k].counts[kind] : 1);
      }
    }
    return found;
  }

  bool find_predictors(std::span<const Batch> batches) {
    double work = 0;
    for (const Batch& batch : batches) work += group_work(std::ssize(batch.group.probes)) / 2;
    const auto body = [&](const Tile& tile, Scratch& scratch, std::span<const Buffer<double>>) {
      for (std::size_t g = 0; g < batches.size(); ++g) {
        tile.times(batches[g].group.loops, batches[g].group.x.data(), scratch.u);
        for (Index i = 0; i < tile.rows(); ++i)
          std::copy_n(&scratch.u[i * kFitLanes], kFitLanes, &states_[g].rows[position(tile, i) * kFitLanes]);
      }
    };
    return run({}, work, body).has_value();
  }

  void find_losses(Batch& batch, const CoxLanes::State& state) const {
    const Group& group = batch.group;
    std::vector<std::vector<Weighting>> terms{group.rows};
    CoxLanes::Sums less;
    if (group.probes[0]->beside) {
      terms.emplace_back(group.rows.size(), *group.probes[0]->beside);
      less = cox_.evaluate(state, shares_of({&terms[1], 1}), false);
    }
    const CoxLanes::Shares shares = shares_of(terms);
    const CoxLanes::Sums sums = cox_.evaluate(state, shares, batch.differentiates());
    for (const Index lane : group.hessians) batch.curvatures.push_back(cox_.curvature(state, shares, lane));
    const CoxLanes::Lanes squares =
        batch.differentiates() ? cox_.find_slopes(state, shares) : CoxLanes::Lanes{};
    for (std::size_t lane = 0; lane < group.probes.size(); ++lane) {
      Probe& probe = *group.probes[lane];
      probe.loss = sums.loss[lane] - less.loss[lane];
      probe.range = sums.range[lane];
      probe.distance = group.measures_distance ? sums.range_apart[lane] / kLogSumExpRate : kInfinity;
      // A slope is rounded as the two terms are whose difference it is.
      probe.slope_size = 2 * sums.deaths[lane];
      probe.slope_square = std::isnan(probe.loss) ? kNaN : std::max(squares[lane], sums.deaths[lane]);
    }
  }

  // To the gradients, and to the diagonals of the Hessians' first parts, which follow them.
  void add_slopes(const Group& group, const CoxLanes::State& state, const Tile& tile, Scratch& scratch,
                  double* sums) const {
    if (!tile.weigh(group.rows, scratch.w)) return;
    for (Index i = 0; i < tile.rows(); ++i)
      std::copy_n(&state.rows[position(tile, i) * kFitLanes], kFitLanes, &scratch.u[i * kFitLanes]);
    if (!has_rare_slots()) return tile.transpose_times(group.loops, scratch.u, sums);
    for (Index i = 0; i < tile.rows(); ++i) {
      const double event = response_.column(1)[tile.first + tile.places[i]];
      for (Index p = i * kFitLanes; p < (i + 1) * kFitLanes; ++p)
        scratch.curvature[p] = std::max(scratch.u[p] + event * scratch.w[p], 0.0);
    }
    tile.transpose_times(group.loops, scratch.u, sums, scratch.curvature, sums + layout.size() * kFitLanes);
    tile.add_squares(rare_dense_, scratch.curvature, sums + layout.size() * kFitLanes);
  }

  // The first part of a Hessian, and the buckets of the second. See CoxLanes.
  void add_curvature(const CoxLanes::Curvature& curvature, const Tile& tile, Scratch& scratch,
                     double* triangle, double* buckets) const {
    for (Index i = 0; i < tile.rows(); ++i) {
      const Index p = position(tile, i);
      scratch.row_weights[i] = curvature.diagonal[p];
      if (curvature.risks[p] == 0) continue;
      double* bucket = buckets + cox_.buckets[p] * layout.size();
      kernels().f64.combine({tile.dense + i * layout.dense, 0, 1, layout.dense}, &curvature.risks[p], bucket);
      for (Index k = tile.sparse.starts[i]; k < tile.sparse.starts[i + 1]; ++k)
        bucket[tile.sparse.slots[k]] += curvature.risks[p] * tile.sparse.values[k];
      bucket[Layout::kOnes] = 0;  // so that the triangle keeps the total curvature
    }
    add_products(tile, scratch, 1, triangle);
  }

  bool finish_hessian(const CoxLanes::Curvature& curvature, Buffer<double> triangle, double* buckets,
                      Probe& probe) {
    products_to_columns(layout, triangle.data(), 1, runtime.team);
    for (Index k = 0; k < cox_.rank(); ++k) sums_to_columns(layout, buckets + k * layout.size(), 1);
    cox_.project(curvature, buckets, layout.size());
    const ArrayBlocks projections(buckets, cox_.rank(), layout);
    Pass products = products_of(projections);
    const std::optional<Triangles> twice = products.gram({}, 1);
    if (!twice) return false;
    for (Index slot = 0; slot < layout.size(); ++slot) {
      const Index at = layout.offsets[slot] + slot;
      const double left = triangle[at] == 0 ? 1 : 1 - twice->values[at] / 2 / triangle[at];
      if (left >= kLeastCurvatureLeft) {
        curvature_left_[slot] = left;
      } else {
        probe.loss = kNaN;
      }
    }
    for_entries({0, layout.area()},
                [out = triangle.data(), less = twice->values.data()](Index p) { out[p] -= less[p] / 2; });
    probe.hessian = {1, std::move(triangle)};
    return true;
  }

  bool find_derivatives(std::span<const Batch> batches) {
    if (std::ranges::none_of(batches, &Batch::differentiates)) return true;
    std::vector<Sum> sums;  // for each group, its gradients and diagonals, and then two for each Hessian
    double work = 0;
    for (const auto& [group, curvatures] : batches) {
      sums.push_back({2 * layout.size() * kFitLanes});
      work += group_work(std::ssize(group.probes)) / 2;
      for (std::size_t k = 0; k < curvatures.size(); ++k) {
        sums.insert(sums.end(), {{layout.area()}, {cox_.rank() * layout.size()}});
        work += Pass::hessian_work();
      }
    }
    auto found =
        run(sums, work, [&](const Tile& tile, Scratch& scratch, std::span<const Buffer<double>> own) {
          const Buffer<double>* next = own.data();
          for (std::size_t g = 0; g < batches.size(); ++g, ++next) {
            if (!batches[g].differentiates()) continue;
            add_slopes(batches[g].group, states_[g], tile, scratch, next->data());
            for (const CoxLanes::Curvature& curvature : batches[g].curvatures) {
              add_curvature(curvature, tile, scratch, next[1].data(), next[2].data());
              next += 2;
            }
          }
        });
    if (!found) return false;
    Buffer<double>* next = found->data();
    for (const auto& [group, curvatures] : batches) {
      sums_to_columns(layout, next->data(), kFitLanes);
      for (Index lane = 0; lane < std::ssize(group.probes); ++lane) {
        Probe& probe = *group.probes[lane];
        probe.gradient = lane_of(next->data(), layout.size(), lane);
        if (!has_rare_slots()) continue;
        probe.diagonal = lane_of(next->data() + layout.size() * kFitLanes, layout.size(), lane);
        for (Index slot = 0; slot < layout.size(); ++slot) probe.diagonal[slot] *= curvature_left_[slot];
      }
      ++next;
      for (std::size_t k = 0; k < curvatures.size(); ++k, next += 2) {
        if (!finish_hessian(curvatures[k], std::move(next[0]), next[1].data(),
                            *group.probes[group.hessians[k]]))
          return false;
      }
    }
    return true;
  }

  const Response& response_;
  RowSets sets_;
  CoxLanes cox_;
  std::vector<std::int32_t> kinds_;  // by position: the row's set, or 0
  // By slot: the share of its first part that the last Hessian's diagonal kept.
  std::vector<double> curvature_left_;
  std::vector<CoxLanes::State> states_;
};

}  // namespace

std::unique_ptr<Pass> make_cox_pass(const BlockSource& source, const Response& response,
                                    std::span<const double> weights, RowSets sets, Runtime& runtime) {
  return std::make_unique<CoxPass>(source, response, weights, sets, runtime);
}

}  // namespace fpa
