// The tall engine. Each pass evaluates the points of many paths, side by side in lanes, and may sum a
// Hessian.
//
#pragma once

#include <map>

#include "tall/path_family.hpp"

namespace fpa {

class Engine {
 public:
  /// The arguments must outlive it. `start` has intercepts near the null model's. See LaneSetting.
  Engine(Pass& pass, const Response& response, bool joint, bool standardize, double total_weight,
         std::vector<double> start);

  /// A path for each request. Empty if time is up, or if the data is not finite.
  std::vector<std::unique_ptr<LanePath>> make_paths(std::span<const PathRequest> requests);

  /// Runs until each path has no levels left, or has given up, as all do once time is up. `collect` is called
  /// between passes, and may take the finished levels and drop those to come.
  void run(std::span<LanePath* const> paths, FunctionRef<void()> collect);

  /// For least squares, the Gram matrix of all rows.
  [[nodiscard]] const Triangles* gram() const { return gram_ ? &gram_->triangles : nullptr; }

 private:
  struct Request;
  using Members = std::vector<LanePath*>;

  [[nodiscard]] Index hessian_sets() const;
  [[nodiscard]] Index most_models() const;
  std::shared_ptr<const SummedHessian> gram_for(const Weighting& rows);
  void run_by_gram(std::span<LanePath* const> paths, FunctionRef<void()> collect);
  std::vector<PathFamily*> admit(std::span<LanePath* const> paths);
  [[nodiscard]] double hessian_price(Index users) const;
  void request_hessians(PathFamily& family, std::deque<Request>& requests);
  void hand_out(std::deque<Request>& requests, const Members& all,
                std::span<const std::vector<Probe*>> probes);
  bool take_pass(std::span<PathFamily* const> families);
  void for_paths(std::span<LanePath* const> paths, FunctionRef<void(Index)> task);

  Pass& pass_;
  LaneSetting setting_;
  std::vector<double> start_;  // by slot
  std::shared_ptr<const SummedHessian> gram_;
  std::map<const Penalty*, PathFamily> families_;
};

}  // namespace fpa
