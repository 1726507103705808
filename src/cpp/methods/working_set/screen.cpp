#include "methods/working_set/screen.hpp"

#include <algorithm>

#include "kernels/kernels.hpp"
#include "methods/working_set/subproblem.hpp"
#include "runtime/sum.hpp"

namespace fpa {
namespace {

// How many may enter the set: a share of all columns at first, and later a multiple of the support. Sparse
// sets grow faster, since their first columns are their longest. Doubling any of these changes the work by
// under 5%.
struct Growth {
  double first;
  double later;
};
constexpr Growth kDenseGrowth{0.04, 1.5};
constexpr Growth kSparseGrowth{0.06, 3};
constexpr double kFewestColumns = 60;
constexpr double kFewestTallColumns = 128;
constexpr double kFewestBlocks = 4;
// Blocks that do not yet want to move also enter, since some soon will: this many per block of the support,
// and per block that does.
constexpr double kSparePerSupport = 0.15;
constexpr double kSparePerMover = 1.2;
// The work of one column in a review, against an entry of a pass over A.
constexpr double kColumnWork = 8;
// And that of a block which a review lists and reads, beside its entries.
constexpr double kListedWork = 150;
// A change of the slope that is unrelated to a column changes its gradient by the bound over the root of the
// row count. An inexact review allows for this many times that.
constexpr double kLikelyChanges = 4;
constexpr Index kLeastInexactSet = 300;
// A block within this many of the sketch's usual errors of moving is read.
constexpr double kLikelyErrors = 2;
// The scores of about this many blocks show where the best ones end.
constexpr Index kSample = 256;
// Under the score of every block that the bounds let move, and safe to multiply by a norm.
constexpr double kLowestScore = -1e150;

// The root of the sum of square(j) over each block's columns.
template <class Square>
std::vector<double> block_norms(const Penalty& penalty, const Square& square) {
  std::vector<double> norms(penalty.blocks());
  if (penalty.grouped()) {
    for (Index i = 0; i < penalty.blocks(); ++i) {
      for (Index p = penalty.start(i); p < penalty.start(i + 1); ++p) norms[i] += square(penalty.column(p));
    }
  } else {
    for (Index j = 0; j < std::ssize(norms); ++j) norms[j] = square(j);
  }
  for (double& norm : norms) norm = std::sqrt(norm + 1e-300);
  return norms;
}

double count_unweighted(const Penalty& penalty) {
  double count = 0;
  for (Index i = 0; i < penalty.blocks() && penalty.weighted(); ++i)
    count += penalty.weight(i) == 0 && !penalty.intercept(i) ? 1 : 0;
  return count;
}

std::vector<Index> without(std::span<const Index> some, std::span<const Index> others) {
  std::vector<Index> rest;
  std::ranges::set_difference(some, others, std::back_inserter(rest));
  return rest;
}

}  // namespace

Screen::Screen(const LinearModel& model)
    : model_(model),
      all_columns_(model.runtime.ranks.sum(static_cast<double>(model.matrix().cols()))),
      all_blocks_(model.runtime.ranks.sum(static_cast<double>(model.penalty.blocks()))),
      unweighted_(model.runtime.ranks.sum(count_unweighted(model.penalty))),
      sparse_(model.runtime.ranks.any(model.matrix().sparse())),
      gradient_(model.origin_gradient().size()),
      reference_slope_(model.origin().slope),
      reference_(model.origin_gradient().begin(), model.origin_gradient().end()),
      excess_(model.penalty.blocks()),
      norms_(block_norms(model.penalty, [squares = model.squares()](Index j) { return squares[j]; })) {
  if (model.fit_intercept)
    centred_norms_ = block_norms(model.penalty, [&](Index j) { return model.lipschitz(j); });
  if (!model.matrix().sketched()) return;
  coarseness_ =
      block_norms(model.penalty, [&](Index j) { return std::pow(model.matrix().coarseness(j), 2); });
}

double Screen::pass_work() const {
  const Matrix& matrix = model_.matrix();
  return matrix.estimate_work() + 2 * kColumnWork * static_cast<double>(matrix.cols());
}

void Screen::pass(const Point& point, bool sketched) {
  error_ = {};
  if (sketched) {
    error_ = model_.matrix().estimate(point.slope, reference_);
  } else {
    model_.matrix().transpose_times(point.slope, reference_);
  }
  reference_slope_ = point.slope;
  current_ = true;
}

void Screen::find_excess(const WorkingSet& set) {
  const Penalty& penalty = model_.penalty;
  const Index blocks = penalty.blocks();
  bar_ = 0;
  if (!model_.penalty.uniform()) {
    std::vector<double> g(penalty.largest_block());
    for (Index i = 0; i < blocks; ++i) {
      penalty.gather(i, reference_.data(), g.data());
      excess_[i] = penalty.block(i, c_).excess(g.data());
    }
  } else if (blocks > 0) {
    const double threshold = penalty.threshold(c_);
    for_entries({0, blocks}, [=, out = excess_.data(), g = reference_.data()](Index j) {
      out[j] = std::abs(g[j]) - threshold;
    });
  }
  for (const Index i : set.numbers) excess_[i] = -kInfinity;
  model_.runtime.work += kColumnWork * static_cast<double>(reference_.size());
}

// Lists the blocks whose excess is positive once these shares of their coarseness and norm are added. False
// if there are more than `limit`.
bool Screen::select(double sketch_share, double norm_share, std::span<const double> norms, Index limit,
                    std::vector<Index>& out) {
  limit = std::min(limit, std::ssize(excess_));
  selected_.reserve(limit + kPackPadding);
  const Index count =
      kernels().select(excess_.data(), sketch_share, sketch_share != 0 ? coarseness_.data() : norms.data(),
                       norm_share, norms.data(), bar_, std::ssize(excess_), limit, selected_.data());
  if (count <= limit) out.assign(selected_.data(), selected_.data() + count);
  return count <= limit;
}

void Screen::read(const Point& point, std::span<const Index> blocks) {
  const std::vector<Index> columns = model_.penalty.columns_of(blocks);
  if (current_ && error_.bound == 0) {
    for (const Index j : columns) gradient_[j] = reference_[j];
    return;
  }
  std::vector<double> g(columns.size());
  model_.matrix().transpose_times(columns, point.slope, g);
  for (std::size_t k = 0; k < columns.size(); ++k) gradient_[columns[k]] = g[k];
}

// `blocks` must include those already found.
void Screen::examine(const Point& point, const WorkingSet& set, std::vector<Index> blocks) {
  read(point, without(blocks, found_));
  found_ = std::move(blocks);
  examined_ = set.numbers;
  const double threshold = model_.penalty.uniform() ? model_.penalty.threshold(c_) : -1;
  for (const Index i : found_) {
    if (threshold <= 0 || std::abs(gradient_[i]) > threshold) examined_.push_back(i);
  }
}

bool Screen::review(const Point& point, const WorkingSet& set, double c, bool inexact) {
  // With little outside the set, reading it costs less than the bound.
  const bool little = model_.matrix().entries() - model_.matrix().entries(set.columns) <=
                          static_cast<double>(point.u.size()) &&
                      excess_.size() <= 2 * set.numbers.size();
  // The gradient of column j has changed by at most its norm times this.
  const double moved = little ? kInfinity : model_.slope_distance(point.slope, reference_slope_);
  current_ = moved == 0;
  ranked_ = false;
  found_.clear();
  if (const double before = std::exchange(c_, c); model_.penalty.uniform() && !std::isnan(before)) {
    bar_ += model_.penalty.threshold(c) - model_.penalty.threshold(before);
  } else if (before != c) {
    find_excess(set);
  }
  const auto blocks = static_cast<double>(excess_.size());
  const auto affordable =
      static_cast<Index>(blocks * pass_work() / (model_.matrix().entries() + kListedWork * blocks + 1) / 2);
  std::vector<Index> listed;
  if (!current_) {
    // Beside a small set, one correlated block that comes late would show.
    inexact &= std::ssize(set.numbers) >= kLeastInexactSet;
    const double likely = std::min(kLikelyChanges / std::sqrt(static_cast<double>(point.u.size())), 1.0);
    if (little) {
      for (Index i = 0; i < std::ssize(excess_); ++i) {
        if (excess_[i] > -kInfinity) listed.push_back(i);
      }
      examine(point, set, std::move(listed));
      return true;
    }
    if (select(inexact ? kLikelyErrors * error_.usual : error_.bound, inexact ? likely * moved : moved,
               norms_, affordable, listed) &&
        model_.matrix().entries(model_.penalty.columns_of(listed)) <= pass_work() / 2) {
      examine(point, set, std::move(listed));
      return true;
    }
    pass(point, true);
    find_excess(set);
  }
  if (select(kLikelyErrors * error_.usual, 0, norms_, std::ssize(set.numbers) / 3 + 32, listed)) {
    examine(point, set, std::move(listed));
    return error_.bound == 0;
  }
  // With so many, the point is far from passing. The worst block tells how far.
  rank(set);
  const auto worst = std::ranges::max_element(candidates_, {}, &Candidate::score);
  examine(point, set, worst == candidates_.end() ? listed : std::vector{worst->block});
  return false;
}

void Screen::complete(const Point& point, const WorkingSet& set) {
  if (!current_) return;
  std::vector<Index> listed;
  select(error_.bound, 0, norms_, std::ssize(excess_), listed);
  if (error_.bound > 0 && 2 * listed.size() > excess_.size()) {
    pass(point, false);
    find_excess(set);
    select(0, 0, norms_, std::ssize(excess_), listed);
  }
  std::vector<Index> all;
  std::ranges::set_union(listed, found_, std::back_inserter(all));
  examine(point, set, std::move(all));
}

Index Screen::most_entering(Index support) const {
  const Matrix& matrix = model_.matrix();
  const Growth growth = sparse_ ? kSparseGrowth : kDenseGrowth;
  const double fewest = model_.problem.plan.gram ? kFewestTallColumns : kFewestColumns;
  const double first =
      std::max(fewest, std::min(static_cast<double>(matrix.rows()), growth.first * all_columns_));
  const double blocks_per_column = all_blocks_ / std::max(all_columns_, 1.0);
  return static_cast<Index>(
      std::max(first * blocks_per_column + kFewestBlocks, growth.later * static_cast<double>(support)));
}

// Lists the best blocks outside the set by the reference, and somewhat more of them than can enter.
void Screen::rank(const WorkingSet& set) {
  const Index blocks = std::ssize(excess_);
  const auto norms = ranking_norms();
  const Index stride = std::max<Index>(blocks / kSample, 1) | 1;
  std::vector<double> sample;
  for (Index i = 0; i < blocks; i += stride) sample.push_back((excess_[i] - bar_) / norms[i]);
  newcomers_ = stride * std::ranges::count_if(sample, [](double score) { return score > 0; });
  const Index wanted =
      std::min(most_entering(std::ssize(set.numbers)), 2 * newcomers_ + std::ssize(set.numbers) / 3 + 8);
  std::vector<Index> listed;
  for (Index place = 5 * wanted / (4 * stride) + 2; std::ssize(listed) < wanted; place *= 2) {
    double threshold = kLowestScore;
    if (place < std::ssize(sample)) {
      std::ranges::nth_element(sample, sample.begin() + place, std::greater());
      threshold = std::max(sample[place], threshold);
    }
    select(0, -threshold, norms, blocks, listed);
    if (threshold == kLowestScore) break;
  }
  candidates_.clear();
  for (const Index i : listed) candidates_.push_back({(excess_[i] - bar_) / norms[i], i});
  ranked_ = true;
}

// Puts first the candidates that are among the `count` best of all ranks, and returns how many they are.
Index Screen::keep_best(Index count) {
  const Index own = std::min(count, std::ssize(candidates_));
  std::ranges::nth_element(candidates_, candidates_.begin() + own, std::greater(), &Candidate::score);
  Ranks& ranks = model_.runtime.ranks;
  if (ranks.alone()) return own;
  std::vector<double> scores(own);
  for (Index k = 0; k < own; ++k) scores[k] = candidates_[k].score;
  scores = ranks.gather(scores).values;
  if (std::ssize(scores) <= count) return own;
  std::ranges::nth_element(scores, scores.begin() + count - 1, std::greater());
  const auto enters = [&](const Candidate& a) { return a.score >= scores[count - 1]; };
  return std::partition(candidates_.begin(), candidates_.begin() + own, enters) - candidates_.begin();
}

Screen::Choice Screen::choose(const Point& point, const WorkingSet& old) {
  const Penalty& penalty = model_.penalty;
  if (!ranked_) rank(old);
  std::vector<double> g(penalty.largest_block());
  const double threshold = model_.penalty.uniform() ? penalty.threshold(c_) : -1;
  const auto exact = [&, norms = ranking_norms()](Index i) {
    if (threshold >= 0) return Candidate{(std::abs(gradient_[i]) - threshold) / norms[i], i};
    penalty.gather(i, gradient_.data(), g.data());
    return Candidate{penalty.block(i, c_).excess(g.data()) / norms[i], i};
  };
  auto found = found_.begin();
  std::erase_if(candidates_, [&](const Candidate& candidate) {
    while (found != found_.end() && *found < candidate.block) ++found;
    return (found != found_.end() && *found == candidate.block) || (!current_ && candidate.score > 0);
  });
  for (const Index i : found_) candidates_.push_back(exact(i));
  const auto movers = [&] {
    return std::ranges::count_if(candidates_, [](const Candidate& a) { return a.score > 0; });
  };
  Choice choice;
  choice.newcomers = movers();
  if (choice.newcomers == std::ssize(candidates_)) choice.newcomers = std::max(choice.newcomers, newcomers_);
  std::vector<Index> chosen;
  const std::vector<double> x = old.gather(point.x);
  for (std::size_t k = 0; k < old.blocks.size(); ++k) {
    const auto& [h, first] = old.blocks[k];
    const Index i = old.numbers[k];
    if (penalty.weight(i) == 0 ||
        std::any_of(&x[first], &x[first] + h.size, [](double v) { return v != 0; })) {
      chosen.push_back(i);
    } else {
      candidates_.push_back(exact(i));
    }
  }
  choice.support = std::ssize(chosen);
  std::erase_if(candidates_, [](const Candidate& a) { return a.score == -kInfinity; });
  auto support = static_cast<double>(choice.support);
  auto moving = static_cast<double>(movers());
  model_.runtime.ranks.sum_each(support, moving);
  support -= unweighted_;
  const auto wanted = static_cast<Index>(moving + kSparePerSupport * support + kSparePerMover * moving) + 2;
  const Index count = keep_best(std::min(most_entering(static_cast<Index>(support)), wanted));
  for (Index k = 0; k < count; ++k) chosen.push_back(candidates_[k].block);
  std::ranges::sort(chosen.begin() + choice.support, chosen.end());
  std::ranges::inplace_merge(chosen, chosen.begin() + choice.support);
  choice.set = WorkingSet(penalty, std::move(chosen), c_);
  model_.matrix().hold(choice.set.columns);
  read(point, without(without(choice.set.numbers, old.numbers), found_));
  for (const Index i : without(old.numbers, choice.set.numbers)) {
    penalty.gather(i, reference_.data(), g.data());
    excess_[i] = penalty.block(i, c_).excess(g.data()) + bar_;
  }
  for (const Index i : choice.set.numbers) excess_[i] = -kInfinity;
  return choice;
}

}  // namespace fpa
