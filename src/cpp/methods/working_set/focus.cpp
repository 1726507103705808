#include "methods/working_set/focus.hpp"

#include <bit>

namespace fpa {
namespace {

// The focus holds at most this share of a sweep's work, and must hold this share of the last step's energy.
// It is solved to this reduction, or for the work of this many full sweeps. On sparse data that saves a sixth
// of the work.
constexpr double kFocusWorkShare = 0.12;
constexpr double kLeastEnergyShare = 0.75;
constexpr double kReduction = 0.2;
constexpr double kMostFocusSweeps = 3;
// A cheaper sweep is not worth the focus's set-up.
constexpr double kLeastSweepWork = 5e4;

// The places of the busiest blocks, and sums of the step's energy: theirs, and all blocks'.
template <class Real>
std::vector<Index> busiest(const Quadratic<Real>& q, std::span<const double> step,
                           std::span<double, 2> energies) {
  struct Entry {
    double energy = 0;
    double work = 0;
  };
  std::vector<Entry> entries(q.set.blocks.size());
  Entry all;
  for (std::size_t i = 0; i < entries.size(); ++i) {
    const auto& [h, first] = q.set.blocks[i];
    for (Index k = first; k < first + h.size; ++k) {
      entries[i].energy += q.diagonal(k) * step[k] * step[k];
      entries[i].work += q.work(k);
    }
    all.energy += entries[i].energy;
    all.work += entries[i].work;
  }
  energies[1] = all.energy;
  // Bins of a factor 2 in energy per work, against the mean, spare a sort.
  constexpr int kBins = 16;
  const auto bin = [&](const Entry& entry) {
    const double ratio = entry.energy * all.work / (entry.work * all.energy + 1e-300);
    return std::clamp(static_cast<int>(std::bit_cast<std::int64_t>(ratio) >> 52) - 1023 + kBins - 4, 0,
                      kBins - 1);
  };
  std::array<double, kBins> works{};
  for (const Entry& entry : entries) works[bin(entry)] += entry.work;
  int lowest = kBins;
  for (double sum = 0; lowest > 1 && sum + works[lowest - 1] <= kFocusWorkShare * all.work;)
    sum += works[--lowest];
  std::vector<Index> places;
  for (Index i = 0; i < std::ssize(entries); ++i) {
    if (bin(entries[i]) < lowest) continue;
    places.push_back(i);
    energies[0] += entries[i].energy;
  }
  return places;
}

}  // namespace

template <class Real>
double Focus<Real>::step(Quadratic<Real>& q, std::span<const double> last_step, double sweep_work) {
  if (sweep_work < kLeastSweepWork + 20 * static_cast<double>(q.pack.length())) return 0;
  std::array<double, 2> energies{};
  const std::vector<Index> places = busiest(q, last_step, std::span(energies));
  q.runtime.ranks.sum(energies);
  if (!(energies[0] > kLeastEnergyShare * energies[1])) return 0;

  const WorkingSet set(q.set, places);
  image_.reserve(q.pack.length());
  Quadratic<Real> part{q.runtime, q.pack, set, {}, {}, {}, {}, {}, q.unit, image_.data()};
  std::vector<Index> coordinates;
  for (const Index place : places) {
    const auto& [h, first] = q.set.blocks[place];
    for (Index k = first; k < first + h.size; ++k) {
      coordinates.push_back(k);
      part.ids.push_back(q.ids[k]);
      part.z.push_back(q.z[k]);
      part.g.push_back(q.g[k]);
      part.lower.push_back(q.lower[k]);
      part.upper.push_back(q.upper[k]);
    }
  }
  std::copy_n(q.image, q.pack.length(), part.image);
  part.rebase();
  sweeps_.begin(part);
  double work = 0;
  double first = 0;
  for (bool done = false; !done;) {
    const auto sweep = sweeps_.step(part);
    first = std::max(first, sweep.violation);
    work += sweep.work;
    done = work >= kMostFocusSweeps * sweep_work || sweep.violation <= kReduction * first || sweep.fall == 0;
  }
  for (Index k = 0; k < set.size(); ++k) q.z[coordinates[k]] = part.z[k];
  q.pack.add_image(part.image, 1, q.image);
  return work;
}

template class Focus<float>;
template class Focus<double>;

}  // namespace fpa
