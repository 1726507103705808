// pybind11, and releasing the GIL, in a way that lets Python exit while a daemon thread is in this module.
// No other file includes pybind11.
#pragma once

#include <Python.h>

#include <atomic>
#include <chrono>
#include <thread>

namespace fpa::python {

/// The thread that ran the atexit functions, and so shuts Python down.
inline std::atomic<std::thread::id> exiting_thread;

[[noreturn]] inline void park() {
  while (true) std::this_thread::sleep_for(std::chrono::hours(1));
}

/// Any call into Python may let go of the GIL, and so end this thread (see ParkOnExit). The unwinding would
/// then free objects without the GIL.
inline void release_reference(PyObject* object) {
  if (Py_IsInitialized() == 0) [[unlikely]] {
    const std::thread::id exiting = exiting_thread;
    if (exiting != std::thread::id() && exiting != std::this_thread::get_id()) park();
  }
  Py_XDECREF(object);
}

}  // namespace fpa::python

// It is what the destructor of each of pybind11's objects calls.
#undef Py_XDECREF
#define Py_XDECREF(object) fpa::python::release_reference(object)

#include <pybind11/gil_safe_call_once.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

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
    if (armed_) park();
  }
  void disarm() { armed_ = false; }

 private:
  bool armed_ = true;
};

/// Calls `body`, which must throw only C++ exceptions, or else is being ended by Python.
template <class Body>
void unless_exiting(const Body& body) {
  ParkOnExit guard;
  try {
    body();
  } catch (const std::exception&) {
    guard.disarm();
    throw;
  }
  guard.disarm();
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
    if (Py_IsInitialized() == 0 && state_ == PyGILState_UNLOCKED) park();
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
