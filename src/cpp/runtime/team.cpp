#include "runtime/team.hpp"

#include <omp.h>

#include <algorithm>
#include <atomic>
#include <cmath>

#include "runtime/helpers.hpp"
#include "runtime/quota.hpp"
#include "runtime/thread_pool.hpp"

namespace fpa {
namespace {

// Handing a part over costs about a microsecond, and moves its data between caches.
constexpr double kWorkPerPart = 2e4;
// A piece of this size is too large to stay in one thread's cache, so it matters little which takes it.
constexpr double kWorkPerPiece = 1e5;
constexpr int kMostPiecesPerThread = 16;
// The kernels take several items at once.
constexpr Index kLeastPiece = 16;

}  // namespace

int default_thread_count() {
  static const double quota = std::ceil(container_quota("/proc/self/cgroup", "/sys/fs/cgroup"));
  const int limit = std::min({omp_get_max_threads(), omp_get_thread_limit(), omp_get_num_procs()});
  return static_cast<int>(std::min<double>(limit, quota));
}

Team::Team(int threads) : width_(threads), sums_(threads) {
  // Inside the user's own parallel region, OpenMP's limit on nesting holds.
  if (threads > 1 && omp_get_active_level() < omp_get_max_active_levels())
    pool_ = ThreadPool::summon(threads);
}

Team::Team(Helpers& helpers, int owner, int threads, int width)
    : width_(width), helpers_(&helpers), owner_(owner), sums_(threads) {}

int Team::parts(double work) const { return std::min(free_parts(work), width_); }

int Team::free_parts(double work) const {
  return static_cast<int>(std::clamp<double>(work / kWorkPerPart, 1, size()));
}

int Team::pieces(double work) const {
  const double each = std::min<double>(work / (kWorkPerPiece * size()), kMostPiecesPerThread);
  return size() == 1 || each < 2 ? free_parts(work) : size() * static_cast<int>(each);
}

void Team::run(int parts, FunctionRef<void(int)> task) {
  if (pool_ && parts > 1) return pool_->run(parts, task);
  if (helpers_ && parts > 1) return helpers_->run(owner_, parts, task);
  for (int part = 0; part < parts; ++part) task(part);
}

void Team::share(int pieces, FunctionRef<void(int)> task) {
  if (pieces <= size()) return run(pieces, task);
  for_each(pieces, kInfinity, [&](Index piece, int) { task(static_cast<int>(piece)); });
}

void Team::for_ranges(Index count, double work, FunctionRef<void(Range)> task) {
  const auto ranges =
      static_cast<int>(std::clamp<Index>(count / kLeastPiece, free_parts(work), pieces(work)));
  share(ranges, [&](int piece) { task(split(count, ranges, piece)); });
}

void Team::accumulate(int parts, std::span<double> total, FunctionRef<void(int, double*)> task) {
  run(parts, [&](int part) {
    if (part > 0) sums_[part].assign(total.size(), 0.0);
    task(part, part > 0 ? sums_[part].data() : total.data());
  });
  for_ranges(std::ssize(total), static_cast<double>(total.size()) * (parts - 1), [&](Range range) {
    for (int part = 1; part < parts; ++part) {
      for (Index i = range.begin; i < range.end; ++i) total[i] += sums_[part][i];
    }
  });
}

void Team::for_each(Index count, double work, FunctionRef<void(Index, int)> task) {
  std::atomic<Index> next{0};
  run(count > 1 ? free_parts(work) : 1, [&](int part) {
    for (Index item = next++; item < count; item = next++) task(item, part);
  });
}

}  // namespace fpa
