#include "tall/engine.hpp"

#include <numeric>
#include <set>

namespace fpa {
namespace {

// Paths count their own evaluations. This ends those that wait for a Hessian that never comes out finite.
constexpr int kMostFruitlessPasses = 100;
// Hessians by set may take this many bytes, and so may the models of the paths that run at once.
constexpr double kMostSetBytes = 2e8;
constexpr double kMostModelBytes = 4e8;
// Binned rows have so few entries that larger Hessians by set cost more than the passes that they spare.
constexpr double kMostBinnedSetBytes = 1e7;
// Models that are not in use are kept for the next levels, up to this many bytes for each family.
constexpr double kKeptModelBytes = 3e7;
// Between two polls, a path takes about this much work by its Gram matrix.
constexpr double kGramRoundWork = 2e7;
// Rows that borrow a Hessian have this much of their share of each square.
constexpr double kLeastBorrowedShare = 0.6;

double model_bytes(const Layout& layout) {
  return 8.0 * static_cast<double>(layout.coupled * (layout.size() + layout.coupled) + 40 * layout.size());
}

bool keeps_models(std::span<LanePath* const> paths, const Layout& layout) {
  // With binned columns, new models are most of a round's work. Those of passes are all held during it
  // anyway.
  if (!layout.binned.empty() && std::ranges::none_of(paths, &LanePath::by_gram))
    return static_cast<double>(paths.size()) * model_bytes(layout) <= kMostModelBytes;
  std::set<const Penalty*> penalties;
  for (const LanePath* path : paths) penalties.insert(path->request.family);
  return static_cast<double>(paths.size()) * model_bytes(layout) <=
         kKeptModelBytes * static_cast<double>(penalties.size());
}

// A Hessian that is far too stiff makes a fit look finished, as when its rows lack an outlier. So they must
// have about their share of the first `count` slots: those whose steps no pass adjusts.
bool has_its_share(const SlotMoments& own, const SlotMoments& all, Index count) {
  const double least = kLeastBorrowedShare * own.sums[Layout::kOnes] / all.sums[Layout::kOnes];
  for (Index slot = 0; slot < count; ++slot) {
    if (own.squares[slot] > 0 && own.squares[slot] < least * all.squares[slot]) return false;
  }
  return true;
}

}  // namespace

// A probe that others measure their distance from, and that may sum a Hessian.
struct Engine::Request {
  Probe probe;
  std::shared_ptr<const std::vector<double>> anchor;
  Members users{};               // who take the new Hessian at once
  PathFamily* family = nullptr;  // if it is on all rows
  Index level = 0;
  double most_loss = kInfinity;
  std::vector<Probe*> measured{};
};

Engine::Engine(Pass& pass, const Response& response, bool joint, bool standardize, double total_weight,
               std::vector<double> start)
    : pass_(pass),
      setting_{pass, response, response.family->bending(response.function), joint, standardize, total_weight},
      start_(std::move(start)) {
  start_.resize(pass.layout.size());
}

Index Engine::hessian_sets() const {
  const Index sets = pass_.hessian_sets();
  const Layout& layout = pass_.layout;
  const double most =
      pass_.source.layout.binned.empty() || setting_.bending.rate == 0 ? kMostSetBytes : kMostBinnedSetBytes;
  return sets > 0 && 8.0 * static_cast<double>(sets * layout.area()) <= most ? sets : 1;
}

Index Engine::most_models() const {
  return std::max<Index>(static_cast<Index>(kMostModelBytes / model_bytes(pass_.layout)),
                         pass_.runtime.team.size());
}

std::shared_ptr<const SummedHessian> Engine::gram_for(const Weighting& rows) {
  const bool shared = rows == Weighting{} || (hessian_sets() > 1 && !rows.counts);
  if (shared && gram_) return gram_;
  std::optional<Triangles> sums = shared ? pass_.gram({}, hessian_sets()) : pass_.gram(rows, 1);
  if (!sums) return nullptr;
  auto found = std::make_shared<const SummedHessian>(SummedHessian{nullptr, std::move(*sums), shared});
  return shared ? gram_ = found : found;
}

std::vector<std::unique_ptr<LanePath>> Engine::make_paths(std::span<const PathRequest> requests) {
  std::vector<Weighting> weightings{{}};
  std::vector<Index> owners;
  for (const PathRequest& request : requests) {
    owners.push_back(std::ranges::find(weightings, request.rows) - weightings.begin());
    if (owners.back() == std::ssize(weightings)) weightings.push_back(request.rows);
  }
  std::vector<SlotMoments> moments;
  const bool by_set =
      std::ranges::none_of(weightings, &Weighting::counts) && (weightings.size() == 1 || hessian_sets() > 1);
  if (setting_.bending.rate != 0 || !by_set) {
    moments = pass_.moments(weightings);
  } else if (const auto gram = gram_for({})) {
    for (const Weighting& rows : weightings)
      moments.push_back(TriangleView(pass_.layout, gram->triangles, rows.without).moments());
  }
  std::vector<std::unique_ptr<LanePath>> paths;
  if (moments.empty() || !std::isfinite(std::reduce(moments[0].squares.begin(), moments[0].squares.end())))
    return paths;
  const Index unadjusted =
      setting_.response.family->evaluate_lanes ? pass_.layout.dense : pass_.layout.size();
  for (std::size_t k = 0; k < requests.size(); ++k) {
    paths.push_back(LanePath::make(setting_, requests[k], moments[owners[k]]));
    paths.back()->may_borrow = has_its_share(moments[owners[k]], moments[0], unadjusted);
  }
  return paths;
}

void Engine::for_paths(std::span<LanePath* const> paths, FunctionRef<void(Index)> task) {
  const auto work = static_cast<double>(std::ssize(paths) * (pass_.layout.area() + 2000) * 16);
  pass_.runtime.team.for_each(std::ssize(paths), work, [&](Index k, int) { task(k); });
  for (LanePath* path : paths) pass_.runtime.work += path->take_work();
}

void Engine::run_by_gram(std::span<LanePath* const> paths, FunctionRef<void()> collect) {
  const Layout& layout = pass_.layout;
  const bool keeps = keeps_models(paths, pass_.layout);
  const Index at_once =
      std::max<Index>(pass_.runtime.team.size(), static_cast<Index>(kKeptModelBytes / model_bytes(layout)));
  const auto levels = 1 + static_cast<Index>(kGramRoundWork / static_cast<double>(layout.area()));
  while (!pass_.runtime.out_of_time()) {
    Members some;
    std::vector<std::shared_ptr<const SummedHessian>> grams;
    for (LanePath* path : paths) {
      if (!path->open() || !path->by_gram || std::ssize(some) == at_once) continue;
      some.push_back(path);
      grams.push_back(path->has_model() ? nullptr : gram_for(path->request.rows));
      if (!path->has_model() && !grams.back()) return;
    }
    if (some.empty()) return;
    for_paths(some, [&](Index k) {
      LanePath& path = *some[k];
      if (!path.started()) path.start_at(std::vector<double>(layout.size()));
      if (grams[k]) path.use(*grams[k]);
      for (Index count = 0; count < levels && path.open() && path.step_by_gram();) ++count;
      if (!keeps && !(path.open() && path.by_gram) && path.request.rows != Weighting{}) path.release();
    });
    collect();
  }
}

std::vector<PathFamily*> Engine::admit(std::span<LanePath* const> paths) {
  std::vector<PathFamily*> families;
  for (LanePath* path : paths) {
    PathFamily& family = families_[path->request.family];
    if (std::ranges::count(families, &family) == 0) families.emplace_back(&family)->members.clear();
    family.members.push_back(path);
  }
  Index room = most_models();
  std::erase_if(families, [&](PathFamily* family) { return !family->admit(start_, room); });
  return families;
}

// In lanes: the pass's part, and each user's copy and factor.
double Engine::hessian_price(Index users) const {
  const Layout& layout = pass_.layout;
  const double each =
      static_cast<double>(layout.area() * (8 + hessian_sets())) + Cholesky::work_to_append(0, layout.coupled);
  return kFitLanes * (pass_.hessian_work() + static_cast<double>(users) * each) / pass_.group_work(kFitLanes);
}

void Engine::request_hessians(PathFamily& family, std::deque<Request>& requests) {
  const auto request = [&](const LanePath& at, Members users, PathFamily* sharing) {
    LanePath::Anchor anchor = at.next_anchor();
    Probe probe{.x = anchor.x,
                .rows = sharing ? Weighting{} : at.request.rows,
                .hessian_sets = sharing ? hessian_sets() : 1};
    requests.push_back({std::move(probe), std::make_shared<const std::vector<double>>(std::move(anchor.x)),
                        std::move(users), sharing, anchor.level, anchor.most_loss});
  };
  const SummedHessian coming{nullptr, {hessian_sets(), {}}, true};
  Members sharers;
  double debt = 0;
  bool needed = !family.has_hessian();
  for (LanePath* path : family.members) {
    if (setting_.bending.rate == 0) {
      const auto gram = path->has_model() ? nullptr : gram_for(path->request.rows);
      if (gram) path->use(*gram);
    } else if (path->own_hessian || !path->can_use(coming) ||
               (path->struggling && path->request.rows != Weighting{})) {
      if (!path->has_model() || path->struggling || path->debt >= hessian_price(1))
        request(*path, {path}, nullptr);
    } else if (!path->misses) {
      sharers.push_back(path);
      debt += path->debt;
      needed |= path->struggling || (!path->has_model() && !path->request.inexact);
    }
  }
  if (sharers.empty() || (!needed && debt < hessian_price(std::ssize(family.members)))) return;
  const LanePath& first = *sharers.front();
  for (LanePath* path : sharers) path->debt = 0;
  std::erase_if(sharers, [](const LanePath* path) { return path->request.inexact; });
  request(first, std::move(sharers), &family);
}

bool Engine::take_pass(std::span<PathFamily* const> families) {
  Members all;
  std::vector<PathFamily::Turn> turns;
  for (PathFamily* family : families) {
    all.insert(all.end(), family->members.begin(), family->members.end());
    std::ranges::copy(family->plan_turns(pass_.layout, pass_.runtime), std::back_inserter(turns));
  }
  std::vector<std::vector<Probe*>> probes(all.size());
  for_paths(all, [&](Index k) {
    if (turns[k].hessian) all[k]->use(*turns[k].hessian);
    all[k]->propose(turns[k].lanes, turns[k].depth, probes[k]);
  });
  std::deque<Request> requests;
  for (PathFamily* family : families) request_hessians(*family, requests);

  // A proof measures its probes from the anchor of the Hessian that it will have after this pass.
  const auto new_hessian_of = [&](const LanePath* path) {
    return std::ranges::find_if(requests,
                                [&](const Request& r) { return std::ranges::count(r.users, path) > 0; });
  };
  std::vector<Probe*> loose;
  for (std::size_t k = 0; k < all.size(); ++k) {
    const LanePath& path = *all[k];
    const bool measures =
        !path.request.inexact && setting_.bending.rate > 0 && setting_.bending.rate < kInfinity;
    auto request = new_hessian_of(&path);
    if (measures && request == requests.end())
      request = std::ranges::find(requests, path.anchor, &Request::anchor);
    if (measures && request == requests.end())
      request = requests.insert(request, {{.x = *path.anchor, .wants_gradient = false}, path.anchor});
    std::vector<Probe*>& list = measures ? request->measured : loose;
    list.insert(list.end(), probes[k].begin(), probes[k].end());
  }
  std::vector<LaneGroup> groups;
  std::deque<Probe> repeated;  // anchors, for the further groups that need them
  for (Request& request : requests) {
    if (request.measured.empty() && request.probe.hessian_sets > 0) loose.push_back(&request.probe);
    for (std::size_t k = 0; k < request.measured.size(); ++k) {
      if (k % (kFitLanes - 1) == 0)
        groups.push_back({{k == 0 ? &request.probe : &repeated.emplace_back(Probe{request.probe.x})}, true});
      groups.back().probes.push_back(request.measured[k]);
    }
  }
  // Spare lanes are used only if that saves a group, since one whose losses are not wanted costs less.
  std::stable_partition(loose.begin(), loose.end(), [](const Probe* probe) { return !probe->wants_loss; });
  Index spare = 0;
  for (const LaneGroup& group : groups) spare += kFitLanes - std::ssize(group.probes);
  const Index rest = std::ssize(loose) % kFitLanes;
  for (LaneGroup& group : groups) {
    while (rest <= spare && std::ssize(loose) % kFitLanes > 0 && std::ssize(group.probes) < kFitLanes) {
      group.probes.push_back(loose.back());
      loose.pop_back();
    }
  }
  for (std::size_t k = 0; k < loose.size(); ++k) {
    if (k % kFitLanes == 0) groups.emplace_back();
    groups.back().probes.push_back(loose[k]);
  }
  if (!pass_.evaluate(groups)) return false;
  hand_out(requests, all, probes);
  return true;
}

void Engine::hand_out(std::deque<Request>& requests, const Members& all,
                      std::span<const std::vector<Probe*>> probes) {
  std::vector<std::shared_ptr<const SummedHessian>> news(all.size());
  for (Request& request : requests) {
    if (request.probe.hessian_sets == 0) continue;
    const Probe& probe = request.probe;
    const bool sound = probe.loss <= request.most_loss && std::isfinite(probe.loss + probe.slope_square);
    for (Probe* measured : request.measured) measured->distance = sound ? measured->distance : kInfinity;
    if (!sound) continue;
    const auto found = std::make_shared<const SummedHessian>(SummedHessian{
        request.anchor, std::move(request.probe.hessian), request.family != nullptr, request.level});
    if (request.family) request.family->add(found);
    for (const LanePath* user : request.users) news[std::ranges::find(all, user) - all.begin()] = found;
  }
  for_paths(all, [&](Index k) {
    if (news[k]) all[k]->use(*news[k]);
    if (!probes[k].empty()) all[k]->absorb();
  });
}

void Engine::run(std::span<LanePath* const> paths, FunctionRef<void()> collect) {
  if (setting_.bending.rate == 0) run_by_gram(paths, collect);
  const bool keeps = keeps_models(paths, pass_.layout);
  Index ended = 0;  // levels and paths
  int fruitless = 0;
  for (std::vector<PathFamily*> families; !(families = admit(paths)).empty();) {
    if (pass_.runtime.out_of_time() || !take_pass(families)) break;
    collect();
    const Index total =
        std::transform_reduce(paths.begin(), paths.end(), Index{0}, std::plus(),
                              [](const LanePath* path) { return path->solved + (path->given_up ? 1 : 0); });
    fruitless = std::exchange(ended, total) == total ? fruitless + 1 : 0;
    if (fruitless == kMostFruitlessPasses) break;
    for (LanePath* path : paths) {
      if (path->given_up || (!keeps && !path->open() && path->request.rows != Weighting{})) path->release();
    }
  }
  for (LanePath* path : paths) path->given_up |= path->open();
}

}  // namespace fpa
