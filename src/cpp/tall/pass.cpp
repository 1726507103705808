#include "tall/pass.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/exact.hpp"
#include "runtime/sum.hpp"
#include "tall/tile.hpp"

namespace fpa {
namespace {

// Measured against an entry of a plain pass over A: for a group, the work of a dense entry, a sparse entry
// and a row's loss; for a Hessian, that of a product of two dense entries and of two sparse ones.
constexpr double kDenseLaneWork = 4;
constexpr double kSparseLaneWork = 12;
constexpr double kLossLaneWork = 100;
constexpr double kDensePairWork = 0.12;
constexpr double kSparsePairWork = 1.5;
// A slot is rare if it is like one that has its typical size in this share of the rows, and else zeros.
constexpr double kRareShare = 0.1;
// Rows that hold less than this share of a slot's square lack an outlier.
constexpr double kOutlierShare = 0.02;
// Threads sum into arrays of their own, which together may hold this many entries.
constexpr double kMostPartSums = 3e7;
// About a twentieth of a second for a thread. Between rounds, Ctrl-C and the deadline are heard.
constexpr double kPassRoundWork = 1.5e8;

// A group's sums: the gradients, the diagonals, and then these, each by lane.
enum GroupSum : std::uint8_t { kLosses, kSlopeSizes, kSlopeSquares, kDistances, kGroupSums };

}  // namespace

Pass::Pass(const BlockSource& source, const Family& family, const LossFunction& loss, Runtime& runtime,
           Index outputs)
    : source(source),
      layout(source.layout.for_outputs(outputs)),
      runtime(runtime),
      family_(family),
      loss_(loss),
      sums_diagonals_(family.bending(loss).rate > 0) {}

double Pass::rounding() const { return rounding_of_sum(static_cast<double>(source.rows)); }

double Pass::group_work(Index lanes) const {
  const double whole = static_cast<double>(source.rows) *
                           (kDenseLaneWork * static_cast<double>(source.layout.dense) + kLossLaneWork) +
                       kSparseLaneWork * source.sparse_entries;
  return whole * static_cast<double>(round_up(lanes, kLaneStep)) / kFitLanes;
}

double Pass::hessian_work() const {
  const auto rows = static_cast<double>(source.rows);
  const auto dense = static_cast<double>(round_up(source.layout.dense, kPanel));
  const double sparse = source.sparse_entries / rows;
  return rows * (dense * (1 + kDensePairWork * (dense / 2 + 3 * sparse)) +
                 kSparsePairWork * sparse * (sparse + 3) / 2);
}

std::optional<std::vector<Buffer<double>>> Pass::run(std::span<const Sum> sums, double work, Body body) {
  double size = 1;
  for (const Sum& sum : sums) size += static_cast<double>(sum.size);
  const Index blocks = source.blocks();
  const auto parts =
      static_cast<int>(std::min({static_cast<double>(runtime.team.parts(work / 4)),
                                 std::max(kMostPartSums / size, 2.0), static_cast<double>(blocks)}));
  const int rounds =
      1 + static_cast<int>(std::min(work / kPassRoundWork, static_cast<double>(blocks)) / parts);
  std::vector<std::vector<Buffer<double>>> own(parts);
  std::vector<std::unique_ptr<Scratch>> scratch(parts);
  for (int round = 0; round < rounds; ++round) {
    runtime.poll();
    if (runtime.elapsed() >= deadline) return {};
    runtime.team.run(parts, [&](int part) {
      for (std::size_t k = 0; k < sums.size() && round == 0; ++k) own[part].push_back(zeros(sums[k].size));
      if (round == 0) scratch[part] = std::make_unique<Scratch>();
      const Range range = split(blocks, rounds * parts, part * rounds + round);
      for (Index k = range.begin; k < range.end; ++k) {
        const RowBlock block = source.read(k, scratch[part]->block);
        for (Index begin = 0, end = 0; begin < block.rows(); begin = end) {
          end = std::min(begin + kTileRows, block.rows());
          while (source.sorted_sets > 0 && block.sets[end - 1] != block.sets[begin]) --end;
          const auto from = [&](auto* values) { return values ? values + begin : nullptr; };
          const Tile tile{{block.first,
                           from(block.places),
                           block.dense + begin * source.layout.dense,
                           {end - begin, from(block.sparse.starts), block.sparse.slots, block.sparse.values},
                           from(block.b),
                           from(block.offset),
                           from(block.w),
                           from(block.sets)},
                          source.layout,
                          source.sorted_sets > 0 || !block.sets};
          body(tile, *scratch[part], own[part]);
        }
      }
    });
  }
  for (std::size_t k = 0; k < sums.size(); ++k) {
    const Index added = sums[k].size - sums[k].peaks;
    double* total = own[0][k].data();
    for (int part = 1; part < parts; ++part) {
      const double* more = own[part][k].data();
      runtime.team.for_ranges(added, static_cast<double>(added), [&](Range range) {
        for_entries(range, [=](Index p) { total[p] += more[p]; });
      });
      for (Index p = added; p < sums[k].size; ++p) total[p] = std::max(total[p], more[p]);
    }
  }
  ++count;
  runtime.work += work;
  return std::move(own[0]);
}

void Pass::add_products(const Tile& tile, Scratch& scratch, Index sets, double* triangles) const {
  const Layout& layout = source.layout;
  const TriangleKernels& loops = kernels().triangles;
  const Index panels = kTileRows * round_up(layout.dense, kPanel);
  scratch.copies.reserve(2 * panels);
  double* plain = scratch.copies.data();
  double* weighted = plain + panels;
  double* triangle = triangles + (sets > 1 ? tile.set(0) * layout.area() : 0);
  loops.pack_panels(tile.dense, layout.dense, tile.rows(), scratch.row_weights, plain, weighted);
  loops.panel_products(plain, weighted, layout.dense, tile.rows(), triangle);
  if (layout.dense < layout.size())
    loops.row_products(tile.sparse, scratch.row_weights, weighted, layout.dense, layout.offsets.data(),
                       layout.coupled, triangle);
}

// `sums` is at the group's own, which those of its Hessians follow. It moves past them all.
void Pass::evaluate_tile(const Group& group, const Tile& tile, Scratch& scratch,
                         const Buffer<double>*& sums) const {
  const Buffer<double>* own = std::exchange(sums, sums + 1 + group.hessians.size());
  if (!tile.weigh(group.rows, scratch.w)) return;
  const auto sum = [&](GroupSum which) {
    return own->data() + own->size() - (kGroupSums - which) * kFitLanes;
  };
  const LaneKernels& loops = group.loops;
  tile.times(loops, group.x.data(), scratch.u);
  if (group.measures_distance) loops.distances(scratch.u, tile.w, tile.rows(), sum(kDistances));
  family_.evaluate_lanes(loss_, {.rows = tile.rows(),
                                 .u = scratch.u,
                                 .b = tile.b,
                                 .w = scratch.w,
                                 .slope = scratch.u,
                                 .curvature = scratch.curvature,
                                 .sums = group.losses ? sum(kLosses) : nullptr,
                                 .lanes = std::ssize(group.probes)});
  if (group.gradients) {
    tile.transpose_times(loops, scratch.u, own->data(), sums_diagonals_ ? scratch.curvature : nullptr,
                         own->data() + source.layout.size() * kFitLanes);
    loops.sum_slopes(scratch.u, tile.w, tile.rows(), sum(kSlopeSizes), sum(kSlopeSquares));
  }
  for (const Index lane : group.hessians) {
    double* triangles = (++own)->data();
    if (tile.one_set && share_of(group.rows[lane], tile.set(0)) == 0) continue;
    for (Index i = 0; i < tile.rows(); ++i) scratch.row_weights[i] = scratch.curvature[i * kFitLanes + lane];
    add_products(tile, scratch, group.probes[lane]->hessian_sets, triangles);
  }
}

bool Pass::evaluate(std::span<const LaneGroup> given) {
  const Index size = source.layout.size();
  std::vector<Group> groups;
  std::vector<Sum> sums;
  double work = 0;
  for (const LaneGroup& each : given) {
    const Group& group = groups.emplace_back(each, source.layout);
    sums.push_back(
        {((group.gradients ? size * (sums_diagonals_ ? 2 : 1) : 0) + kGroupSums) * kFitLanes, kFitLanes});
    const bool one_set = group.rows[0].only != Weighting::kNone && source.sorted_sets > 0;
    work += group_work(std::ssize(group.probes)) / static_cast<double>(one_set ? source.sorted_sets : 1);
    for (const Index lane : group.hessians) {
      sums.push_back({group.probes[lane]->hessian_sets * source.layout.area()});
      work += hessian_work();
    }
  }
  auto found = run(sums, work, [&](const Tile& tile, Scratch& scratch, std::span<const Buffer<double>> own) {
    const Buffer<double>* next = own.data();
    for (const Group& group : groups) evaluate_tile(group, tile, scratch, next);
  });
  if (!found) return false;
  auto next = found->begin();
  for (const LaneGroup& group : groups) {
    const Buffer<double>& own = *next++;
    for (Index table = 0; table + kGroupSums * kFitLanes < own.size(); table += size * kFitLanes)
      sums_to_columns(source.layout, &own[table], kFitLanes);
    for (Index lane = 0; lane < std::ssize(group.probes); ++lane) {
      const auto sum = [&](GroupSum which) {
        return own[own.size() - (kGroupSums - which) * kFitLanes + lane];
      };
      Probe& probe = *group.probes[lane];
      probe.loss = probe.wants_loss ? sum(kLosses) : kNaN;
      if (probe.wants_gradient) probe.gradient = lane_of(own.data(), size, lane);
      if (probe.wants_gradient && sums_diagonals_)
        probe.diagonal = lane_of(&own[size * kFitLanes], size, lane);
      probe.slope_size = sum(kSlopeSizes);
      probe.slope_square = sum(kSlopeSquares);
      probe.distance = group.measures_distance ? sum(kDistances) : kInfinity;
      if (probe.hessian_sets == 0) continue;
      probe.hessian = {probe.hessian_sets, std::move(*next++)};
      products_to_columns(source.layout, probe.hessian.values.data(), probe.hessian_sets, runtime.team);
    }
  }
  return true;
}

std::optional<Triangles> Pass::gram(const Weighting& rows, Index sets) {
  const Sum sum{sets * source.layout.area()};
  auto found = run({&sum, 1}, hessian_work(),
                   [&](const Tile& tile, Scratch& scratch, std::span<const Buffer<double>> own) {
                     if (source.sorted_sets > 0 && share_of(rows, tile.set(0)) == 0) return;
                     for (Index i = 0; i < tile.rows(); ++i)
                       scratch.row_weights[i] = 2 * tile.weight(rows, i);
                     add_products(tile, scratch, sets, own[0].data());
                   });
  if (!found) return {};
  products_to_columns(source.layout, found->front().data(), sets, runtime.team);
  return Triangles{sets, std::move(found->front())};
}

std::vector<SlotMoments> Pass::moments(std::span<const Weighting> weightings) {
  const Layout& layout = source.layout;
  const Index size = layout.size();
  const Index groups = (std::ssize(weightings) + kFitLanes - 1) / kFitLanes;
  std::vector<Sum> sums(2 * groups, {size * kFitLanes});
  sums.push_back({3 * size, size});
  const auto body = [&](const Tile& tile, Scratch& scratch, std::span<const Buffer<double>> own) {
    const Range entries{tile.sparse.starts[0], tile.sparse.starts[tile.rows()]};
    const Index width = layout.dense;
    scratch.copies.reserve(kTileRows * width + round_up(entries.end, 1 << 12));
    double* dense = scratch.copies.data();
    double* sparse = dense + kTileRows * width;
    double* sizes = own.back().data();
    double* squares = sizes + size;
    double* peaks = squares + size;
    const auto enter = [=](Index slot, double value) {
      sizes[slot] += std::abs(value);
      squares[slot] += value * value;
      peaks[slot] = std::max(peaks[slot], std::abs(value));
      return value * value;
    };
    vectorised(tile.rows() * width, [=, a = tile.dense, rows = tile.rows()] {
      for (Index first = 0; first < rows * width; first += width) {
#pragma omp simd
        for (Index j = 0; j < width; ++j) dense[first + j] = enter(j, a[first + j]);
      }
    });
    for (Index p = entries.begin; p < entries.end; ++p)
      sparse[p] = enter(tile.sparse.slots[p], tile.sparse.values[p]);
    Tile squared = tile;
    squared.dense = dense;
    squared.sparse.values = sparse;
    for (Index g = 0; g < groups; ++g) {
      const auto some =
          weightings.subspan(g * kFitLanes, std::min(kFitLanes, std::ssize(weightings) - g * kFitLanes));
      if (!tile.weigh(some, scratch.w)) continue;
      const LaneKernels& loops = lane_kernels(std::ssize(some));
      tile.transpose_times(loops, scratch.w, own[2 * g].data());
      squared.transpose_times(loops, scratch.w, own[2 * g + 1].data());
    }
  };
  const auto found = run(sums, group_work(std::ssize(weightings)) / 2, body);
  if (!found) return {};
  for (Index k = 0; k < 2 * groups; ++k) sums_to_columns(layout, (*found)[k].data(), kFitLanes);
  double* plain = found->back().data();
  for (Index slot = 0; slot < size; ++slot) {
    if (layout.is_binned[slot]) plain[slot] = plain[size + slot] = plain[2 * size + slot] = 1;
  }
  const std::vector<double> peaks(plain + 2 * size, plain + 3 * size);
  std::vector<double> typical(size);
  for (Index slot = 0; slot < size; ++slot)
    typical[slot] = plain[slot] > 0 ? plain[size + slot] / plain[slot] : 0;
  std::vector<SlotMoments> all;
  for (Index k = 0; k < std::ssize(weightings); ++k) {
    const auto* own = &(*found)[k / kFitLanes * 2];
    all.push_back({lane_of(own[0].data(), size, k % kFitLanes), lane_of(own[1].data(), size, k % kFitLanes),
                   peaks, typical});
  }
  rare_dense_.clear();
  for (Index slot = layout.head; slot < layout.dense; ++slot) {
    // Without its outlier, a column is not rare.
    const auto lacks_outlier = [&](const SlotMoments& own) {
      return own.squares[slot] > 0 && own.squares[slot] < kOutlierShare * all[0].squares[slot];
    };
    if (plain[slot] < kRareShare * static_cast<double>(source.rows) * typical[slot] &&
        std::ranges::none_of(all, lacks_outlier))
      rare_dense_.push_back(slot);
  }
  return all;
}

bool Pass::predict(std::span<const LaneGroup> given, double* u, Index lanes) {
  std::vector<Group> groups;
  for (const LaneGroup& each : given) groups.emplace_back(each, source.layout);
  const auto body = [&](const Tile& tile, Scratch& scratch, std::span<const Buffer<double>>) {
    for (const Group& group : groups) {
      const Weighting& rows = group.rows[0];
      bool computed = false;
      for (Index i = 0; i < tile.rows(); ++i) {
        const Index row = tile.first + tile.places[i];
        if (tile.count(rows, i) == 0) continue;
        if (!std::exchange(computed, true)) tile.times(group.loops, group.x.data(), scratch.u);
        std::copy_n(&scratch.u[i * kFitLanes], lanes, u + row * lanes);
      }
    }
  };
  return run({}, group_work(kFitLanes) / 2, body).has_value();
}

}  // namespace fpa
