// Large scratch arrays: aligned for SIMD, not cleared, and on huge pages where the system offers them.
#pragma once

#include <cstddef>
#include <cstdlib>
#include <memory>

#include "fpa/run.hpp"

namespace fpa {

/// Throws std::bad_alloc. Release with std::free.
void* allocate_aligned(std::size_t bytes);
/// Gives the pages of a large block back to the system, where free() would keep them for a later use.
void release_pages(void* memory, std::size_t bytes);

inline Index round_up(Index value, Index step) { return (value + step - 1) / step * step; }

template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(Index size) : data_(static_cast<T*>(allocate_aligned(size * sizeof(T)))), size_(size) {}

  /// Makes room for `size` values. The contents are lost if it must grow.
  void reserve(Index size) {
    if (size <= size_) return;
    *this = Buffer();
    *this = Buffer(size);
  }

  /// Takes a larger buffer's place. Nothing else is likely to fit where the old one was.
  void outgrow(Buffer larger) {
    release_pages(data(), size_ * sizeof(T));
    *this = std::move(larger);
  }

  [[nodiscard]] T* data() const { return data_.get(); }
  [[nodiscard]] Index size() const { return size_; }
  T& operator[](Index i) const { return data_.get()[i]; }

 private:
  struct Free {
    void operator()(T* p) const { std::free(p); }
  };

  std::unique_ptr<T, Free> data_;
  Index size_ = 0;
};

}  // namespace fpa
