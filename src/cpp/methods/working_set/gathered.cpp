#include "methods/working_set/gathered.hpp"

#include <algorithm>
#include <utility>

#include "design/gathered_columns.hpp"
#include "design/outputs.hpp"

namespace fpa {
namespace {

// A larger set is gathered once a solve has needed this many passes over it to halve the violation.
constexpr double kSlowPassesPerHalving = 6;
// Rank 0 never holds more entries than this: 270 MB if they are dense.
constexpr double kMostGathered = 1 << 25;

// The fields of a block and of a coordinate, as they travel.
enum BlockField : std::uint8_t {
  kSize,
  kBounded,
  kWeights,
  kBlockFields = kWeights + std::tuple_size_v<BlockPenalty::Weights>
};
enum CoordinateField : std::uint8_t { kNumber, kValue, kSlope, kLower, kUpper, kCoordinateFields };

class Gathering final : public Subproblem {
 public:
  Gathering(const LinearModel& model, bool precise)
      : model_(model),
        ranks_(model.runtime.ranks),
        precise_(precise),
        solo_(model.runtime.alone(no_ranks_)),
        features_(model.features(), solo_),
        wide_(model.outputs() > 1 ? make_outputs(features_, model.outputs()) : nullptr) {}

  void set_curvature(std::span<const double> curvature, const Point& point) override {
    curvature_.assign(curvature.begin(), curvature.end());
    if (model_.loss.coupled()) static_cast<Evaluation&>(point_) = point;
    outdated_ = true;
  }

  [[nodiscard]] std::span<const double> curvature() const override { return curvature_; }

  Proposal solve(const WorkingSet& set, std::span<const double> x, std::span<const double> g,
                 double intercept_gradient, double violation, double trust_radius, Effort effort) override {
    std::vector<Index> features;
    features.reserve(set.size());
    for (const Index j : set.columns) features.push_back(j / model_.outputs());
    std::ranges::sort(features);
    features.erase(std::unique(features.begin(), features.end()), features.end());
    auto size = static_cast<double>(set.size());
    double entries = model_.matrix().entries(set.columns);
    double stored = model_.features().entries(features);
    ranks_.sum_each(size, entries, stored);
    const bool small = Plan::gathers(entries, model_.matrix().rows(), ranks_.size());
    const bool coupled = couples(model_, static_cast<Index>(size), entries);
    if (stored > kMostGathered || !(slow_ || coupled || small)) {
      const double before = model_.runtime.work;
      Proposal proposal =
          inner(false, false).solve(set, x, g, intercept_gradient, violation, trust_radius, effort);
      const double passes = ranks_.sum(model_.runtime.work - before) / entries;
      slow_ |= passes > kSlowPassesPerHalving * (1 - std::log2(proposal.reduction));
      return proposal;
    }
    features_.fetch(features, kMostGathered);
    return solve_gathered(set, x, g, intercept_gradient, violation, trust_radius, effort, coupled);
  }

 private:
  // A gathered one only on rank 0.
  Subproblem& inner(bool gathered, bool coupled) {
    if (!inner_ || gathered != gathered_ || coupled != coupled_) {
      const Form form = coupled ? Form::matrix : precise_ ? Form::precise : Form::narrow;
      inner_ = gathered ? make_on(model_, wide_ ? *wide_ : features_, features_, form, precise_)
                        : make_on(model_, model_.matrix(), model_.features(), form, precise_);
      gathered_ = gathered;
      coupled_ = coupled;
      outdated_ = true;
    }
    if (std::exchange(outdated_, false)) inner_->set_curvature(curvature_, point_);
    return *inner_;
  }

  Proposal solve_gathered(const WorkingSet& set, std::span<const double> x, std::span<const double> g,
                          double intercept_gradient, double violation, double trust_radius, Effort effort,
                          bool coupled) {
    std::vector<double> lower = set.lower;
    std::vector<double> upper = set.upper;
    confine(model_, set, x, trust_radius, lower, upper);
    std::vector<double> own_blocks;
    std::vector<double> own_coordinates;
    for (const auto& [h, first] : set.blocks) {
      const bool bounded = h.lower || (trust_radius < kInfinity && h.separable());
      own_blocks.insert(own_blocks.end(), {static_cast<double>(h.size), bounded ? 1.0 : 0.0});
      for (const double weight : h.weights()) own_blocks.push_back(weight);
    }
    for (Index k = 0; k < set.size(); ++k) {
      const auto number = static_cast<double>(features_.first_own() * model_.outputs() + set.columns[k]);
      own_coordinates.insert(own_coordinates.end(), {number, x[k], g[k], lower[k], upper[k]});
    }
    const Ranks::Gathered blocks = ranks_.gather(own_blocks);
    const Ranks::Gathered coordinates = ranks_.gather(own_coordinates);
    const auto field = [&](CoordinateField which) {
      std::vector<double> values;
      for (std::size_t p = which; p < coordinates.values.size(); p += kCoordinateFields)
        values.push_back(coordinates.values[p]);
      return values;
    };

    Proposal proposal{std::vector<double>(coordinates.values.size() / kCoordinateFields), 0, 0};
    if (ranks_.rank() == 0) {
      lower = field(kLower);
      upper = field(kUpper);
      const std::vector<double> numbers = field(kNumber);
      WorkingSet all;
      for (std::size_t p = 0; p < blocks.values.size(); p += kBlockFields) {
        const double* block = &blocks.values[p];
        const Index first = all.size();
        const bool bounded = block[kBounded] != 0;
        BlockPenalty::Weights weights{};
        std::copy_n(block + kWeights, weights.size(), weights.begin());
        all.add(BlockPenalty::of(static_cast<Index>(block[kSize]), weights, bounded ? &lower[first] : nullptr,
                                 bounded ? &upper[first] : nullptr));
        for (Index k = first; k < first + all.blocks.back().h.size; ++k)
          all.columns.push_back(static_cast<Index>(numbers[k]));
        all.numbers.push_back(all.columns[first]);
      }
      const auto solve = [&] {
        proposal = inner(true, coupled)
                       .solve(all, field(kValue), field(kSlope), intercept_gradient, violation, trust_radius,
                              effort);
      };
      if (!solo_.attempt(solve)) {
        proposal = {field(kValue)};
        inner_.reset();
      }
      model_.runtime.work += std::exchange(solo_.work, 0);
    } else {
      inner_.reset();  // as on rank 0, whose next shared solve must take the same turns as this rank's
    }
    proposal.z.push_back(proposal.reduction);
    ranks_.sum(proposal.z);
    const auto own = proposal.z.begin() + coordinates.starts[ranks_.rank()] / kCoordinateFields;
    return {{own, own + set.size()}, proposal.intercept, proposal.z.back()};
  }

  const LinearModel& model_;
  Ranks& ranks_;
  bool precise_;
  Ranks no_ranks_;
  Runtime solo_;
  GatheredColumns features_;
  std::unique_ptr<Matrix> wide_;
  std::vector<double> curvature_;
  Point point_;  // where a coupled loss had that curvature
  std::unique_ptr<Subproblem> inner_;
  bool gathered_ = false;
  bool coupled_ = false;
  bool outdated_ = true;
  bool slow_ = false;
};

}  // namespace

std::unique_ptr<Subproblem> make_gathering(const LinearModel& model, bool precise) {
  return std::make_unique<Gathering>(model, precise);
}

}  // namespace fpa
