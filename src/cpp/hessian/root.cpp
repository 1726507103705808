#include "hessian/root.hpp"

#include <algorithm>
#include <utility>

#include "loss/risk_sets.hpp"

namespace fpa {

bool HessianRoot::exists(const LinearModel& model) {
  const Response& response = model.problem.response;
  if (response.is(Family::Target::survival)) return response.width == 2;
  return model.outputs() == 1 || response.is(Family::Target::classes);
}

HessianRoot::HessianRoot(const LinearModel& model)
    : model_(model), chained_(model.fit_intercept || model.loss.coupled()) {
  if (model.problem.response.is(Family::Target::survival)) {
    chain_risk_sets();
  } else {
    chain_rows();
  }
  length_ = std::ssize(links_);
}

void HessianRoot::chain_rows() {
  const Response& response = model_.problem.response;
  for (Index i = 0; i < response.rows; ++i) {
    if (weight(i) == 0) continue;
    for (Index k = 0; k < model_.outputs(); ++k)
      links_.push_back({k * response.rows + i, model_.outputs() > 1 ? k == 0 : links_.empty()});
  }
}

// From the last row to leave to the first. Of those that leave together, the deaths come last.
void HessianRoot::chain_risk_sets() {
  const Response& response = model_.problem.response;
  const RiskSets sets(response,
                      model_.weights.empty() ? std::vector<double>(response.rows, 1) : model_.weights);
  strata_ = sets.stratum;
  const auto events = response.column(response.width - 1);
  const auto turn = [&](Index i) { return std::pair(-sets.at_risk[i].end, events[i] > 0); };
  std::vector<Index> rows;
  for (Index i = 0; i < response.rows; ++i) {
    if (sets.at_risk[i].size() > 0) rows.push_back(i);
  }
  std::ranges::stable_sort(rows, {}, turn);
  const bool efron = response.function.ties == Ties::efron;
  std::vector<Link> outer;
  for (const Index i : rows) {
    const Index last = outer.empty() ? -1 : outer.back().entry;
    if (last < 0 || !efron || !(events[i] > 0) || turn(i) != turn(last)) {
      outer.push_back({i, last < 0 || strata_[i] != strata_[last], 1, weight(i)});
      continue;
    }
    Link& tied = outer.back();
    if (tied.ties++ == 1) links_.push_back({last, true});
    links_.push_back({tied.entry = i, false});
    tied.dying += weight(i);
  }
  links_.insert(links_.end(), outer.begin(), outer.end());
}

HessianRoot::Terms HessianRoot::terms_at(const Point& point) const {
  Terms terms{point.curvature, point.curvature};
  if (model_.outputs() > 1) {
    terms.masses = model_.loss.coupling(point).across;
    for (const Link& link : links_) terms.curvatures[link.entry] += std::pow(terms.masses[link.entry], 2);
  } else if (!strata_.empty()) {
    std::vector<double> peaks(std::ranges::max(strata_) + 1, -kInfinity);
    for (const Link& link : links_)
      peaks[strata_[link.entry]] = std::max(peaks[strata_[link.entry]], point.u[link.entry]);
    for (const Link& link : links_)
      terms.masses[link.entry] =
          weight(link.entry) * std::exp(point.u[link.entry] - peaks[strata_[link.entry]]);
  }
  return terms;
}

void HessianRoot::take(const Point& point) {
  auto [masses, curvatures] = terms_at(point);
  length_ = 0;
  double mass = 0;
  double curvature = 0;
  for (Link& link : links_) {
    const double before = link.first ? 0 : mass;
    const double own = std::max(curvatures[link.entry], 0.0);
    masses[link.entry] = mass = before + masses[link.entry];
    curvatures[link.entry] = curvature = (link.first ? 0 : curvature) + own;
    const double kept = !chained_ ? 1 : mass > 0 ? before / mass : 0;
    link.share = 1 - kept;
    // Efron's k-th risk set has lost the share f of the tied rows, so their distance from the rest counts
    // more.
    double more = 0;
    for (Index k = 1; k < link.ties; ++k) {
      const double f = static_cast<double>(k) / static_cast<double>(link.ties);
      more += f * (1 - f) * std::pow(link.share / (1 - f * link.share), 2);
    }
    link.scale = std::sqrt(kept * (own + more * link.dying / static_cast<double>(link.ties)));
    length_ += link.scale > 0 ? 1 : 0;
  }
  intercept_curvature_ = model_.fit_intercept && model_.balanced() ? curvature : 0;
}

double HessianRoot::apply(double* a, double* image) const {
  double mean = 0;
  for (const Link& link : links_) {
    const double value = a[link.entry];
    *image = link.scale * (value - mean);
    image += link.scale > 0 ? 1 : 0;
    a[link.entry] = mean = (1 - link.share) * mean + link.share * value;
  }
  return intercept_curvature_ > 0 ? mean : 0;
}

}  // namespace fpa
