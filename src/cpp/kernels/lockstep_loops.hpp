// See kernels/lockstep.hpp.
#pragma once

#include "kernels/lockstep.hpp"
#include "kernels/simd.hpp"

namespace fpa {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces,misc-anonymous-namespace-in-header)

using Floats = Vector<float>;
constexpr int kLockstepVectors = kLockstepLanes / kLanes<float>;
// A sweep asks for a column's lanes this many places ahead, and for its entries half as many.
constexpr Index kLockstepAhead = 6;
// A diagonal is at least this share of the uncentred one, which covers its rounding.
constexpr float kLeastDiagonal = 1e-3F;

Floats vector_of(const FloatLanes& lanes, int v) { return load<float>(lanes.of + v * kLanes<float>); }
void set_vector(FloatLanes& lanes, int v, Floats value) { store<float>(lanes.of + v * kLanes<float>, value); }
Floats size_of(Floats a) { return Floats(Vector<int>(a) & 0x7fffffff); }

bool any_not_zero(Floats a) {
#if defined(__AVX512F__)
  return _mm512_cmp_ps_mask(a, Floats{}, _CMP_NEQ_UQ) != 0;
#elif defined(__AVX2__)
  return _mm256_movemask_ps(_mm256_cmp_ps(a, Floats{}, _CMP_NEQ_UQ)) != 0;
#else
  return total<float>(size_of(a)) != 0;
#endif
}

[[gnu::always_inline]] inline void lockstep_dot(const SparseEntry* entries, Index count,
                                                const FloatLanes* rows, Floats (&dot)[kLockstepVectors]) {
  Floats odd[kLockstepVectors] = {};
  for (Floats& part : dot) part = Floats{};
  Index p = 0;
  for (; p + 2 <= count; p += 2) {
    for (int v = 0; v < kLockstepVectors; ++v) {
      dot[v] += entries[p].value * vector_of(rows[entries[p].row], v);
      odd[v] += entries[p + 1].value * vector_of(rows[entries[p + 1].row], v);
    }
  }
  for (int v = 0; v < kLockstepVectors && p < count; ++v)
    dot[v] += entries[p].value * vector_of(rows[entries[p].row], v);
  for (int v = 0; v < kLockstepVectors; ++v) dot[v] += odd[v];
}

template <bool Moves>
void lockstep_sweep(LockstepColumn* columns, const std::int32_t* order, Index count, LockstepModel& shared,
                    LockstepSums& out) {
  LockstepModel model = shared;
  LockstepSums sums = out;
  for (Index k = 0; k < count; ++k) {
    const auto* ahead = reinterpret_cast<const char*>(&columns[order[least(k + kLockstepAhead, count - 1)]]);
    for (unsigned byte = 0; byte < sizeof(LockstepColumn); byte += 64) __builtin_prefetch(ahead + byte);
    __builtin_prefetch(columns[order[least(k + kLockstepAhead / 2, count - 1)]].entries);
    LockstepColumn& column = columns[order[k]];
    const SparseEntry* entries = column.entries;
    const Index length = column.count;
    Floats dot[kLockstepVectors];
    lockstep_dot(entries, length, model.slope, dot);
    Floats moves[kLockstepVectors];
    Floats moved{};
    for (int v = 0; v < kLockstepVectors; ++v) {
      const Floats x = vector_of(column.x, v);
      const Floats strength = vector_of(column.strength, v);
      const Floats mean = vector_of(column.mean, v);
      const Floats diagonal = vector_of(column.diagonal, v);
      const Floats g = dot[v] - mean * vector_of(model.total_slope, v);
      const Floats l1 = column.l1 * strength;
      const Floats l2 = column.l2 * strength * strength * vector_of(model.inverse_share, v);
      const Floats curvature = diagonal + 2 * l2;
      const Floats pull = diagonal * x - g;
      const Floats free = (pull - kLesser(kGreater(pull, -l1), l1)) / curvature;
      const Floats bounded = kLesser(kGreater(free, Floats{} + column.lower), Floats{} + column.upper);
      const Floats z = strength > 0 ? bounded : Floats{};
      moves[v] = z - x;
      const Floats move = size_of(moves[v]);
      const Floats violation = move * curvature;
      const Floats size = size_of(Moves ? z : x);
      const auto add = [v](FloatLanes& sum, Floats term) { set_vector(sum, v, vector_of(sum, v) + term); };
      add(sums.residual, move * size_of(g) + violation * size);
      add(sums.penalty, (l1 + l2 * size) * size);
      add(sums.apart, diagonal * size * size);
      add(sums.step, violation * move);
      set_vector(sums.shortfall, v,
                 kGreater(vector_of(sums.shortfall, v),
                          l1 > 0 ? violation / (kGreater(l1, size_of(g)) + violation) : Floats{}));
      if constexpr (Moves) {
        set_vector(column.x, v, z);
        add(model.total_slope, moves[v] * mean * vector_of(model.total_curvature, v));
        moved += move;
      }
    }
    sums.entries += length;
    if (!Moves || !any_not_zero(moved)) continue;
    sums.entries += length;
    for (Index p = 0; p < length; ++p) {
      const SparseEntry entry = entries[p];
      FloatLanes& slope = model.slope[entry.row];
      for (int v = 0; v < kLockstepVectors; ++v) {
        set_vector(slope, v,
                   vector_of(slope, v) + entry.value * moves[v] * vector_of(model.curvature[entry.row], v));
      }
    }
  }
  shared = model;
  out = sums;
}

