#include "tall/layout.hpp"

namespace fpa {

// The rows of a panel have one length, which is whole panels.
void Layout::set_offsets() {
  offsets.clear();
  Index area = 0;
  for (Index slot = 0; slot < round_up(coupled, kPanel); ++slot) {
    if (slot < coupled) offsets.push_back(area);
    area += round_up(slot + 1, kPanel);
  }
  for (Index slot = coupled; slot < size(); ++slot, area += round_up(coupled + 1, kPanel))
    offsets.push_back(area);
  offsets.push_back(area);
}

Layout Layout::for_outputs(Index count) const {
  if (count == 1) return *this;
  Layout wide;
  wide.outputs = count;
  wide.dense = dense * count;
  wide.coupled = size() * count;
  for (const Index slot : slots) {
    for (Index k = 0; k < count; ++k) wide.slots.push_back(slot * count + k);
  }
  for (Index k = 0; k < count; ++k) wide.slots.push_back(k);
  for (const double centre : centres) wide.centres.insert(wide.centres.end(), count, centre);
  for (const bool own : is_binned) wide.is_binned.insert(wide.is_binned.end(), count, own);
  wide.set_offsets();
  return wide;
}

}  // namespace fpa
