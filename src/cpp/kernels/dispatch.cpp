#include <cstdlib>
#include <string_view>

#include "kernels/kernels.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

const Kernels& pick() {
  const char* setting = std::getenv("FPA_KERNELS");  // NOLINT(concurrency-mt-unsafe): read once
  const std::string_view cap = setting && *setting ? setting : "avx512";
  require(cap == "baseline" || cap == "avx2" || cap == "avx512", "FPA_KERNELS is '", cap,
          "'; it must be baseline, avx2 or avx512");
#ifdef __x86_64__
  const bool v3 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                  __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
  const bool v4 = v3 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                  __builtin_cpu_supports("avx512cd") && __builtin_cpu_supports("avx512dq") &&
                  __builtin_cpu_supports("avx512vl");
  if (v4 && cap == "avx512") return kAvx512Kernels;
  if (v3 && cap != "baseline") return kAvx2Kernels;
#endif
  return kBaselineKernels;
}

}  // namespace

const Kernels& kernels() {
  static const Kernels& table = pick();
  return table;
}

const LaneKernels& lane_kernels(Index lanes) { return kernels().lanes[(lanes - 1) / kLaneStep]; }

}  // namespace fpa
