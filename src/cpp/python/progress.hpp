// One line on a terminal that shows how far a long call has got.
#pragma once

#include <chrono>

#include "python/convert.hpp"

namespace fpa::python {

/// It is made and destroyed with the GIL, and clears its line then.
class ProgressLine {
 public:
  /// `wanted` is True, False, or None to show the line if sys.stderr is a terminal.
  ProgressLine(const char* things, py::handle wanted) : things_(things) {
    const py::object stream = py::module_::import("sys").attr("stderr");
    const bool terminal =
        wanted.is_none() && py::hasattr(stream, "isatty") && py::bool_(stream.attr("isatty")());
    if (!stream.is_none() && (terminal || wanted.is(py::bool_(true)))) stream_ = stream;
  }
  ProgressLine(const ProgressLine&) = delete;
  ProgressLine& operator=(const ProgressLine&) = delete;
  ~ProgressLine() {
    if (width_ > 0) write("");
  }

  [[nodiscard]] bool active() const { return static_cast<bool>(stream_); }

  /// Needs no GIL. `planned` is 0 if it is not known. A short call shows nothing.
  void show(Index done, Index planned) {
    const auto now = std::chrono::steady_clock::now();
    if (!active() || now < next_) return;
    next_ = now + std::chrono::milliseconds(200);
    const WithGil gil;
    write("fpa: " + std::to_string(done) + (planned > 0 ? " of " + std::to_string(planned) : "") + " " +
          things_);
  }

 private:
  void write(const std::string& text) {
    try {
      stream_.attr("write")("\r" + std::string(width_, ' ') + "\r" + text);
      stream_.attr("flush")();
    } catch (const py::error_already_set& error) {
      // A terminal that has gone must not end the solve, but Ctrl-C must.
      if (error.matches(PyExc_KeyboardInterrupt) && !text.empty()) throw;
    }
    width_ = text.size();
  }

  std::string things_;
  py::object stream_;
  std::size_t width_ = 0;
  std::chrono::steady_clock::time_point next_ = std::chrono::steady_clock::now() + std::chrono::seconds(1);
};

}  // namespace fpa::python
