// The threads of one call: the calling thread runs the solver, and hands out parts of its loops to a
// ThreadPool. How a loop is cut depends only on its size and the thread count, so results repeat.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "fpa/run.hpp"
#include "runtime/function_ref.hpp"

namespace fpa {

struct Range {
  Index begin = 0;
  Index end = 0;
  [[nodiscard]] Index size() const { return end - begin; }
};

/// Part `part` of [0, count) cut into `parts` near-equal ranges.
inline Range split(Index count, int parts, int part) {
  return {count * part / parts, count * (part + 1) / parts};
}

/// The least of OpenMP's limit, the CPU mask and the container's CPU quota.
int default_thread_count();

class Helpers;
class ThreadPool;

class Team {
 public:
  /// The calling thread and threads - 1 others.
  explicit Team(int threads);
  /// The calling thread, which is that owner, and whichever of the other threads are free to help. It can
  /// count on `width` of them all.
  Team(Helpers& helpers, int owner, int threads, int width);

  [[nodiscard]] int size() const { return static_cast<int>(sums_.size()); }

  /// How many parts, from 1 to the width, a loop of about `work` multiply-adds is worth, if each costs extra.
  [[nodiscard]] int parts(double work) const;

  /// Calls task(0) ... task(parts - 1), for parts <= size(), waits, and rethrows a task's exception.
  /// Tasks must not call run().
  void run(int parts, FunctionRef<void(int)> task);

  /// How many pieces a loop is worth if any thread may take any: a long one gets more than parts(), so that a
  /// slow thread takes fewer.
  [[nodiscard]] int pieces(double work) const;

  /// Calls task(0) ... task(pieces - 1), for any number of pieces.
  void share(int pieces, FunctionRef<void(int)> task);

  /// Covers [0, count) with at most pieces(work) ranges.
  void for_ranges(Index count, double work, FunctionRef<void(Range)> task);

  /// Calls task(0) ... task(count - 1), each on whichever thread is free: for uneven, independent items.
  /// The second argument, below size(), picks scratch space that no other running task has.
  void for_each(Index count, double work, FunctionRef<void(Index, int)> task);

  /// Calls task(part, sum) for each part, which adds to a vector of its own; then adds those to `total`.
  void accumulate(int parts, std::span<double> total, FunctionRef<void(int, double*)> task);

 private:
  /// As parts(), up to size(), for a loop whose parts cost nothing if one thread takes them all.
  [[nodiscard]] int free_parts(double work) const;

  int width_;
  Helpers* helpers_ = nullptr;
  int owner_ = 0;
  std::vector<std::vector<double>> sums_;  // by part
  std::shared_ptr<ThreadPool> pool_;       // null if the caller takes every part
};

}  // namespace fpa
