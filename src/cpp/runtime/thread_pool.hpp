// The OpenMP threads that help one calling thread, from call to call. Whichever thread is free takes a part
// of a loop, so a thread that the system has put aside holds nobody up.
//
// For the same reason the caller is no member of their OpenMP region, which a sleeping thread holds open. A
// region ends in a barrier. When another program or a spinning BLAS thread has a core, that barrier costs a
// tick of the scheduler, which is longer than a small solve.
#pragma once

#include <atomic>
#include <cstdint>
#include <exception>
#include <memory>
#include <thread>
#include <vector>

#include "runtime/function_ref.hpp"

namespace fpa {

/// One turn of a wait by spinning, which has had so many.
void relax(unsigned waited);

class ThreadPool {
 public:
  /// The calling thread's pool, awake. `threads` counts the caller.
  static std::shared_ptr<ThreadPool> summon(int threads);

  explicit ThreadPool(int threads);
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;
  ~ThreadPool();

  /// See Team::run. Only the thread that summoned the pool may call it.
  void run(int parts, FunctionRef<void(int)> task);

  /// How often run() has waited for its threads.
  [[nodiscard]] std::int64_t barriers() const { return barriers_; }

 private:
  enum class State : std::uint8_t { starting, serving, dismissed };

  struct alignas(64) Claim {
    std::atomic<bool> open{false};
    std::exception_ptr error;
  };

  [[nodiscard]] int size() const { return static_cast<int>(claims_.size()); }
  void hold_region();
  void serve(int thread);
  void take_parts(int thread);
  void announce();

  std::vector<Claim> claims_;
  int started_ = 1;  // with the caller; fewer than size() where the system has no room for more
  std::thread holder_;
  std::int64_t barriers_ = 0;
  const FunctionRef<void(int)>* task_ = nullptr;
  alignas(64) std::atomic<std::uint32_t> round_{0};
  std::atomic<State> state_{State::starting};
  alignas(64) std::atomic<int> unfinished_{0};
};

}  // namespace fpa
