#include "runtime/runtime.hpp"

#include <atomic>
#include <numeric>
#include <thread>
#include <utility>
#include <vector>

#include "runtime/helpers.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

// Waking a thread costs about as much as a pass over this many entries.
constexpr double kThreadedSize = 1e5;
constexpr double kPollSeconds = 0.05;
// Far above any machine's cores.
constexpr int kMostThreads = 1024;

struct TimeIsUp : std::exception {};

// Tasks begin in waves of one to a thread. Those of the last wave share out the threads.
int width_of_task(Index task, Index count, int threads) {
  if (task >= count) return 1;
  const Index last_wave = (count - 1) % threads + 1;
  return task < count - last_wave ? 1 : static_cast<int>((threads + last_wave - 1) / last_wave);
}

}  // namespace

void validate(const Options& options) {
  require(options.tol >= 0 && options.tol < kInfinity, "tol is ", options.tol,
          "; it must be finite and >= 0");
  require(options.max_iter >= 0, "max_iter is ", options.max_iter, "; it must be >= 0");
  require(options.time_limit >= 0, "time_limit is ", options.time_limit, "; it must be >= 0");
  require(options.n_threads >= 0 && options.n_threads <= kMostThreads, "n_threads is ", options.n_threads,
          "; it must be from 1 to ", kMostThreads, ", or 0 for the default");
}

void Runtime::run(const Options& options, double size, FunctionRef<void(Runtime&)> body) {
  const auto start = Clock::now();
  int threads = 1;
  if (size >= kThreadedSize) threads = options.n_threads > 0 ? options.n_threads : default_thread_count();
  Ranks::together(options.comm.get(), [&](Ranks& ranks) {
    Team team(threads);
    Runtime runtime(options, team, ranks, start);
    body(runtime);
  });
}

void Runtime::run_tasks(Index count, FunctionRef<const Options&(Index)> options_of,
                        FunctionRef<void(Index, Runtime&)> task, FunctionRef<void()> waiting, Index brief) {
  struct Cancelled : std::exception {};
  const auto caller = std::this_thread::get_id();
  std::atomic<Index> next = 0;
  std::atomic<Index> ended = 0;
  std::atomic<bool> failed = false;
  std::vector<double> works(count);
  const auto listen = [&] {
    if (failed) throw Cancelled{};
    if (std::this_thread::get_id() != caller) return;
    hear_interrupts();
    waiting();
  };
  const int threads = ranks.alone() ? team.size() : 1;
  Helpers helpers(threads);
  const auto take_tasks = [&](int thread) {
    try {
      for (Index k = next++; k < count; k = next++, ++ended) {
        listen();
        Options own = options_of(k);
        own.check_interrupt = listen;
        Team helped(helpers, thread, threads, width_of_task(k, count - brief, threads));
        Ranks::together(nullptr, [&](Ranks& none) {
          Runtime runtime(own, ranks.alone() ? helped : team, ranks.alone() ? none : ranks, start_);
          task(k, runtime);
          works[k] = runtime.work;
        });
      }
      helpers.help(thread, [&] {
        listen();
        return ended == count;
      });
    } catch (const Cancelled&) {  // NOLINT(bugprone-empty-catch): the thread that failed has the reason
    } catch (...) {
      failed = true;
      throw;
    }
  };
  team.run(threads, take_tasks);
  work += std::accumulate(works.begin(), works.end(), 0.0);
}

double Runtime::elapsed() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }

void Runtime::hear_interrupts() {
  if (!options.check_interrupt || elapsed() < last_poll_ + kPollSeconds) return;
  options.check_interrupt();
  last_poll_ = elapsed();
}

void Runtime::poll() {
  hear_interrupts();
  if (attempting_ && elapsed() >= options.time_limit) throw TimeIsUp{};
}

bool Runtime::attempt(FunctionRef<void()> body) {
  struct Restore {
    bool& flag;
    bool before;
    ~Restore() { flag = before; }
  } const restore{attempting_, std::exchange(attempting_, timed_)};
  try {
    body();
  } catch (const TimeIsUp&) {
    return false;
  }
  return true;
}

bool Runtime::out_of_time() {
  hear_interrupts();
  return timed_ && ranks.any(elapsed() >= options.time_limit);
}

}  // namespace fpa
