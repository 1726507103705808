#include "working_set/sweeps.hpp"

#include <bit>
#include <cstring>
#include <utility>

#include "runtime/sum.hpp"

namespace fpa {
namespace {

// A second chunk slows convergence, so it must save more than a thread's usual hand-over.
constexpr double kChunkDiscount = 0.5;
// Chunks share their moves in up to this many rounds of a sweep, and fewer if they are many.
constexpr int kMostRounds = 16;
constexpr double kLeastRoundWork = 2e4;
// Where columns are correlated, the other chunks are making the same correction. So within a round a chunk
// counts its own moves this many times. On word counts, 1.2 to 1.8 all saved a fifth of the sweeps; from 2
// they diverge.
constexpr double kEcho = 1.4;
// A block that has stayed at a kink or a bound for a while is visited only at this interval.
constexpr int kLongestRest = 4;
// On short columns a sweep waits mostly for what it knows of each, so it asks this many places ahead.
constexpr Index kFactsAhead = 5;
// The work of a step beyond its sweep, per coordinate and per row.
constexpr double kCoordinateWork = 20;
constexpr double kImageWork = 2;

// Taking a move out of a direction leaves rounding in its image, and perhaps nothing else. This share of the
// move's curvature stays behind, so that the extrapolation does not follow that rounding.
template <class Real>
constexpr double kImageRounding = 100 * std::numeric_limits<Real>::epsilon();

// A linear congruential generator: the same order on every platform.
void shuffle(std::span<std::int32_t> items, std::uint64_t& state) {
  for (std::uint64_t size = items.size(); size > 1; --size) {
    state = state * 6364136223846793005U + 1442695040888963407U;
    std::swap(items[size - 1], items[(state >> 32) * size >> 32]);
  }
}

// Solves H a = b in place by elimination, with 0 for a direction that the earlier ones nearly span.
template <std::size_t N>
void solve_small(std::array<double, N * N> h, std::array<double, N>& b, int size) {
  std::array<double, N> inverse{};
  const std::array<double, N * N> original = h;
  for (int i = 0; i < size; ++i) {
    inverse[i] = h[i * N + i] > 1e-5 * original[i * N + i] && h[i * N + i] > 1e-290 ? 1 / h[i * N + i] : 0;
    for (int j = i + 1; j < size; ++j) {
      const double factor = h[i * N + j] * inverse[i];
      for (int k = j; k < size; ++k) h[j * N + k] -= factor * h[i * N + k];
      b[j] -= factor * b[i];
    }
  }
  for (int i = size - 1; i >= 0; --i) {
    for (int j = i + 1; j < size; ++j) b[i] -= h[i * N + j] * b[j];
    b[i] *= inverse[i];
  }
}

}  // namespace

template <class Real>
void Sweeps<Real>::begin(const Quadratic<Real>& q) {
  const Index length = q.pack.length();
  const Index size = q.set.size();
  if (std::ssize(q.set.blocks) < size) groups_.prepare(q.pack);
  storage_.reserve((kDirections + 2) * length);
  for (int a = 0; a < kDirections; ++a) direction_images_[a] = &storage_[a * length];
  swept_image_ = &storage_[kDirections * length];
  trial_image_ = swept_image_ + length;
  for (auto* values : {&inverse_, &floor_, &ceiling_, &trial_}) values->resize(size);
  restart(q);
  double total = 0;
  works_.clear();
  for (const auto& [h, first] : q.set.blocks) {
    double work = 0;
    for (Index k = first; k < first + h.size; ++k) {
      inverse_[k] = 1 / (q.diagonal(k) + 2 * q.set.l2[k]);
      work += q.work(k);
    }
    works_.push_back(work);
    total += work;
  }

  // Neighbours, which are often correlated, share a chunk.
  const int parts = q.runtime.team.parts(kChunkDiscount * (total - static_cast<double>(length)));
  chunks_.resize(parts);
  const double round_work = parts * (kLeastRoundWork + parts * static_cast<double>(length));
  rounds_ = parts == 1 ? 1
                       : static_cast<int>(std::clamp<double>(total / round_work, 1,
                                                             std::max(kMostRounds / (parts - 1), 1)));
  echo_ = rounds_ > 1 ? kEcho : 1;
  double sum = 0;
  Index i = 0;
  Index k = 0;
  for (int part = 0; part < parts; ++part) {
    Chunk& chunk = chunks_[part];
    chunk.random += part;
    chunk.images.reserve((kDirections + 1) * length);
    chunk.news.reserve(2 * length);
    chunk.blocks.begin = i;
    chunk.coordinates.begin = k;
    for (; k < size && (sum * parts < total * (part + 1) || part + 1 == parts); ++i) {
      sum += works_[i];
      k += q.set.blocks[i].h.size;
    }
    chunk.blocks.end = i;
    chunk.coordinates.end = k;
  }
}

template <class Real>
void Sweeps<Real>::restart(const Quadratic<Real>& q) {
  swept_ = q.z;
  for (auto& direction : directions_) direction.assign(q.set.size(), 0.0);
  idle_.assign(q.set.blocks.size(), 0);
  remembered_ = 0;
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
  shuffle(chunk.order, chunk.random);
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
  Real* v = chunk.images.data();
  if (round == 0) {
    std::copy_n(q.image, length, v);
    chunk.sums = {};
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
  const auto share = static_cast<Real>(1 / echo_);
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
  pin(q, chunk);
  differentiate(q, chunk);
}

// The minimiser along coordinate k, given its column's product with the image.
template <class Real>
double Sweeps<Real>::best_value(const Quadratic<Real>& q, Index k, double product) const {
  const double pull = q.diagonal(k) * q.z[k] - q.g[k] - q.unit * product;
  return std::min(std::max(soft_threshold(pull, q.set.l1[k]) * inverse_[k], q.lower[k]), q.upper[k]);
}

template <class Real>
void Sweeps<Real>::sweep_coordinates(const Quadratic<Real>& q, Chunk& chunk,
                                     std::span<const std::int32_t> order) {
  Real* v = chunk.images.data();
  const Index last = std::ssize(order) - 1;
  const auto id = [&](Index p) { return q.ids[order[std::min(p, last)]]; };
  const double gain = echo_ / q.unit;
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
  chunk.sums.violation += violation;
  chunk.sums.work += work;
}

template <class Real>
void Sweeps<Real>::sweep_groups(const Quadratic<Real>& q, Chunk& chunk, std::span<const std::int32_t> order) {
  Real* v = chunk.images.data();
  chunk.scratch.work = 0;
  for (const Index i : order) {
    const auto& [h, first] = q.set.blocks[i];
    if (h.size > 1) {
      groups_.propose(q, q.set.blocks[i], v, &swept_[first], chunk.scratch);
    } else {
      swept_[first] = best_value(q, first, q.pack.dot(q.ids[first], v));
      chunk.sums.work += q.work(first);
    }
    for (Index k = first; k < first + h.size; ++k) {
      swept_[k] = std::clamp(swept_[k], q.lower[k], q.upper[k]);
      const double move = swept_[k] - q.z[k];
      if (move == 0) continue;
      q.add(k, echo_ * move, v);
      chunk.sums.violation += q.diagonal(k) * move * move;
      chunk.sums.work += q.work(k);
      idle_[i] = 0;
    }
  }
  chunk.sums.work += chunk.scratch.work;
}

// Finds where G is smooth after the sweep, and takes the other coordinates out of the directions.
template <class Real>
void Sweeps<Real>::pin(const Quadratic<Real>& q, Chunk& chunk) {
  const Index length = q.pack.length();
  const Index begin = chunk.coordinates.begin;
  const Index end = chunk.coordinates.end;
  q.clear(&chunk.images[length], remembered_ + 1);
#pragma omp simd
  for (Index k = begin; k < end; ++k) {
    directions_[0][k] = swept_[k] - q.z[k];
    floor_[k] = q.floor_under(k, swept_[k]);
    ceiling_[k] = q.ceiling_over(k, swept_[k]);
  }
  for (const auto& [h, first] : q.set.groups_in(chunk.coordinates)) {
    if (std::any_of(&swept_[first], &swept_[first] + h.size, [](double z) { return z != 0; })) continue;
    std::fill_n(&floor_[first], h.size, 0.0);
    std::fill_n(&ceiling_[first], h.size, 0.0);
  }
  for (Index k = begin; k < end; ++k) {
    double size = 0;
    for (const auto& direction : directions_) size += std::abs(direction[k]);
    const double room = std::min(swept_[k] - floor_[k], ceiling_[k] - swept_[k]);
    if ((room > 0) | (size == 0)) continue;
    for (int a = 0; a <= remembered_; ++a) {
      if (directions_[a][k] == 0) continue;
      chunk.sums.curvatures[a * kDirections + a] +=
          kImageRounding<Real> * q.diagonal(k) * std::pow(directions_[a][k], 2);
      q.add(k, std::exchange(directions_[a][k], 0), &chunk.images[(a + 1) * length]);
      chunk.sums.work += q.work(k);
    }
  }
}

// The chunk's part of the derivatives of g'z + G(z) along the directions.
template <class Real>
void Sweeps<Real>::differentiate(const Quadratic<Real>& q, Chunk& chunk) {
  Sums& sums = chunk.sums;
  const double* z = swept_.data();
  const double* l2 = q.set.l2.data();
  sums.linear_change = q.set.linear_change(q.g.data(), q.z.data(), z, chunk.coordinates);
  const auto product = [](Range range, const double* a, const double* b) {
    return sum_over(range, [=](Index k) { return a[k] * b[k]; });
  };
  double* slopes = trial_.data();  // free until the extrapolation
  for (Index k = chunk.coordinates.begin; k < chunk.coordinates.end; ++k) {
    slopes[k] = q.g[k] + std::copysign(q.set.l1[k], z[k]) + 2 * l2[k] * z[k];
  }
  for (int a = 0; a <= remembered_; ++a) {
    sums.slopes[a] = product(chunk.coordinates, slopes, directions_[a].data());
    for (int b = a; b <= remembered_ && q.set.ridged; ++b) {
      sums.curvatures[a * kDirections + b] += 2 * sum_over(chunk.coordinates, [&](Index k) {
                                                return l2[k] * directions_[a][k] * directions_[b][k];
                                              });
    }
  }
  for (const auto& [h, first] : q.set.groups_in(chunk.coordinates)) {
    double square = 0;
    std::array<double, kDirections> radial{};
    std::array<double, kDirections * kDirections> products{};
    for (Index k = first; k < first + h.size; ++k) {
      square += z[k] * z[k];
      for (int a = 0; a < kDirections; ++a) {
        radial[a] += z[k] * directions_[a][k];
        for (int b = a; b < kDirections; ++b)
          products[a * kDirections + b] += directions_[a][k] * directions_[b][k];
      }
    }
    if (square == 0) continue;
    const double bend = h.norm / std::sqrt(square);
    for (int a = 0; a < kDirections; ++a) {
      sums.slopes[a] += bend * radial[a];
      const double share = radial[a] / square;
      for (int b = a; b < kDirections; ++b) {
        sums.curvatures[a * kDirections + b] += bend * (products[a * kDirections + b] - share * radial[b]);
      }
    }
  }
  sums.work += kCoordinateWork * static_cast<double>(chunk.coordinates.size()) +
               kImageWork * static_cast<double>(q.pack.length());
}

// Adds up the chunks and the ranks, and brings the directions' images up to date.
template <class Real>
typename Sweeps<Real>::Sums Sweeps<Real>::gather(const Quadratic<Real>& q) {
  const Index length = q.pack.length();
  using Flat = std::array<double, sizeof(Sums) / sizeof(double)>;
  Flat total{};
  Real* images = chunks_[0].images.data();
  for (const Chunk& chunk : chunks_) {
    const auto flat = std::bit_cast<Flat>(chunk.sums);
    for (std::size_t k = 0; k < flat.size(); ++k) total[k] += flat[k];
    q.runtime.work += chunk.sums.work;
    for (int a = 0; a < remembered_ + 2 && &chunk != chunks_.data(); ++a) {
      q.pack.add_image(&chunk.images[a * length], 1, images + a * length);
    }
  }
  q.sum_over_ranks(images, remembered_ + 2, total);
  std::copy_n(images, length, swept_image_);
  std::copy_n(images, length, direction_images_[0]);
  for (int a = 0; a <= remembered_; ++a)
    q.pack.add_image(images + (a + 1) * length, -1, direction_images_[a]);
  return std::bit_cast<Sums>(total);
}

// The chunk's part of the trial point, kept where G is smooth. Its first image is of what that cut off.
template <class Real>
void Sweeps<Real>::clip(const Quadratic<Real>& q, Chunk& chunk, std::array<double, kDirections> weights) {
  const Index begin = chunk.coordinates.begin;
  const Index end = chunk.coordinates.end;
  std::vector<double>& cut = directions_[0];  // the sweep's move is then no longer needed
#pragma omp simd
  for (Index k = begin; k < end; ++k) {
    double unclipped = swept_[k];
    for (int a = 0; a < kDirections; ++a) unclipped += weights[a] * directions_[a][k];
    trial_[k] = std::min(std::max(unclipped, floor_[k]), ceiling_[k]);
    cut[k] = trial_[k] - unclipped;
  }
  chunk.sums = {.linear_change =
                    q.set.linear_change(q.g.data(), q.z.data(), trial_.data(), chunk.coordinates)};
  q.clear(chunk.images.data());
  for (Index k = begin; k < end; ++k) {
    if (cut[k] == 0) continue;
    q.add(k, cut[k], chunk.images.data());
    chunk.sums.work += q.work(k);
  }
}

// Sets the trial point, and returns its change of the objective.
template <class Real>
double Sweeps<Real>::extrapolate(const Quadratic<Real>& q, const Sums& sums) {
  const int count = remembered_ + 1;
  auto curvatures = sums.curvatures;
  std::array<double, kDirections> weights{};
  for (int a = 0; a < count; ++a) {
    const Real* image = direction_images_[a];
    weights[a] = -sums.slopes[a] - q.inner(q.image, image) - q.inner(swept_image_, image);
    for (int b = a; b < count; ++b) curvatures[a * kDirections + b] += q.inner(image, direction_images_[b]);
  }
  solve_small<kDirections>(curvatures, weights, count);
  std::copy_n(swept_image_, q.pack.length(), trial_image_);
  for (int a = 0; a < count; ++a) q.pack.add_image(direction_images_[a], weights[a], trial_image_);
  for_chunks(q, [&](Chunk& chunk) { clip(q, chunk, weights); });
  double linear_change = 0;
  Real* cut = chunks_[0].images.data();
  for (const Chunk& chunk : chunks_) {
    linear_change += chunk.sums.linear_change;
    q.runtime.work += chunk.sums.work;
    if (&chunk != chunks_.data()) q.pack.add_image(chunk.images.data(), 1, cut);
  }
  q.sum_over_ranks(cut, 1, {&linear_change, 1});
  q.pack.add_image(cut, 1, trial_image_);
  return linear_change + q.inner(q.image, trial_image_) + q.inner(trial_image_, trial_image_) / 2;
}

// Moves to the trial point, and remembers the step in place of the oldest.
template <class Real>
void Sweeps<Real>::commit(Quadratic<Real>& q) {
  q.pack.add_image(trial_image_, 1, q.image);
  std::rotate(directions_.begin() + 1, directions_.end() - 1, directions_.end());
  std::rotate(direction_images_.begin() + 1, direction_images_.end() - 1, direction_images_.end());
  std::swap(direction_images_[1], trial_image_);
  for_chunks(q, [&](const Chunk& chunk) {
#pragma omp simd
    for (Index k = chunk.coordinates.begin; k < chunk.coordinates.end; ++k) {
      directions_[1][k] = trial_[k] - q.z[k];
      q.z[k] = swept_[k] = trial_[k];
    }
  });
  remembered_ = std::min(remembered_ + 1, kMemory);
}

template <class Real>
typename Sweeps<Real>::Outcome Sweeps<Real>::step(Quadratic<Real>& q) {
  for (int round = 0; round < rounds_; ++round)
    for_chunks(q, [&](Chunk& chunk) { take_round(q, chunk, round); });
  const Sums sums = gather(q);
  // Along the sum of the moves, G lies under its chord.
  const double slope = sums.linear_change + q.inner(q.image, swept_image_);
  const double curvature = q.inner(swept_image_, swept_image_);
  // Unchecked rounds can overshoot more and more.
  if (!(curvature < -4 * slope)) rounds_ = (rounds_ + 1) / 2;
  if (!(slope < 0)) {
    restart(q);
    return {std::sqrt(sums.violation), 0, sums.work};
  }
  const double t = curvature > -slope ? -slope / curvature : 1;
  const double safe = t * (slope + t * curvature / 2);
  double change = extrapolate(q, sums);
  if (!(change <= safe / 2)) {
    // The full move keeps its exact zeros, so it is preferred unless it is much worse.
    const bool full = t > 0.6;
    change = full ? slope + curvature / 2 : safe;
    trial_ = swept_;
    if (!full) q.set.interpolate(q.z.data(), swept_.data(), t, trial_.data());
    q.clear(trial_image_);
    q.pack.add_image(swept_image_, full ? 1 : t, trial_image_);
  }
  commit(q);
  return {std::sqrt(sums.violation), -change, sums.work};
}

template class Sweeps<float>;
template class Sweeps<double>;

}  // namespace fpa
