// The distinct words of one column. There may be millions, so they do not become Python strings one by one.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace csv {

class Vocabulary {
 public:
  std::string letters{'\0'};               // Each word, and a zero byte. The first word is empty.
  std::vector<std::int64_t> starts{0, 1};  // Of each word, and of the next.

  void prefetch(std::uint32_t hash) const {
    if (!slots_.empty()) __builtin_prefetch(&slots_[hash & (slots_.size() - 1)]);
  }

  // The word's place, from 1.
  std::int32_t add(const char* first, std::size_t size, std::uint32_t hash) {
    if (2 * starts.size() > slots_.size()) grow();
    const std::string_view word(first, size);
    for (std::size_t k = hash;; ++k) {
      Slot& slot = slots_[k & (slots_.size() - 1)];
      if (!slot.place) {
        slot = {hash, static_cast<std::int32_t>(starts.size() - 1)};
        letters.append(word).push_back('\0');
        starts.push_back(static_cast<std::int64_t>(letters.size()));
        return slot.place;
      }
      if (slot.hash == hash && word == letters.c_str() + starts[slot.place]) return slot.place;
    }
  }

 private:
  struct Slot {
    std::uint32_t hash = 0;
    std::int32_t place = 0;
  };

  void grow() {
    std::vector<Slot> old(slots_.empty() ? 8 : 2 * slots_.size());
    old.swap(slots_);
    for (const Slot& slot : old) {
      if (!slot.place) continue;
      std::size_t k = slot.hash;
      while (slots_[k & (slots_.size() - 1)].place) ++k;
      slots_[k & (slots_.size() - 1)] = slot;
    }
  }

  std::vector<Slot> slots_;
};

}  // namespace csv
