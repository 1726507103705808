#include "methods/paper/tau.hpp"

#include "methods/paper/norms.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

class PaperTau final : public TauPolicy {
 public:
  double start(double suggested) override { return suggested; }

  double update(double tau, double change) override {
    if (change >= 0) {
      falls_ = 0;
      return 2 * tau;
    }
    if (++falls_ < kFallsPerHalving || halvings_ == kMostHalvings) return tau;
    falls_ = 0;
    ++halvings_;
    return tau / 2;
  }

 private:
  static constexpr Index kFallsPerHalving = 10;
  // Theorem 1 needs finitely many changes. Once the halvings stop, the doublings end by themselves.
  static constexpr int kMostHalvings = 100;

  Index falls_ = 0;
  int halvings_ = 0;
};

// A policy that keeps doubling at the limit of rounding ends the run as stalled, not with an overflow.
constexpr double kLargestTau = 1e300;

}  // namespace

std::unique_ptr<TauPolicy> paper_tau() { return std::make_unique<PaperTau>(); }

Tau::Tau(const Method& method, double mean_curvature, Ranks& ranks)
    : per_block_(std::get_if<std::vector<double>>(&method.tau)), metric_(method.metric), ranks_(ranks) {
  for (const std::vector<double>& metric : metric_) {
    least_.push_back(metric.size() == 1 ? metric[0] : least_eigenvalue_bound(metric));
  }
  largest_factor_ = ranks.max(per_block_ ? max_norm(*per_block_) : 1);
  if (const auto* factory = std::get_if<TauPolicyFactory>(&method.tau)) {
    policy_ = (*factory)();
    require(policy_ != nullptr, "tau's factory returned no policy");
    adopt(policy_->start(mean_curvature / 4));
  } else if (!per_block_) {
    adopt(std::get<double>(method.tau));
  }
}

bool Tau::update(double change) {
  if (!policy_) return false;
  const double before = level_;
  adopt(policy_->update(level_, change));
  return level_ > before;
}

void Tau::adopt(double level) {
  require(level > 0 && level < kInfinity, "tau's policy returned ", level, "; it must be finite and > 0");
  level_ = ranks_.max(std::min(level, kLargestTau));
}

}  // namespace fpa
