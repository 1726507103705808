// What one call of a solver runs on: its threads, its ranks, its clock and its count of work.
#pragma once

#include <chrono>

#include "fpa/run.hpp"
#include "runtime/ranks.hpp"
#include "runtime/team.hpp"

namespace fpa {

/// Throws std::invalid_argument for a field outside its range.
void validate(const Options& options);

/// Only the calling thread may use it: tasks given to the team must not.
class Runtime {
 public:
  /// Runs `body` with threads and ranks in place. `size` is the multiply-adds of one pass over the data:
  /// small problems wake no threads.
  static void run(const Options& options, double size, FunctionRef<void(Runtime&)> body);

  /// Calls task(0, own) ... task(count - 1, own) in that order, each on whichever thread is free, with a
  /// runtime of its own that has this one's clock. Threads that find no task left take parts of the others'
  /// loops. On several ranks the tasks run one after another, with all threads. `waiting` is called on this
  /// thread whenever it polls. The first exception ends them all. The last `brief` tasks are expected to end
  /// early, so the others count on their threads.
  void run_tasks(Index count, FunctionRef<const Options&(Index)> options_of,
                 FunctionRef<void(Index, Runtime&)> task, FunctionRef<void()> waiting, Index brief = 0);

  /// The same threads and clock without the other ranks, and with a count of work of its own.
  [[nodiscard]] Runtime alone(Ranks& none) const { return {options, team, none, start_}; }

  /// Seconds since the call began.
  [[nodiscard]] double elapsed() const;

  /// Lets Options::check_interrupt throw, and ends an attempt() whose time is up. Cheap, and not collective.
  void poll();

  /// Runs work that is of no use unless it is whole, such as a factorisation. Returns false if time ran out
  /// first: then `body` was left by an exception, from a poll(). Neither this nor the body is collective.
  [[nodiscard]] bool attempt(FunctionRef<void()> body);

  /// Polls, and tells whether time is up on any rank. Collective.
  bool out_of_time();

  const Options& options;
  Team& team;
  Ranks& ranks;
  double work = 0;  ///< See Progress::work. Matrix operations add their own.

 private:
  friend class SerialRuntime;
  using Clock = std::chrono::steady_clock;

  Runtime(const Options& options, Team& team, Ranks& ranks, Clock::time_point start)
      : options(options), team(team), ranks(ranks), start_(start) {}

  void hear_interrupts();

  Clock::time_point start_;
  bool attempting_ = false;
  double last_poll_ = 0;
  bool timed_ = ranks.any(options.time_limit < kInfinity);
};

/// For work that moves from thread to thread, and that is too short to need an interrupt.
class SerialRuntime {
  Options options_;
  Team team_{1};
  Ranks ranks_;

 public:
  Runtime runtime{options_, team_, ranks_, Runtime::Clock::now()};
};

}  // namespace fpa