void lockstep_weigh(LockstepColumn* columns, Index count, const LockstepModel& model) {
  for (LockstepColumn* column = columns; column < columns + count; ++column) {
    Floats sums[kLockstepVectors] = {};
    Floats squares[kLockstepVectors] = {};
    for (Index p = 0; p < column->count; ++p) {
      const SparseEntry entry = column->entries[p];
      for (int v = 0; v < kLockstepVectors; ++v) {
        const Floats term = entry.value * vector_of(model.curvature[entry.row], v);
        sums[v] += term;
        squares[v] += entry.value * term;
      }
    }
    for (int v = 0; v < kLockstepVectors; ++v) {
      const Floats total = vector_of(model.total_curvature, v);
      const Floats mean = total > 0 ? sums[v] / total : Floats{};
      const Floats diagonal = kGreater(squares[v] - mean * sums[v], kLeastDiagonal * squares[v]);
      set_vector(column->mean, v, mean);
      set_vector(column->diagonal, v, diagonal > 0 ? diagonal : Floats{} + 1);
    }
  }
}

void lockstep_add(const LockstepColumn* columns, Index count, FloatLanes* u) {
  for (const LockstepColumn* column = columns; column < columns + count; ++column) {
    Floats x[kLockstepVectors];
    Floats size{};
    for (int v = 0; v < kLockstepVectors; ++v) size += size_of(x[v] = vector_of(column->x, v));
    const SparseEntry* entries = column->entries;
    const Index length = any_not_zero(size) ? column->count : 0;
    for (Index p = 0; p < length; ++p) {
      const SparseEntry entry = entries[p];
      for (int v = 0; v < kLockstepVectors; ++v)
        set_vector(u[entry.row], v, vector_of(u[entry.row], v) + entry.value * x[v]);
    }
  }
}

void lockstep_peaks(const SparseEntry* entries, const Index* starts, const std::int32_t* list, Index count,
                    const FloatLanes* slope, const FloatLanes* factors, float* peaks) {
  for (Index k = 0; k < count; ++k) {
    const Index ahead = list[least(k + 2 * kLockstepAhead, count - 1)];
    __builtin_prefetch(factors + ahead);
    __builtin_prefetch(entries + starts[ahead]);
    const Index j = list[k];
    Floats dot[kLockstepVectors];
    lockstep_dot(entries + starts[j], starts[j + 1] - starts[j], slope, dot);
    Floats peak{};
    for (int v = 0; v < kLockstepVectors; ++v)
      peak = kGreater(size_of(dot[v]) * vector_of(factors[j], v), peak);
    peaks[j] = fold<float>(peak, kGreater);
  }
}

constexpr LockstepKernels kLockstepLoops{lockstep_sweep<true>, lockstep_sweep<false>, lockstep_weigh,
                                         lockstep_add, lockstep_peaks};

}  // namespace
}  // namespace fpa
