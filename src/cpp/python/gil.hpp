// Releasing the GIL in a way that lets Python exit while a daemon thread solves.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <thread>

namespace fpa::python {

/// Once Python is exiting, it ends a thread that asks for the GIL by unwinding its stack, which aborts at the
/// first destructor that asks again. So this, which such unwinding alone destroys while armed, parks the
/// thread instead.
class ParkOnExit {
 public:
  ParkOnExit() = default;
  ParkOnExit(const ParkOnExit&) = delete;
  ParkOnExit& operator=(const ParkOnExit&) = delete;
  ~ParkOnExit() {
    while (armed_) std::this_thread::sleep_for(std::chrono::hours(1));
  }
  void disarm() { armed_ = false; }

 private:
  bool armed_ = true;
};

/// Calls `body`, which must throw only C++ exceptions, or else is being ended by Python.
template <class Body>
void unless_exiting(const Body& body) {
  ParkOnExit park;
  try {
    body();
  } catch (const std::exception&) {
    park.disarm();
    throw;
  }
  park.disarm();
}

/// Holds the GIL while it lives. Any thread may make one.
class WithGil {
 public:
  WithGil() {
    unless_exiting([&] { state_ = PyGILState_Ensure(); });
  }
  WithGil(const WithGil&) = delete;
  WithGil& operator=(const WithGil&) = delete;
  ~WithGil() {
    // Python code that ran under it may have been ended so, and then the GIL is not held.
    while (Py_IsInitialized() == 0 && state_ == PyGILState_UNLOCKED)
      std::this_thread::sleep_for(std::chrono::hours(1));
    PyGILState_Release(state_);
  }

 private:
  PyGILState_STATE state_{};
};

/// Lets go of the GIL while it lives.
class WithoutGil {
 public:
  WithoutGil() = default;
  WithoutGil(const WithoutGil&) = delete;
  WithoutGil& operator=(const WithoutGil&) = delete;
  // NOLINTNEXTLINE(bugprone-unsafe-to-allow-exceptions): else the unwinding would abort before it is parked
  ~WithoutGil() noexcept(false) {
    unless_exiting([&] { PyEval_RestoreThread(state_); });
  }

 private:
  PyThreadState* state_ = PyEval_SaveThread();
};

}  // namespace fpa::python
