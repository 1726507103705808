#include "methods/lockstep/screen.hpp"

#include "runtime/widest.hpp"

namespace fpa {
namespace {

// A column whose variance is under this share of its mean square loses too many of float's digits to its
// mean.
constexpr double kLeastFloatVariance = 3e-3;
// A column is read again once its gradient would pass its threshold, were it to grow by this multiple of that
// threshold's fall.
constexpr double kPossibleGrowth = 3;
// And in any case, if it was within this share of its threshold.
constexpr float kNearShare = 0.95F;

// Whether the column has one value on all of a lane's `rows` rows with weight.
bool constant_in_lane(std::span<const SparseEntry> column, std::span<const FloatLanes> weights, int lane,
                      Index rows) {
  float first = 0;
  for (const auto [i, value] : column) {
    if (weights[i].of[lane] == 0) continue;
    if (first != 0 && value != first) return false;
    first = value;
    --rows;
  }
  return rows == 0;
}

}  // namespace

LockstepScreen::LockstepScreen(const FloatColumns& columns, LockstepRows& rows, const Penalty& penalty,
                               Runtime& runtime)
    : columns_(columns),
      rows_(rows),
      penalty_(penalty),
      runtime_(runtime),
      weakness_(columns.size()),
      unit_thresholds_(columns.size()),
      peaks_(columns.size()),
      read_at_(columns.size()),
      in_set_(columns.size()) {}

bool LockstepScreen::find_strengths(const FloatLanes& shares, bool standardize, bool intercept) {
  const auto weights = rows_.weights();
  LaneValues total{};
  std::array<Index, kLockstepLanes> counts{};
  for (const FloatLanes& w : weights) {
    each_lane([&](int l) {
      total[l] += w.of[l];
      counts[l] += w.of[l] > 0 ? 1 : 0;
    });
  }
  for (double& value : total) value = value > 0 ? 1 / value : 0;
  const double least = standardize || intercept ? kLeastFloatVariance : -1;
  runtime_.work += 2 * kLockstepEntryWork * static_cast<double>(columns_.entries.size());
  return with_widest_vectors([&]() FPA_INLINE {
    for (Index j = 0; j < columns_.size(); ++j) {
      const Index original = columns_.originals[j];
      unit_thresholds_[j] = static_cast<float>(penalty_.weight(original) * penalty_.l1_ratio());
      if (penalty_.bounded() && penalty_.block(original, 0).low(0) == penalty_.block(original, 0).high(0))
        continue;
      LaneValues sums{};
      LaneValues squares{};
      for (const SparseEntry entry : columns_[j]) {
        const float* w = weights[entry.row].of;
        const double value = entry.value;
        each_lane([&](int l) {
          sums[l] += value * w[l];
          squares[l] += value * value * w[l];
        });
      }
      FloatLanes remote;  // NOLINT(cppcoreguidelines-pro-type-member-init)
      float* weakness = weakness_[j].of;
      const float scaled = standardize ? 1 : 0;
      each_lane([&](int l) {
        const auto square = static_cast<float>(squares[l] * total[l]);
        const auto variance = static_cast<float>((squares[l] - sums[l] * sums[l] * total[l]) * total[l]);
        const float inverse = 1 / (shares.of[l] * std::sqrt(scaled * variance + (1 - scaled)));
        weakness[l] = square > 0 ? inverse : 0;
        remote.of[l] = variance < static_cast<float>(least) * square ? 1 : 0;
      });
      for (int l = 0; l < kLockstepLanes && !all_zero(remote); ++l) {
        if (remote.of[l] == 0) continue;
        if (!constant_in_lane(columns_[j], weights, l, counts[l])) return false;
        weakness[l] = 0;
      }
    }
    return true;
  });
}

FloatLanes LockstepScreen::strengths(Index j) const {
  FloatLanes lanes{};
  each_lane([&](int l) { lanes.of[l] = weakness_[j].of[l] > 0 ? 1 / weakness_[j].of[l] : 0; });
  return lanes;
}

void LockstepScreen::close(int lane) {
  for (FloatLanes& weakness : weakness_) weakness.of[lane] = 0;
}

void LockstepScreen::leave(std::vector<std::int32_t> columns, double level) {
  listed_ = std::move(columns);
  for (const Index j : listed_) in_set_[j] = 0;
  read_listed(level);
}

double LockstepScreen::start(double level, bool raises) {
  violators(level, true);
  for (Index j = 0; j < columns_.size() && raises; ++j) {
    if (unit_thresholds_[j] > 0)
      level = std::max<double>(level, (peaks_[j] - threshold(j, 0)) / unit_thresholds_[j]);
  }
  std::ranges::fill(read_at_, static_cast<float>(level));
  return level;
}

std::vector<Index> LockstepScreen::beyond(double level) const {
  std::vector<Index> found;
  for (Index j = 0; j < columns_.size(); ++j) {
    if (peaks_[j] > threshold(j, level) && !in_set_[j]) found.push_back(j);
  }
  return found;
}

std::vector<Index> LockstepScreen::violators(double level, bool all) {
  listed_.resize(columns_.size());
  Index count = 0;
  const auto now = static_cast<float>(level);
  const auto growth = static_cast<float>(kPossibleGrowth);
  const auto base = static_cast<float>(penalty_.threshold(0));
  for (Index j = 0; j < columns_.size(); ++j) {
    listed_[count] = static_cast<std::int32_t>(j);
    const bool near =
        peaks_[j] >= base + unit_thresholds_[j] * (kNearShare * now - growth * std::abs(read_at_[j] - now));
    count += (all | near) & !in_set_[j];
  }
  listed_.resize(count);
  read_listed(level);
  std::vector<Index> found;
  for (const Index j : listed_) {
    if (peaks_[j] > threshold(j, level)) found.push_back(j);
  }
  return found;
}

void LockstepScreen::read_listed(double level) {
  const Index count = std::ssize(listed_);
  double entries = 0;
  for (const Index j : listed_) {
    read_at_[j] = static_cast<float>(level);
    entries += static_cast<double>(columns_[j].size());
  }
  const double work = kLockstepEntryWork * entries + kLockstepColumnWork / 4 * static_cast<double>(count);
  runtime_.team.for_ranges(count, work, [&](Range range) {
    kernels().lockstep->peaks(columns_.entries.data(), columns_.starts.data(), listed_.data() + range.begin,
                              range.size(), rows_.slopes().data(), weakness_.data(), peaks_.data());
  });
  runtime_.work += work;
}

}  // namespace fpa
