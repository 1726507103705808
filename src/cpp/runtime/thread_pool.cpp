#include "runtime/thread_pool.hpp"

#include <omp.h>
#include <pthread.h>

#include <system_error>
#include <utility>

#include "runtime/spare_threads.hpp"

namespace fpa {
namespace {

// A waiting thread spins for some milliseconds and then sleeps. It offers its core every few microseconds:
// more often would slow a thread that shares the core's units.
constexpr unsigned kSpins = 50'000;
constexpr unsigned kSpinsPerYield = 128;

// A thread's first exception allocates its record of exceptions, and the process ends if that fails. So it
// must not wait for a std::bad_alloc.
void prepare_to_throw() { [[maybe_unused]] const volatile int count = std::uncaught_exceptions(); }

std::shared_ptr<ThreadPool>& kept_pool() {
  thread_local std::shared_ptr<ThreadPool> pool;
  return pool;
}

}  // namespace

void relax(unsigned waited) {
  if ((waited + 1) % kSpinsPerYield == 0) return std::this_thread::yield();
#ifdef __x86_64__
  __builtin_ia32_pause();
#endif
}

std::shared_ptr<ThreadPool> ThreadPool::summon(int threads) {
  // Threads do not survive fork().
  [[maybe_unused]] static const int registered =
      pthread_atfork([] { kept_pool().reset(); }, nullptr, nullptr);
  std::shared_ptr<ThreadPool>& pool = kept_pool();
  if (!pool || pool->size() != threads || pool->started_ < threads) {
    pool.reset();  // its threads' stacks may be needed
    pool = std::make_shared<ThreadPool>(threads);
  }
  pool->announce();
  return pool;
}

ThreadPool::ThreadPool(int threads) : claims_(threads) {
  try {
    holder_ = std::thread(&ThreadPool::hold_region, this);
  } catch (const std::system_error&) {
    return;  // The caller then takes every part.
  }
  // OpenMP ends the process if it cannot start a thread, so the solver must not take the memory first.
  state_.wait(State::starting);
}

ThreadPool::~ThreadPool() {
  state_ = State::dismissed;
  state_.notify_all();
  announce();
  if (holder_.joinable()) holder_.join();
}

// The holder has the number 0, so that OMP_PROC_BIND puts the others where they would be beside the caller.
void ThreadPool::hold_region() {
  prepare_to_throw();
  started_ = 1 + spare_threads(size() - 1);
#pragma omp parallel num_threads(started_)
  {
    prepare_to_throw();
    if (omp_get_thread_num() == 0) {
      state_ = State::serving;
      state_.notify_all();
      state_.wait(State::serving);
    } else {
      serve(omp_get_thread_num());
    }
  }
}

void ThreadPool::announce() {
  ++round_;
  round_.notify_all();
}

void ThreadPool::serve(int thread) {
  for (std::uint32_t seen = 0; state_ != State::dismissed;) {
    for (unsigned waited = 0; round_ == seen; ++waited) {
      if (waited < kSpins) {
        relax(waited);
      } else {
        round_.wait(seen);
      }
    }
    seen = round_;
    take_parts(thread);
  }
}

// Each thread tries its own part first, which keeps that part's data in its cache.
void ThreadPool::take_parts(int thread) {
  for (int offset = 0; offset < size(); ++offset) {
    const int part = (thread + offset) % size();
    Claim& claim = claims_[part];
    if (!claim.open || !claim.open.exchange(false)) continue;
    try {
      (*task_)(part);
    } catch (...) {
      claim.error = std::current_exception();
    }
    --unfinished_;
  }
}

void ThreadPool::run(int parts, FunctionRef<void(int)> task) {
  ++barriers_;
  task_ = &task;
  unfinished_ = parts;
  for (int part = 0; part < parts; ++part) claims_[part].open = true;
  announce();
  take_parts(0);
  for (unsigned waited = 0; unfinished_ != 0; ++waited) relax(waited);
  std::exception_ptr first;
  for (int part = parts - 1; part >= 0; --part) {
    if (claims_[part].error) first = std::exchange(claims_[part].error, nullptr);
  }
  if (first) std::rethrow_exception(first);
}

}  // namespace fpa
