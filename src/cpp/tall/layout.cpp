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

}  // namespace fpa
