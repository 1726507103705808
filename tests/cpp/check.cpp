// Runs every test, or those whose names hold the first argument.
#include "check.hpp"

#include <iostream>
#include <map>
#include <sstream>

#include "kernels/kernels.hpp"

namespace fpa::test {
namespace {

std::multimap<std::string_view, void (*)()>& tests() {
  static std::multimap<std::string_view, void (*)()> enrolled;
  return enrolled;
}

template <class... Parts>
[[noreturn]] void fail(const Place& place, const Parts&... parts) {
  std::ostringstream message;
  message.precision(17);
  ((message << place.file << ':' << place.line << ": ") << ... << parts);
  throw std::runtime_error(message.str());
}

}  // namespace

bool enrol(const char* name, void (*body)()) noexcept {
  tests().emplace(name, body);
  return true;
}

void check(bool holds, Place place) {
  if (!holds) fail(place, "does not hold");
}

void check_near(double actual, double expected, double tol, Place place) {
  if (!(std::abs(actual - expected) <= tol * (1 + std::abs(expected))))
    fail(place, actual, " is not ", expected);
}

void check_near(std::span<const double> actual, std::span<const double> expected, double tol, Place place) {
  if (actual.size() != expected.size()) fail(place, actual.size(), " values, not ", expected.size());
  for (std::size_t i = 0; i < actual.size(); ++i) check_near(actual[i], expected[i], tol, place);
}

void check_at_most(double actual, double bound, double tol, Place place) {
  if (!(actual <= bound + tol * (1 + std::abs(bound)))) fail(place, actual, " is above ", bound);
}

void check_rejects(FunctionRef<void()> call, std::string_view words, Place place) {
  try {
    call();
  } catch (const std::invalid_argument& error) {
    if (std::string_view(error.what()).find(words) != std::string_view::npos) return;
    fail(place, "'", error.what(), "' lacks '", words, "'");
  }
  fail(place, "nothing was rejected");
}

void in_case(const std::string& name, FunctionRef<void()> body) {
  try {
    body();
  } catch (const std::exception& error) {
    throw std::runtime_error(name + ": " + error.what());
  }
}

void on_threads(int threads, FunctionRef<void(Runtime&)> body) {
  Options options;
  options.n_threads = threads;
  Runtime::run(options, kInfinity, body);
}

std::vector<double> random_weights(Index count) {
  std::vector<double> w = random_values(count, 3);
  for (Index i = 0; i < count; ++i) w[i] = i % 5 == 4 ? 0 : 1 + w[i] * 0.75;
  return w;
}

}  // namespace fpa::test

int main(int argc, char** argv) {
  int run = 0;
  int failed = 0;
  for (const auto& [name, body] : fpa::test::tests()) {
    if (argc > 1 && name.find(argv[1]) == std::string_view::npos) continue;
    ++run;
    try {
      body();
    } catch (const std::exception& error) {
      ++failed;
      std::cout << "FAILED " << name << ": " << error.what() << '\n';
    }
  }
  std::cout << run - failed << " of " << run << " passed with the " << fpa::kernels().name << " kernels\n";
  return run > 0 && failed == 0 ? 0 : 1;
}
