#include "runtime/helpers.hpp"

#include <chrono>
#include <thread>
#include <utility>

#include "runtime/thread_pool.hpp"

namespace fpa {
namespace {

// A helper that has found nothing in about a millisecond of looks sleeps between its looks.
constexpr unsigned kLooksBeforeSleep = 20'000;
constexpr unsigned kLooksPerQuestion = 64;
constexpr std::chrono::microseconds kHelperSleep{200};

}  // namespace

void Helpers::Loop::run_part(int part) {
  try {
    (*task)(part);
  } catch (...) {
    if (!failed.exchange(true)) error = std::current_exception();
  }
  --unfinished;
}

bool Helpers::Loop::take_part() {
  for (int part = open; part > 0;) {
    if (!open.compare_exchange_weak(part, part - 1)) continue;
    run_part(part);
    return true;
  }
  return false;
}

void Helpers::run(int owner, int parts, FunctionRef<void(int)> task) {
  if (!any_helper_) {
    for (int part = 0; part < parts; ++part) task(part);
    return;
  }
  Loop& loop = loops_[owner];
  loop.task = &task;
  loop.unfinished = parts;
  loop.open = parts - 1;
  loop.run_part(0);
  while (loop.take_part()) {
  }
  for (unsigned waited = 0; loop.unfinished != 0; ++waited) relax(waited);
  if (loop.failed && loop.failed.exchange(false)) std::rethrow_exception(std::exchange(loop.error, nullptr));
}

// A helper stays with the owner that last had a part for it, whose data are in its cache.
void Helpers::help(int thread, FunctionRef<bool()> done) {
  any_helper_ = true;
  std::size_t owner = thread % loops_.size();
  for (unsigned looks = 0; looks % kLooksPerQuestion != 0 || !done();) {
    bool found = false;
    for (std::size_t tried = 0; tried < loops_.size() && !found; ++tried) {
      found = loops_[owner].take_part();
      if (!found) owner = (owner + 1) % loops_.size();
    }
    if (found) {
      looks = 0;
    } else if (looks * loops_.size() < kLooksBeforeSleep || looks % kLooksPerQuestion != 0) {
      relax(looks++);
    } else {
      std::this_thread::sleep_for(kHelperSleep);
    }
  }
}

}  // namespace fpa
