#include "methods/table.hpp"

#include <array>
#include <cstdio>

namespace fpa {
namespace {

template <class... Values>
std::string format(const char* pattern, Values... values) {
  std::array<char, 256> line{};
  std::snprintf(line.data(), line.size(), pattern, values...);
  return line.data();
}

}  // namespace

std::string table_header() {
  return format("%7s %17s %9s %12s %9s %9s %9s %9s", "iter", "objective", "gap", "stationarity", "tau",
                "gamma", "selected", "time");
}

std::string table_row(const Progress& figures) {
  return format("%7lld %17.10e %9.2e %12.2e %9.2e %9.3g %9lld %9.4f",
                static_cast<long long>(figures.iteration), figures.objective, figures.gap,
                figures.stationarity, figures.tau, figures.gamma, static_cast<long long>(figures.selected),
                figures.time);
}

std::string table_footer(const Result& result) {
  return std::string(to_string(result.status)) +
         format(" after %lld iterations and %.3g s: objective %.10e, gap %.2e",
                static_cast<long long>(result.n_iter), result.elapsed, result.objective, result.gap);
}

}  // namespace fpa
