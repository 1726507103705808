// Tasks that run side by side, and the threads that help them.
#include <atomic>
#include <chrono>
#include <numeric>
#include <thread>

#include "check.hpp"

namespace fpa::test {
namespace {

void run_on(int threads, Index count, FunctionRef<void(Index, Runtime&)> task) {
  on_threads(threads, [&](Runtime& runtime) {
    runtime.run_tasks(count, [&](Index) -> const Options& { return runtime.options; }, task, [] {});
  });
}

// Runs loops until another thread has taken a part of one, which then calls `helped`.
void loop_until_helped(Runtime& runtime, FunctionRef<void()> helped) {
  const auto owner = std::this_thread::get_id();
  std::atomic<bool> seen = false;
  while (!seen) {
    check(runtime.elapsed() < 120);
    runtime.team.for_ranges(64, 1e6, [&](Range) {
      if (std::this_thread::get_id() == owner)
        return std::this_thread::sleep_for(std::chrono::microseconds(100));
      seen = true;
      helped();
    });
  }
}

TEST(threads_with_no_task_left_take_parts_of_any_tasks_loops) {
  for (const auto& [threads, count] : {std::pair{2, 3}, {2, 8}, {5, 2}}) {
    for (const Index longest : {0, count - 1}) {
      run_on(threads, count, [&](Index task, Runtime& runtime) {
        if (task == longest) loop_until_helped(runtime, [] {});
      });
    }
  }
}

TEST(the_last_tasks_share_out_the_threads) {
  const auto widths = [](int threads, Index count) {
    std::vector<int> found(count);
    run_on(threads, count, [&](Index task, Runtime& runtime) { found[task] = runtime.team.parts(1e9); });
    return found;
  };
  check(widths(2, 3) == std::vector{1, 1, 2});
  check(widths(2, 4) == std::vector{1, 1, 1, 1});
  check(widths(8, 3) == std::vector{3, 3, 3});
}

TEST(a_tasks_sums_do_not_depend_on_who_helps) {
  const std::vector<double> values = random_values(5000, 1);
  const auto sums = [&](Index late) {
    std::vector<double> totals(3);
    run_on(7, 3, [&](Index task, Runtime& runtime) {
      if (task == late) std::this_thread::sleep_for(std::chrono::milliseconds(3));
      const int parts = runtime.team.parts(1e9);
      for (int round = 1; round <= 200; ++round) {
        runtime.team.accumulate(parts, {&totals[task], 1}, [&](int part, double* sum) {
          const Range range = split(std::ssize(values), parts, part);
          for (Index i = range.begin; i < range.end; ++i) *sum += values[i] / round;
        });
      }
    });
    return totals;
  };
  double harmonic = 0;
  for (int round = 1; round <= 200; ++round) harmonic += 1.0 / round;
  const std::vector<double> first = sums(0);
  check_near(first[0], harmonic * std::accumulate(values.begin(), values.end(), 0.0), 1e-9);
  check(first[1] == first[0] && first[2] == first[0] && sums(2) == first);
}

TEST(an_exception_in_a_helpers_part_reaches_the_caller) {
  check_rejects(
      [] {
        run_on(3, 2, [](Index task, Runtime& runtime) {
          if (task == 1) loop_until_helped(runtime, [] { throw std::invalid_argument("from a helper"); });
        });
      },
      "from a helper");
}

}  // namespace
}  // namespace fpa::test
