#include "methods/working_set/extrapolation.hpp"

#include <bit>
#include <utility>

#include "runtime/sum.hpp"

namespace fpa {
namespace {

// The work of a step beyond its sweep, per coordinate and per row.
constexpr double kCoordinateWork = 20;
constexpr double kImageWork = 2;

// Taking a move out of a direction leaves rounding in its image, and perhaps nothing else. This share of the
// move's curvature stays behind, so that the extrapolation does not follow that rounding.
template <class Real>
constexpr double kImageRounding = 100 * std::numeric_limits<Real>::epsilon();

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
void Extrapolation<Real>::begin(const Quadratic<Real>& q) {
  const Index length = q.pack.length();
  storage_.reserve((kDirections + 2) * length);
  for (int a = 0; a < kDirections; ++a) direction_images_[a] = &storage_[a * length];
  swept_image_ = &storage_[kDirections * length];
  trial_image_ = swept_image_ + length;
  for (auto* values : {&floor_, &ceiling_, &trial_}) values->resize(q.set.size());
}

template <class Real>
void Extrapolation<Real>::divide(const Quadratic<Real>& q, std::span<const Index> ends) {
  parts_.resize(ends.size());
  for (std::size_t p = 0; p < ends.size(); ++p) {
    parts_[p].coordinates = {p == 0 ? 0 : ends[p - 1], ends[p]};
    parts_[p].images.reserve((kDirections + 1) * q.pack.length());
  }
}

template <class Real>
void Extrapolation<Real>::forget(const Quadratic<Real>& q) {
  for (auto& direction : directions_) direction.assign(q.set.size(), 0.0);
  remembered_ = 0;
}

// Finds where G is smooth after the sweep, and takes the other coordinates out of the directions.
template <class Real>
void Extrapolation<Real>::pin(const Quadratic<Real>& q, Part& part, const std::vector<double>& swept) {
  const Index length = q.pack.length();
  const Index begin = part.coordinates.begin;
  const Index end = part.coordinates.end;
  q.clear(&part.images[length], remembered_ + 1);
#pragma omp simd
  for (Index k = begin; k < end; ++k) {
    directions_[0][k] = swept[k] - q.z[k];
    floor_[k] = q.floor_under(k, swept[k]);
    ceiling_[k] = q.ceiling_over(k, swept[k]);
  }
  for (const auto& [h, first] : q.set.groups_in(part.coordinates)) {
    if (std::any_of(&swept[first], &swept[first] + h.size, [](double z) { return z != 0; })) continue;
    std::fill_n(&floor_[first], h.size, 0.0);
    std::fill_n(&ceiling_[first], h.size, 0.0);
  }
  for (Index k = begin; k < end; ++k) {
    double size = 0;
    for (const auto& direction : directions_) size += std::abs(direction[k]);
    const double room = std::min(swept[k] - floor_[k], ceiling_[k] - swept[k]);
    if ((room > 0) | (size == 0)) continue;
    for (int a = 0; a <= remembered_; ++a) {
      if (directions_[a][k] == 0) continue;
      part.sums.curvatures[a * kDirections + a] +=
          kImageRounding<Real> * q.diagonal(k) * std::pow(directions_[a][k], 2);
      q.add(k, std::exchange(directions_[a][k], 0), &part.images[(a + 1) * length]);
      part.sums.work += q.work(k);
    }
  }
}

// The part's share of the derivatives of g'z + G(z) along the directions.
template <class Real>
void Extrapolation<Real>::differentiate(const Quadratic<Real>& q, Part& part,
                                        const std::vector<double>& swept) {
  Sums& sums = part.sums;
  const double* z = swept.data();

  sums.linear_change = q.set.linear_change(q.g.data(), q.z.data(), z, part.coordinates);
  const auto product = [](Range range, const double* a, const double* b) {
    return sum_over(range, [=](Index k) { return a[k] * b[k]; });
  };
  double* slopes = trial_.data();  // free until the extrapolation
  for (Index k = part.coordinates.begin; k < part.coordinates.end; ++k) {
    slopes[k] = q.g[k] + q.set.slope(k, z[k]);
  }
  for (int a = 0; a <= remembered_; ++a) {
    sums.slopes[a] = product(part.coordinates, slopes, directions_[a].data());
    for (int b = a; b <= remembered_ && q.set.curved(); ++b) {
      sums.curvatures[a * kDirections + b] += sum_over(part.coordinates, [&](Index k) {
        return q.set.curvature(k) * directions_[a][k] * directions_[b][k];
      });
    }
  }
  for (const auto& [h, first] : q.set.groups_in(part.coordinates)) {
    std::array<const double*, kDirections> directions{};
    for (int a = 0; a < kDirections; ++a) directions[a] = &directions_[a][first];
    h.add_joint_derivatives(z + first, directions, sums.slopes, sums.curvatures);
  }
  sums.work += kCoordinateWork * static_cast<double>(part.coordinates.size()) +
               kImageWork * static_cast<double>(q.pack.length());
}

// Adds up the parts and the ranks, and brings the directions' images up to date.
template <class Real>
typename Extrapolation<Real>::Move Extrapolation<Real>::gather(const Quadratic<Real>& q) {
  const Index length = q.pack.length();
  using Flat = std::array<double, sizeof(Sums) / sizeof(double)>;
  Flat total{};
  Real* images = parts_[0].images.data();
  for (const Part& part : parts_) {
    const auto flat = std::bit_cast<Flat>(part.sums);
    for (std::size_t k = 0; k < flat.size(); ++k) total[k] += flat[k];
    q.runtime.work += part.sums.work;
    for (int a = 0; a < remembered_ + 2 && &part != parts_.data(); ++a) {
      q.pack.add_image(&part.images[a * length], 1, images + a * length);
    }
  }
  q.sum_over_ranks(images, remembered_ + 2, total);
  std::copy_n(images, length, swept_image_);
  std::copy_n(images, length, direction_images_[0]);
  for (int a = 0; a <= remembered_; ++a)
    q.pack.add_image(images + (a + 1) * length, -1, direction_images_[a]);
  const auto sums = std::bit_cast<Sums>(total);
  // Along the sum of the moves, G lies under its chord.
  return {sums, sums.linear_change + q.inner(q.image, swept_image_), q.inner(swept_image_, swept_image_)};
}

// The part's share of the trial point, kept where G is smooth. Its first image is of what that cut off.
template <class Real>
void Extrapolation<Real>::clip(const Quadratic<Real>& q, Part& part, const std::vector<double>& swept,
                               std::array<double, kDirections> weights) {
  const Index begin = part.coordinates.begin;
  const Index end = part.coordinates.end;
  std::vector<double>& cut = directions_[0];  // the sweep's move is then no longer needed
#pragma omp simd
  for (Index k = begin; k < end; ++k) {
    double unclipped = swept[k];
    for (int a = 0; a < kDirections; ++a) unclipped += weights[a] * directions_[a][k];
    trial_[k] = std::min(std::max(unclipped, floor_[k]), ceiling_[k]);
    cut[k] = trial_[k] - unclipped;
  }
  part.sums = {.linear_change = q.set.linear_change(q.g.data(), q.z.data(), trial_.data(), part.coordinates)};
  q.clear(part.images.data());
  for (Index k = begin; k < end; ++k) {
    if (cut[k] == 0) continue;
    q.add(k, cut[k], part.images.data());
    part.sums.work += q.work(k);
  }
}

// Sets the trial point, and returns its change of the objective.
template <class Real>
double Extrapolation<Real>::extrapolate(const Quadratic<Real>& q, const Sums& sums,
                                        const std::vector<double>& swept) {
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
  for_parts(q, [&](Part& part) { clip(q, part, swept, weights); });
  double linear_change = 0;
  Real* cut = parts_[0].images.data();
  for (const Part& part : parts_) {
    linear_change += part.sums.linear_change;
    q.runtime.work += part.sums.work;
    if (&part != parts_.data()) q.pack.add_image(part.images.data(), 1, cut);
  }
  q.sum_over_ranks(cut, 1, {&linear_change, 1});
  q.pack.add_image(cut, 1, trial_image_);
  return linear_change + q.inner(q.image, trial_image_) + q.inner(trial_image_, trial_image_) / 2;
}

// Moves to the trial point, and remembers the step in place of the oldest.
template <class Real>
void Extrapolation<Real>::commit(Quadratic<Real>& q, std::vector<double>& swept) {
  q.pack.add_image(trial_image_, 1, q.image);
  std::rotate(directions_.begin() + 1, directions_.end() - 1, directions_.end());
  std::rotate(direction_images_.begin() + 1, direction_images_.end() - 1, direction_images_.end());
  std::swap(direction_images_[1], trial_image_);
  for_parts(q, [&](const Part& part) {
#pragma omp simd
    for (Index k = part.coordinates.begin; k < part.coordinates.end; ++k) {
      directions_[1][k] = trial_[k] - q.z[k];
      q.z[k] = swept[k] = trial_[k];
    }
  });
  remembered_ = std::min(remembered_ + 1, kMemory);
}

template <class Real>
double Extrapolation<Real>::take(Quadratic<Real>& q, const Move& move, std::vector<double>& swept) {
  const double t = move.curvature > -move.slope ? -move.slope / move.curvature : 1;
  const double safe = t * (move.slope + t * move.curvature / 2);
  double change = extrapolate(q, move.sums, swept);
  if (!(change <= safe / 2)) {
    // The full move keeps its exact zeros, so it is preferred unless it is much worse.
    const bool full = t > 0.6;
    change = full ? move.slope + move.curvature / 2 : safe;
    trial_ = swept;
    if (!full) q.set.interpolate(q.z.data(), swept.data(), t, trial_.data());
    q.clear(trial_image_);
    q.pack.add_image(swept_image_, full ? 1 : t, trial_image_);
  }
  commit(q, swept);
  return change;
}

template class Extrapolation<float>;
template class Extrapolation<double>;

}  // namespace fpa
