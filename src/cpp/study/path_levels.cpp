#include "study/path_levels.hpp"

#include <cmath>

#include "fpa/run.hpp"
#include "runtime/require.hpp"

namespace fpa {

std::vector<double> path_levels(std::span<const double> given, double c, FunctionRef<double()> c_max) {
  constexpr int kLength = 100;
  constexpr double kDepth = 1e-3;
  for (std::size_t k = 0; k < given.size(); ++k) {
    require(given[k] >= 0 && given[k] < kInfinity, Argument{"cs", k}.is(given[k]),
            "; it must be finite and >= 0");
  }
  if (!given.empty()) return {given.begin(), given.end()};
  const double first = c_max();
  require(first < kInfinity, "c_max is infinite, so path needs ", Argument{"cs"});
  const double last = c > 0 && c < first ? c : kDepth * first;
  std::vector<double> levels(kLength, last);
  for (int k = 0; k < kLength - 1 && first > 0; ++k)
    levels[k] = first * std::pow(last / first, k / (kLength - 1.0));
  return levels;
}

}  // namespace fpa
