#include "methods/lockstep/rows.hpp"

#include <numeric>

#include "runtime/widest.hpp"

namespace fpa {
namespace {

static_assert(kLockstepLanes == kFitLanes);

// The loss is evaluated in double, on so many rows at a time.
constexpr Index kLockstepRun = 32;
// No row by itself asks for a step of more than this many of the loss's units.
constexpr double kLongestRowStep = 4;

}  // namespace

LockstepRows::LockstepRows(const Response& response)
    : response_(response),
      weights_(response.rows),
      products_(response.rows),
      slopes_(response.rows),
      curvatures_(response.rows) {}

bool LockstepRows::open(int lane, std::span<const double> weights) {
  const Index rows = response_.rows;
  const auto own = response_.loss(weights);
  quadratic_ = own->quadratic();
  unit_ = own->unit();
  const double constant = response_.intercept ? own->best_constant(0) : 0;
  if (!std::isfinite(constant)) return false;
  Evaluation origin{response_.offset, std::vector<double>(rows), std::vector<double>(rows)};
  origin.u.resize(rows);
  for (double& u : origin.u) u += constant;
  origin.loss = own->evaluate({0, rows}, origin.u.data(), origin.slope.data(), origin.curvature.data());
  const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
  const double curvature = std::accumulate(origin.curvature.begin(), origin.curvature.end(), 0.0);
  if (!suits_float(total / static_cast<double>(rows)) ||
      !suits_float(curvature / static_cast<double>(rows)) || !suits_float(std::sqrt(origin.loss / curvature)))
    return false;
  for (Index i = 0; i < rows; ++i) weights_[i].of[lane] = static_cast<float>(weights[i]);
  intercept[lane] = constant;
  origin_loss[lane] = origin.loss;
  usual_curvature_.of[lane] = static_cast<float>(curvature / total);
  return true;
}

void LockstepRows::close(int lane) {
  for (FloatLanes& weights : weights_) weights.of[lane] = 0;
  intercept[lane] = 0;
}

void LockstepRows::evaluate(std::span<const LockstepColumn> set) {
  std::ranges::fill(products_, FloatLanes{});
  kernels().lockstep->add(set.data(), std::ssize(set), products_.data());
  loss = {};
  with_widest_vectors([&]() FPA_INLINE {
    alignas(64) double u[kLockstepRun][kLockstepLanes];
    alignas(64) double w[kLockstepRun][kLockstepLanes];
    alignas(64) double curvature[kLockstepRun][kLockstepLanes];
    const LaneValues constant = intercept;
    LaneValues total{};
    for (Index first = 0; first < response_.rows; first += kLockstepRun) {
      const Index count = std::min(kLockstepRun, response_.rows - first);
      for (Index i = 0; i < count; ++i) {
        const double offset = response_.offset.empty() ? 0 : response_.offset[first + i];
        const float* product = products_[first + i].of;
        const float* weight = weights_[first + i].of;
        each_lane([&](int l) {
          u[i][l] = product[l] + constant[l] + offset;
          w[i][l] = weight[l];
        });
      }
      response_.family->evaluate_lanes(response_.function, {.rows = count,
                                                            .u = u[0],
                                                            .b = &response_.b[first],
                                                            .w = w[0],
                                                            .slope = u[0],
                                                            .curvature = curvature[0],
                                                            .sums = loss.data()});
      for (Index i = 0; i < count; ++i) {
        float* slope = slopes_[first + i].of;
        float* bend = curvatures_[first + i].of;
        each_lane([&](int l) {
          total[l] += u[i][l];
          slope[l] = static_cast<float>(u[i][l]);
          bend[l] = static_cast<float>(curvature[i][l]);
        });
      }
    }
    total_slope_ = total;
  });
}

LockstepModel LockstepRows::model(const FloatLanes& damping) {
  LockstepModel model{slopes_.data(), curvatures_.data(), {}, {}, {}};
  LaneValues total{};
  with_widest_vectors([&]() FPA_INLINE {
    const auto per_slope = static_cast<float>(quadratic_ ? 0 : 1 / (kLongestRowStep * unit_));
    FloatLanes least;  // NOLINT(cppcoreguidelines-pro-type-member-init)
    each_lane([&](int l) { least.of[l] = quadratic_ ? 0 : damping.of[l] * usual_curvature_.of[l]; });
    for (Index i = 0; i < response_.rows; ++i) {
      float* curvature = curvatures_[i].of;
      const float* slope = slopes_[i].of;
      const float* weight = weights_[i].of;
      each_lane([&](int l) {
        const float by_slope = per_slope * std::abs(slope[l]);
        const float by_weight = least.of[l] * weight[l];
        const float floor = by_slope > by_weight ? by_slope : by_weight;
        curvature[l] = curvature[l] > floor ? curvature[l] : floor;
        total[l] += curvature[l];
      });
    }
  });
  for (int l = 0; l < kLockstepLanes && response_.intercept; ++l) {
    model.total_slope.of[l] = static_cast<float>(total_slope_[l]);
    model.total_curvature.of[l] = static_cast<float>(total[l]);
  }
  return model;
}

}  // namespace fpa
