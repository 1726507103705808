#include "study/distribution.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <utility>
#include <vector>

#include "runtime/require.hpp"

namespace fpa {
namespace {

// A hash that a double holds exactly.
double fingerprint(std::span<const double> values) {
  constexpr std::uint64_t kOddMultiplier = 0x9e3779b97f4a7c15;
  std::uint64_t hash = values.size();
  for (const double value : values) {
    hash = (hash ^ std::bit_cast<std::uint64_t>(value + 0.0)) * kOddMultiplier;  // -0 + 0 is +0
    hash = (hash ^ (hash >> 32U)) * kOddMultiplier;
  }
  return static_cast<double>(hash >> 12U);
}

template <class Choice, class Variant>
double choice_in(const Variant& variant) {
  const Choice* choice = std::get_if<Choice>(&variant);
  return choice ? static_cast<double>(*choice) : -1;
}

// What decides which reductions a method makes, as numbers. The bodies of a user's rules cannot be compared.
std::vector<double> choices(const LinearOptions& options) {
  const Method* method = std::get_if<Method>(&options.method);
  if (!method) return {choice_in<Algorithm>(options.method), static_cast<double>(options.grock_coordinates)};
  return {static_cast<double>(method->approximation),
          static_cast<double>(method->tau.index()),
          choice_in<double>(method->tau),
          method->alpha1,
          method->alpha2,
          static_cast<double>(method->error_bound),
          choice_in<Selection>(method->selection),
          method->rho,
          static_cast<double>(method->k),
          choice_in<Step>(method->step),
          method->gamma,
          method->theta};
}

// Every rank's distinct labels, each with its rank. A label travels as two halves, which doubles hold
// exactly.
std::vector<std::pair<Index, int>> gather_labels(Ranks& ranks, std::span<const Index> groups) {
  constexpr Index kHalf = Index{1} << 32U;
  std::vector<Index> own(groups.begin(), groups.end());
  std::ranges::sort(own);
  own.erase(std::unique(own.begin(), own.end()), own.end());
  std::vector<double> halves;
  for (const Index label : own) {
    const Index high = label / kHalf;
    halves.insert(halves.end(), {static_cast<double>(high), static_cast<double>(label % kHalf)});
  }
  const auto [all, starts] = ranks.gather(halves);
  std::vector<std::pair<Index, int>> labels;
  for (int rank = 0; rank < ranks.size(); ++rank) {
    for (Index k = starts[rank]; k < starts[rank + 1]; k += 2)
      labels.emplace_back(static_cast<Index>(all[k]) * kHalf + static_cast<Index>(all[k + 1]), rank);
  }
  return labels;
}

void require_whole_groups(Ranks& ranks, std::span<const Index> groups) {
  auto labels = gather_labels(ranks, groups);
  std::ranges::sort(labels);
  const auto split = std::ranges::adjacent_find(labels, {}, &std::pair<Index, int>::first);
  if (split == labels.end()) return;
  reject("groups has the label ", split[0].first, " on ranks ", split[0].second, " and ", split[1].second,
         "; labels are shared by all ranks, and a group must lie on one");
}

}  // namespace

void require_same(Ranks& ranks, std::string_view name, std::span<const double> values) {
  if (ranks.alone()) return;
  const double own = fingerprint(values);
  std::array extremes{own, -own};
  ranks.max(extremes);
  require(extremes[0] == -extremes[1], name, " differs between ranks; it must be the same on all");
}

void check_distribution(Ranks& ranks, std::span<const double> b, double c, std::span<const Index> groups,
                        const LinearOptions& options) {
  if (ranks.alone()) return;
  const auto same_number = [&](std::string_view name, double value) {
    require_same(ranks, name, {&value, 1});
  };
  require_same(ranks, "b", b);
  require_same(ranks, "sample_weight", options.sample_weight);
  require_same(ranks, "method", choices(options));
  same_number("c", c);
  require_same(ranks, "offset", options.offset);
  same_number("l1_ratio", options.l1_ratio);
  same_number("standardize", options.standardize ? 1 : 0);
  same_number("grouped", options.grouped ? static_cast<double>(*options.grouped) : -1);
  same_number("penalty",
              !options.penalty
                  ? 0
                  : options.penalty->gamma * (options.penalty->shape == ConcavePenalty::Shape::mcp ? 1 : -1));
  same_number("l1", options.l1);
  same_number("l2", options.l2);
  same_number("fit_intercept", options.fit_intercept ? 1 : 0);
  same_number("tol", options.tol);
  same_number("max_iter", static_cast<double>(options.max_iter));
  require_whole_groups(ranks, groups);
}

}  // namespace fpa
