#include "methods/working_set/gram.hpp"

#include <algorithm>
#include <cmath>

namespace fpa {
namespace {

// A task multiplies a batch of new columns by at most this many others, so that few new ones still share out.
constexpr Index kTaskWidth = 256;
// Unpacking a column costs as much as its products with about this many others.
constexpr double kUnpackColumns = 6;
// About a tenth of a second for a thread. Between rounds, Ctrl-C and the time limit are heard.
constexpr double kGramRoundWork = 3e8;

}  // namespace

template <class Real>
void Gram<Real>::clear() {
  ids_.clear();
  places_.clear();
  inverse_norms_.clear();
  work_ = 0;
}

template <class Real>
double Gram<Real>::work_to_append(std::span<const Id> ids) const {
  if (ids.empty()) return 0;
  double fresh = 0;
  for (const Id id : ids) fresh += pack_.facts(id).work;
  return pack_.product_share() * (static_cast<double>(ids.size()) + kUnpackColumns) * (work_ + fresh / 2);
}

template <class Real>
void Gram<Real>::append(std::span<const Id> ids) {
  if (ids.empty()) return;
  const double work = work_to_append(ids);
  const Index old = size();
  const Index total = old + std::ssize(ids);
  if (total > capacity_) {
    const Index capacity = round_up(total + total / 8, 32) + 16;
    Buffer<Real> entries(capacity * capacity);
    for (Index i = 0; i < old; ++i) std::copy_n(row(i), old, &entries[i * capacity]);
    entries_.outgrow(std::move(entries));
    capacity_ = capacity;
  }
  places_.resize(pack_.size(), -1);
  for (const Id id : ids) {
    places_[id] = size();
    ids_.push_back(id);
    inverse_norms_.push_back(1 / std::sqrt(pack_.facts(id).square));
    work_ += pack_.facts(id).work;
  }
  const Index batch = pack_.product_batch();
  scratch_.resize(runtime_.team.size());
  std::vector<std::vector<double>> tiles(runtime_.team.size());
  std::vector<std::pair<Range, Range>> tasks;
  for (Index first = old; first < total; first += batch) {
    const Index last = std::min(first + batch, total);
    for (Index j = 0; j < last; j += kTaskWidth)
      tasks.push_back({{first, last}, {j, std::min(j + kTaskWidth, last)}});
    const double share = static_cast<double>(std::ssize(tasks) * kTaskWidth) / static_cast<double>(total);
    const double round_work = pack_.product_share() * static_cast<double>(batch) * share * work_;
    if (tasks.size() < 64 && round_work < kGramRoundWork * runtime_.team.size() && last < total) continue;
    runtime_.team.for_each(std::ssize(tasks), work, [&](Index task, int slot) {
      const auto [x, y] = tasks[task];
      std::vector<double>& tile = tiles[slot];
      tile.resize(x.size() * y.size());
      pack_.products(std::span(&ids_[x.begin], x.size()), std::span(&ids_[y.begin], y.size()), tile.data(),
                     y.size(), scratch_[slot]);
      for (Index j = y.begin; j < y.end; ++j) {
        for (Index i = std::max(x.begin, j); i < x.end; ++i) {
          const double cosine =
              tile[(i - x.begin) * y.size() + j - y.begin] * inverse_norms_[i] * inverse_norms_[j];
          entries_[i * capacity_ + j] = entries_[j * capacity_ + i] = static_cast<Real>(cosine);
        }
      }
    });
    tasks.clear();
    runtime_.poll();
  }
  runtime_.work += work;
}

template <class Real>
void Gram<Real>::keep(std::span<const Index> places) {
  for (const Id id : ids_) places_[id] = -1;
  work_ = 0;
  for (Index i = 0; i < std::ssize(places); ++i) {
    const Real* from = row(places[i]);
    for (Index j = 0; j < std::ssize(places); ++j) entries_[i * capacity_ + j] = from[places[j]];
    ids_[i] = ids_[places[i]];
    inverse_norms_[i] = inverse_norms_[places[i]];
    places_[ids_[i]] = i;
    work_ += pack_.facts(ids_[i]).work;
  }
  ids_.resize(places.size());
  inverse_norms_.resize(places.size());
}

template class Gram<float>;
template class Gram<double>;

}  // namespace fpa
