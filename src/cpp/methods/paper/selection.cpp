#include "methods/paper/selection.hpp"

#include <numeric>

#include "methods/paper/norms.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

void select_all(std::span<const double> errors, std::vector<Index>& selected) {
  selected.resize(errors.size());
  std::iota(selected.begin(), selected.end(), 0);
}

void select_within(double rho, std::span<const double> errors, Ranks& ranks, std::vector<Index>& selected) {
  const double least = rho * ranks.max(max_norm(errors));
  selected.clear();
  for (Index i = 0; i < std::ssize(errors); ++i) {
    if (errors[i] >= least) selected.push_back(i);
  }
}

// Reorders the blocks so that the k of largest error come first, and drops the rest. Ties go to the lowest.
void keep_best(Index k, std::span<const double> errors, std::vector<Index>& blocks) {
  if (k >= std::ssize(blocks)) return;
  std::ranges::nth_element(blocks, blocks.begin() + k, [&](Index a, Index b) {
    return errors[a] > errors[b] || (errors[a] == errors[b] && a < b);
  });
  blocks.resize(k);
  std::ranges::sort(blocks);
}

void select_best(Index k, std::span<const double> errors, Ranks& ranks, std::vector<Index>& selected) {
  select_all(errors, selected);
  keep_best(k, errors, selected);
  if (ranks.alone()) return;

  // Each rank puts its own best in its own slots, and all pick the same k among them. An empty slot is -1.
  const auto slots = static_cast<Index>(ranks.max(static_cast<double>(selected.size())));
  const Index first = slots * ranks.rank();
  std::vector<double> candidates(slots * ranks.size());
  for (Index s = 0; s < slots; ++s)
    candidates[first + s] = s < std::ssize(selected) ? errors[selected[s]] : -1;
  ranks.sum(candidates);
  std::vector<Index> winners;
  select_all(candidates, winners);
  keep_best(k, candidates, winners);
  Index kept = 0;
  for (const Index slot : winners) {
    if (slot >= first && slot < first + std::ssize(selected)) selected[kept++] = selected[slot - first];
  }
  selected.resize(kept);
}

void select_by_rule(const SelectionRule& rule, double rho, Index iteration, std::span<const double> errors,
                    Ranks& ranks, std::vector<Index>& selected) {
  selected = rule(iteration, errors);
  const double most = ranks.max(max_norm(errors));
  bool sufficient = false;
  for (const Index i : selected) {
    require(i >= 0 && i < std::ssize(errors), "selection returned block ", i, "; there are ", errors.size(),
            " blocks, numbered from 0");
    sufficient = sufficient || errors[i] >= rho * most;
  }
  if (!ranks.any(sufficient)) {
    const auto best = std::ranges::find(errors, most);
    if (best != errors.end()) selected.push_back(best - errors.begin());
  }
  std::ranges::sort(selected);
  selected.erase(std::unique(selected.begin(), selected.end()), selected.end());
}

}  // namespace

void select_blocks(const Method& method, Index iteration, std::span<const double> errors, Ranks& ranks,
                   std::vector<Index>& selected) {
  if (const auto* rule = std::get_if<SelectionRule>(&method.selection)) {
    return select_by_rule(*rule, method.rho, iteration, errors, ranks, selected);
  }
  switch (std::get<Selection>(method.selection)) {
    case Selection::all:
      return select_all(errors, selected);
    case Selection::within:
      return select_within(method.rho, errors, ranks, selected);
    case Selection::best:
      return select_best(method.k, errors, ranks, selected);
  }
}

}  // namespace fpa
