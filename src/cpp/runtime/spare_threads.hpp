// OpenMP ends the process if it cannot start the threads that it is asked for. So they are tried first.
#pragma once

namespace fpa {

/// How many of `wanted` more OpenMP threads to start: all, if the system has room for them. Otherwise so few
/// that most of the room is left to the solver.
int spare_threads(int wanted) noexcept;

}  // namespace fpa
