// Threaded loops over the contiguous lines of a dense matrix, be they columns or rows.
#include "design/sketch.hpp"
#include "design/storage.hpp"

namespace fpa {
namespace {

// Threads share out the length of lines at least this long each. Shorter pieces defeat the prefetcher.
constexpr Index kLongPiece = 4096;

template <class Value>
Lines<Value> some_of(const Lines<Value>& lines, Range range) {
  if (lines.starts) return {nullptr, 0, range.size(), lines.length, lines.starts + range.begin};
  return {lines.base + range.begin * lines.stride, lines.stride, range.size(), lines.length};
}

}  // namespace

template <class Value>
void dot_lines(Runtime& runtime, const Lines<Value>& lines, const double* v, double* out) {
  const auto work = static_cast<double>(lines.count * lines.length);
  runtime.team.for_ranges(lines.count, work, [&](Range range) {
    dense_kernels<Value>().dots(some_of(lines, range), v, out + range.begin);
  });
  runtime.work += work;
}

template <class Value>
void combine_lines(Runtime& runtime, const Lines<Value>& lines, const double* factors, double* v) {
  const auto combine = dense_kernels<Value>().combine;
  const auto work = static_cast<double>(lines.count * lines.length);
  const int parts = runtime.team.parts(work);
  runtime.work += work;
  if (parts > 1 && lines.length >= parts * kLongPiece) {
    return runtime.team.run(parts, [&](int part) {
      const Range range = split(lines.length, parts, part);
      std::vector<const Value*> starts(lines.count);
      for (Index k = 0; k < lines.count; ++k) {
        starts[k] = (lines.starts ? lines.starts[k] : lines.base + k * lines.stride) + range.begin;
      }
      combine({nullptr, 0, lines.count, range.size(), starts.data()}, factors, v + range.begin);
    });
  }
  runtime.team.accumulate(parts, {v, v + lines.length}, [&](int part, double* sum) {
    const Range range = split(lines.count, parts, part);
    combine(some_of(lines, range), factors + range.begin, sum);
  });
}

template <class Value>
void scan_column(const Value* a, Index j, std::span<const double> w, std::span<const double> r,
                 ColumnScan& scan, Sketch* sketch) {
  const LineSummary summary =
      dense_kernels<Value>().summarise(a, std::ssize(r), w.empty() ? nullptr : w.data(), r.data());
  scan.squares[j] = summary.square;
  scan.dots[j] = summary.dot;
  if (!scan.sums.empty()) scan.sums[j] = summary.sum;
  if (sketch) sketch->set(j, a, summary.least, summary.greatest);
}

#define FPA_LINES(Value)                                                                           \
  template void dot_lines(Runtime&, const Lines<Value>&, const double*, double*);                  \
  template void combine_lines(Runtime&, const Lines<Value>&, const double*, double*);              \
  template void scan_column(const Value*, Index, std::span<const double>, std::span<const double>, \
                            ColumnScan&, Sketch*);
FPA_DENSE_VALUES(FPA_LINES)

}  // namespace fpa
