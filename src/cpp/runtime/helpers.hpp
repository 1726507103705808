// Lets the threads that have no task left take parts of the loops of the tasks that still run. Who takes a
// part changes nothing in its result.
#pragma once

#include <atomic>
#include <exception>
#include <vector>

#include "runtime/function_ref.hpp"

namespace fpa {

class Helpers {
 public:
  /// For so many owners: threads that run tasks, each with its own number.
  explicit Helpers(int owners) : loops_(owners) {}

  /// See Team::run. The owner takes every part that no helper does.
  void run(int owner, int parts, FunctionRef<void(int)> task);

  /// Takes the parts of others' loops until `done` returns true, or throws. It is asked between parts.
  void help(int thread, FunctionRef<bool()> done);

 private:
  struct alignas(64) Loop {
    std::atomic<int> open{0};  // the parts from 1 to this are not yet taken
    std::atomic<int> unfinished{0};
    const FunctionRef<void(int)>* task = nullptr;
    std::atomic<bool> failed{false};
    std::exception_ptr error;  // of the part that set `failed`

    void run_part(int part);
    bool take_part();
  };

  std::vector<Loop> loops_;
  std::atomic<bool> any_helper_{false};
};

}  // namespace fpa
