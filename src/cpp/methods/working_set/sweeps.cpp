#include "methods/working_set/sweeps.hpp"

#include <array>
#include <numeric>
#include <utility>

#include "linalg/shuffle.hpp"
#include "runtime/sum.hpp"

namespace fpa {
namespace {

// A second chunk slows convergence, so it must save more than a thread's usual hand-over.
constexpr double kChunkDiscount = 0.5;
// Alone, a chunk lowers the objective by half its violation squared. If together they keep less than this
// share of that, half as many go on, but at least two.
constexpr double kLeastKeptFall = 0.5;
// Chunks share their moves in up to this many rounds of a sweep, and fewer if they are many.
constexpr int kMostRounds = 16;
constexpr double kLeastRoundWork = 2e4;
// Where columns are correlated, the other chunks are making the same correction. So within a round a chunk
// counts its own moves this many times. On word counts, 1.2 to 1.8 all saved a fifth of the sweeps; from 2
// they diverge.
constexpr double kOwnMoveWeight = 1.4;
// A block that has stayed at a kink or a bound for a while is visited only at this interval.
constexpr int kLongestRest = 4;
// On short columns a sweep waits mostly for what it knows of each, so it asks this many places ahead.
constexpr Index kFactsAhead = 5;
// A lone chunk of so many sparse columns takes the shortest first, which saves a tenth of the work on word
// counts. Those with this many entries more count as equal. Several chunks would all meet in the long ones at
// once.
constexpr Index kFewestSortedBlocks = 1000;
constexpr int kSortedLengths = 8;

// Otherwise it keeps the order.
void put_shortest_first(std::vector<std::int32_t>& order, std::span<const double> works) {
  const double least = std::ranges::min(works);
  const auto length = [&](std::int32_t i) {
    return static_cast<int>(std::min<double>(works[i] - least, kSortedLengths));
  };
  std::array<std::size_t, kSortedLengths + 2> starts{};
  for (const std::int32_t i : order) ++starts[length(i) + 1];
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::vector<std::int32_t> sorted(order.size());
  for (const std::int32_t i : order) sorted[starts[length(i)]++] = i;
  order.swap(sorted);
}

}  // namespace

template <class Real>
void Sweeps<Real>::begin(const Quadratic<Real>& q) {
  if (std::ssize(q.set.blocks) < q.set.size()) groups_.prepare(q.pack);
  extrapolation_.begin(q);
  inverse_.resize(q.set.size());
  restart(q);
  double total = 0;
  works_.clear();
  for (const auto& [h, first] : q.set.blocks) {
    double work = 0;
    for (Index k = first; k < first + h.size; ++k) {
      inverse_[k] = 1 / (q.diagonal(k) + q.set.curvature(k));
      work += q.work(k);
    }
    works_.push_back(work);
    total += work;
  }
  const auto length = static_cast<double>(q.pack.length());
  // One thread adds up the chunks' images, so beyond two chunks their count squared, in images, must not
  // exceed the sweep.
  const double affordable = std::clamp<double>(std::sqrt(total / length), 2, most_chunks_);
  divide(q, std::min(q.runtime.team.parts(kChunkDiscount * (total - length)), static_cast<int>(affordable)));
}

// Neighbours, which are often correlated, share a chunk.
template <class Real>
void Sweeps<Real>::divide(const Quadratic<Real>& q, int parts) {
  const Index length = q.pack.length();
  const double total = std::accumulate(works_.begin(), works_.end(), 0.0);
  chunks_.resize(parts);
  const double round_work = parts * (kLeastRoundWork + parts * static_cast<double>(length));
  rounds_ = parts == 1 ? 1
                       : static_cast<int>(std::clamp<double>(total / round_work, 1,
                                                             std::max(kMostRounds / (parts - 1), 1)));
  own_weight_ = rounds_ > 1 ? kOwnMoveWeight : 1;
  double sum = 0;
  Index i = 0;
  Index k = 0;
  std::vector<Index> ends;
  for (int part = 0; part < parts; ++part) {
    Chunk& chunk = chunks_[part];
    chunk.random += part;
    chunk.news.reserve(2 * length);
    chunk.blocks.begin = i;
    for (; k < q.set.size() && (sum * parts < total * (part + 1) || part + 1 == parts); ++i) {
      sum += works_[i];
      k += q.set.blocks[i].h.size;
    }
    chunk.blocks.end = i;
    ends.push_back(k);
  }
  extrapolation_.divide(q, ends);
  for (int part = 0; part < parts; ++part) chunks_[part].part = &extrapolation_.part(part);
}

template <class Real>
void Sweeps<Real>::restart(const Quadratic<Real>& q) {
  swept_ = q.z;
  extrapolation_.forget(q);
  idle_.assign(q.set.blocks.size(), 0);
}

template <class Real>
void Sweeps<Real>::draw_order(Chunk& chunk) {
  chunk.order.resize(chunk.blocks.size());
  Index count = 0;
  for (Index i = chunk.blocks.begin; i < chunk.blocks.end; ++i) {
    chunk.order[count] = static_cast<std::int32_t>(i);
    count += (idle_[i] < 2) | (idle_[i] % kLongestRest == 0);
    ++idle_[i];
  }
  chunk.order.resize(count);
  shuffle_in_place(chunk.order, chunk.random);
  if (chunks_.size() == 1 && count >= kFewestSortedBlocks) put_shortest_first(chunk.order, works_);
  // Threads meet after each round, so the rounds get equal work. A block that moved last time counts twice.
  chunk.round_ends.assign(rounds_, count);
  if (rounds_ == 1) return;
  const auto cost = [&](std::int32_t i) { return idle_[i] == 1 ? 2 * works_[i] : works_[i]; };
  const double total = sum_over({0, count}, [&](Index p) { return cost(chunk.order[p]); });
  double sum = 0;
  Index p = 0;
  for (int round = 0; round + 1 < rounds_; ++round) {
    const double goal = total * (round + 1) / rounds_;
    for (; p < count && sum + cost(chunk.order[p]) / 2 < goal; ++p) sum += cost(chunk.order[p]);
    chunk.round_ends[round] = p;
  }
}

// One round of a chunk's sweep. It begins with what the other chunks did in the round before.
template <class Real>
void Sweeps<Real>::take_round(const Quadratic<Real>& q, Chunk& chunk, int round) {
  const Index length = q.pack.length();
  Real* v = chunk.part->images.data();
  if (round == 0) {
    std::copy_n(q.image, length, v);
    chunk.part->sums = {};
    draw_order(chunk);
  }
  for (const Chunk& other : chunks_) {
    if (round > 0 && &other != &chunk) q.pack.add_image(&other.news[(round - 1) % 2 * length], -1, v);
  }
  const bool last = round + 1 == rounds_;
  const bool gathers = last && &chunk == chunks_.data();
  Real* news = &chunk.news[round % 2 * length];
  std::copy_n(v, length, news);
  const Range part{round == 0 ? 0 : chunk.round_ends[round - 1], chunk.round_ends[round]};
  const auto order = std::span(chunk.order).subspan(part.begin, part.size());
  if (std::ssize(q.set.blocks) < q.set.size()) {
    sweep_groups(q, chunk, order);
  } else if (!order.empty()) {
    sweep_coordinates(q, chunk, order);
  }
  const auto share = static_cast<Real>(1 / own_weight_);
  if (!last) {
    for (Index i = 0; i < length; ++i) {
      const Real change = share * (v[i] - news[i]);
      v[i] = news[i] + change;
      news[i] = -change;
    }
    return;
  }
  // The chunks' images now add up to that of all moves.
  for (Index i = 0; i < length; ++i) v[i] = share * (v[i] - news[i]) + (gathers ? news[i] - q.image[i] : 0);
  extrapolation_.prepare(q, *chunk.part, swept_);
}

// The minimiser along coordinate k, given its column's product with the image.
template <class Real>
double Sweeps<Real>::best_value(const Quadratic<Real>& q, Index k, double product) const {
  const double force = q.diagonal(k) * q.z[k] - q.g[k] - q.unit * product;
  return std::min(std::max(q.set.shrink(k, force) * inverse_[k], q.lower[k]), q.upper[k]);
}

template <class Real>
void Sweeps<Real>::sweep_coordinates(const Quadratic<Real>& q, Chunk& chunk,
                                     std::span<const std::int32_t> order) {
  Real* v = chunk.part->images.data();
  const Index last = std::ssize(order) - 1;
  const auto id = [&](Index p) { return q.ids[order[std::min(p, last)]]; };
  const double gain = own_weight_ / q.unit;
  double work = 0;
  double violation = 0;
  double product = q.pack.dot(id(0), v);
  for (Index p = 0; p <= last; ++p) {
    const Index k = order[p];
    q.pack.prefetch_facts(id(p + kFactsAhead));
    q.pack.prefetch(id(p + 2));
    swept_[k] = best_value(q, k, product);
    const double move = swept_[k] - q.z[k];
    violation += q.diagonal(k) * move * move;
    work += move == 0 ? q.work(k) : 2 * q.work(k);
    idle_[k] = move == 0 ? idle_[k] : 0;
    if (p < last) {
      product = q.pack.add_then_dot(id(p), gain * move, v, id(p + 1), id(p + 2));
    } else if (move != 0) {
      q.pack.add(id(p), gain * move, v);
    }
  }
  chunk.part->sums.violation += violation;
  chunk.part->sums.work += work;
}

template <class Real>
void Sweeps<Real>::sweep_groups(const Quadratic<Real>& q, Chunk& chunk, std::span<const std::int32_t> order) {
  Real* v = chunk.part->images.data();
  chunk.scratch.work = 0;
  const double gain = own_weight_ / q.unit;
  std::vector<double> moves;
  for (std::size_t p = 0; p < order.size(); ++p) {
    const Index i = order[p];
    const auto& [h, first] = q.set.blocks[i];
    if (p + 1 < order.size()) q.pack.prefetch(q.ids[q.set.blocks[order[p + 1]].first]);
    if (h.size > 1) {
      groups_.propose(q, q.set.blocks[i], v, &swept_[first], chunk.scratch);
    } else {
      swept_[first] = best_value(q, first, q.pack.dot(q.ids[first], v));
      chunk.part->sums.work += q.work(first);
    }
    moves.resize(h.size);
    double violation = 0;
    double work = 0;
    for (Index k = first; k < first + h.size; ++k) {
      swept_[k] = std::clamp(swept_[k], q.lower[k], q.upper[k]);
      const double move = moves[k - first] = swept_[k] - q.z[k];
      violation += q.diagonal(k) * move * move;
      work += move == 0 ? 0 : q.work(k);
    }
    if (std::ranges::all_of(moves, [](double move) { return move == 0; })) continue;
    q.pack.adds({&q.ids[first], moves.size()}, moves.data(), gain, v);
    chunk.part->sums.violation += violation;
    chunk.part->sums.work += work;
    idle_[i] = 0;
  }
  chunk.part->sums.work += chunk.scratch.work;
}

template <class Real>
typename Sweeps<Real>::Outcome Sweeps<Real>::step(Quadratic<Real>& q) {
  const int parts = static_cast<int>(chunks_.size());
  for (int round = 0; round < rounds_; ++round)
    q.runtime.team.run(parts, [&](int part) { take_round(q, chunks_[part], round); });
  const auto move = extrapolation_.gather(q);
  // Unchecked rounds can overshoot more and more.
  if (!(move.curvature < -4 * move.slope)) rounds_ = (rounds_ + 1) / 2;
  Outcome outcome{std::sqrt(move.sums.violation), 0, move.sums.work};
  if (move.slope < 0) {
    outcome.fall = -extrapolation_.take(q, move, swept_);
  } else {
    restart(q);
  }
  if (parts > 2 && -2 * move.slope - move.curvature < kLeastKeptFall * move.sums.violation) {
    most_chunks_ = std::max(parts / 2, 2);
    divide(q, most_chunks_);
  }
  return outcome;
}

template class Sweeps<float>;
template class Sweeps<double>;

}  // namespace fpa
