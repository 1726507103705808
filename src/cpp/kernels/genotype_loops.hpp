// Loops over the two-bit calls of a PLINK file. A byte is four calls, low bits first, and picks a row of a
// table: 0 is two copies, 1 missing, 2 one copy, 3 none.
#pragma once

#include "kernels/dense_loops.hpp"

namespace fpa {
namespace {  // NOLINT(cert-dcl59-cpp,google-build-namespaces,misc-anonymous-namespace-in-header)

using FourCalls = Vector<double, 4>;

struct alignas(64) CallTable {
  double rows[256][2][4];  // the copies, with 0 for a missing call; and 1 for a missing call
};

constexpr CallTable kCalls = [] {
  CallTable table{};
  for (int byte = 0; byte < 256; ++byte) {
    for (int k = 0; k < 4; ++k) {
      const int code = byte >> (2 * k) & 3;
      table.rows[byte][0][k] = code == 0 ? 2 : code == 2 ? 1 : 0;
      table.rows[byte][1][k] = code == 1 ? 1 : 0;
    }
  }
  return table;
}();

void decode_calls(const std::uint8_t* calls, Index first, Index count, double mean, double* out) {
  const auto one = [&](Index i) {
    const auto& row = kCalls.rows[calls[i / 4]];
    out[i - first] = row[0][i % 4] + mean * row[1][i % 4];
  };
  Index i = first;
  const Index end = first + count;
  for (; i < end && i % 4 != 0; ++i) one(i);
  for (; i + 4 <= end; i += 4) {
    FourCalls row[2];
    __builtin_memcpy(row, kCalls.rows[calls[i / 4]], sizeof(row));
    row[0] += mean * row[1];
    __builtin_memcpy(out + i - first, row, sizeof(row[0]));
  }
  for (; i < end; ++i) one(i);
}

template <int Count>
void call_dots_from(const Lines<std::uint8_t>& lines, Index first, const double* means, const double* v,
                    double* out) {
  const std::uint8_t* a[Count];
  FourCalls sums[Count][2] = {};
  for (int k = 0; k < Count; ++k) a[k] = line(lines, first + k);
  const Index bytes = lines.length / 4;
  for (Index p = 0; p < bytes; ++p) {
    FourCalls four;
    __builtin_memcpy(&four, v + 4 * p, sizeof(four));
#pragma GCC unroll 4
    for (int k = 0; k < Count; ++k) {
      const auto* row = reinterpret_cast<const FourCalls*>(kCalls.rows[a[k][p]]);
      sums[k][0] += row[0] * four;
      sums[k][1] += row[1] * four;
    }
  }
  for (int k = 0; k < Count; ++k) {
    const FourCalls sum = sums[k][0] + means[first + k] * sums[k][1];
    double rest[4];
    decode_calls(a[k], 4 * bytes, lines.length % 4, means[first + k], rest);
    out[first + k] = (sum[0] + sum[1]) + (sum[2] + sum[3]);
    for (Index i = 0; i < lines.length % 4; ++i) out[first + k] += rest[i] * v[4 * bytes + i];
  }
}

void call_dots(const Lines<std::uint8_t>& lines, const double* means, const double* v, double* out) {
  Index k = 0;
  for (; k + kStreams <= lines.count; k += kStreams) call_dots_from<kStreams>(lines, k, means, v, out);
  for (; k < lines.count; ++k) call_dots_from<1>(lines, k, means, v, out);
}

template <int Count>
void add_calls_from(const Lines<std::uint8_t>& lines, Index first, const double* means, const double* factors,
                    double* v) {
  const std::uint8_t* a[Count];
  double scales[Count][2];
  for (int k = 0; k < Count; ++k) {
    a[k] = line(lines, first + k);
    scales[k][0] = factors[first + k];
    scales[k][1] = factors[first + k] * means[first + k];
  }
  const Index bytes = lines.length / 4;
  for (Index p = 0; p < bytes; ++p) {
    FourCalls sums[2] = {};
#pragma GCC unroll 4
    for (int k = 0; k < Count; ++k) {
      const auto* row = reinterpret_cast<const FourCalls*>(kCalls.rows[a[k][p]]);
      sums[0] += row[0] * scales[k][0];
      sums[1] += row[1] * scales[k][1];
    }
    FourCalls four;
    __builtin_memcpy(&four, v + 4 * p, sizeof(four));
    four += sums[0] + sums[1];
    __builtin_memcpy(v + 4 * p, &four, sizeof(four));
  }
  for (int k = 0; k < Count; ++k) {
    double rest[4];
    decode_calls(a[k], 4 * bytes, lines.length % 4, means[first + k], rest);
    for (Index i = 0; i < lines.length % 4; ++i) v[4 * bytes + i] += scales[k][0] * rest[i];
  }
}

void add_calls(const Lines<std::uint8_t>& lines, const double* means, const double* factors, double* v) {
  Index k = 0;
  for (; k + kStreams <= lines.count; k += kStreams) add_calls_from<kStreams>(lines, k, means, factors, v);
  for (; k < lines.count; ++k) add_calls_from<1>(lines, k, means, factors, v);
}

CallCounts count_calls(const std::uint8_t* calls, Index people) {
  constexpr std::uint64_t kLowBits = 0x5555555555555555;
  Index bits = 0;
  Index odd = 0;
  Index none = 0;
  const auto count = [&](std::uint64_t word) {
    bits += __builtin_popcountll(word);
    odd += __builtin_popcountll(word & kLowBits);
    none += __builtin_popcountll(word & word >> 1 & kLowBits);
  };
  Index i = 0;
  for (; i + 32 <= people; i += 32) {
    std::uint64_t word = 0;
    __builtin_memcpy(&word, calls + (i >> 2), sizeof(word));
    count(word);
  }
  for (; i < people; ++i) count(calls[i / 4] >> (i % 4 * 2) & 3);
  const Index one = bits - odd - none;
  return {people - odd - one, one, odd - none};
}

}  // namespace
}  // namespace fpa
