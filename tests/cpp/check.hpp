// The little of a test framework that these tests need. None is on PyPI, and `make test` may use nothing
// else.
#pragma once

#include <cmath>
#include <random>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

#include "fpa/run.hpp"
#include "runtime/function_ref.hpp"
#include "runtime/runtime.hpp"

namespace fpa::test {

/// Clang 14 has no std::source_location.
struct Place {
  static Place current(const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
    return {file, line};
  }
  const char* file;
  int line;
};

/// Adds a test to those that main() runs.
bool enrol(const char* name, void (*body)()) noexcept;

#define TEST(name)                                                 \
  void name();                                                     \
  const bool name##_enrolled = ::fpa::test::enrol(#name, &(name)); \
  void name()

// A check that fails throws, which ends its test.
void check(bool holds, Place place = Place::current());
/// To within tol * (1 + |expected|).
void check_near(double actual, double expected, double tol, Place place = Place::current());
void check_near(std::span<const double> actual, std::span<const double> expected, double tol,
                Place place = Place::current());
/// With the same slack.
void check_at_most(double actual, double bound, double tol, Place place = Place::current());
/// `call` must throw std::invalid_argument with `words` in its message.
void check_rejects(FunctionRef<void()> call, std::string_view words, Place place = Place::current());

/// Runs `body`, and puts `name` before the message of a check that fails in it.
void in_case(const std::string& name, FunctionRef<void()> body);

void on_threads(int threads, FunctionRef<void(Runtime&)> body);

/// Multiples of 1/1024 in [-1, 1], which float holds exactly.
template <class T = double>
std::vector<T> random_values(Index count, unsigned seed) {
  std::mt19937 generator(seed);
  std::vector<T> values(count);
  for (T& value : values) value = static_cast<T>(generator() % 2049) / 1024 - 1;
  return values;
}

/// In [0, 2], and 0 in every fifth row.
std::vector<double> random_weights(Index count);

}  // namespace fpa::test
