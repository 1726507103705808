#include "runtime/spare_threads.hpp"

#include <pthread.h>
#include <sys/mman.h>

#include <atomic>
#include <cctype>
#include <cstdlib>
#include <new>
#include <vector>

namespace fpa {
namespace {

// The trial holds these beyond what is wanted, for OpenMP's own needs and for threads that are slow to end.
constexpr int kExtraThreads = 2;
constexpr std::size_t kExtraBytes = std::size_t{16} << 20;
// Where not all fit, one in this many of those that do is started.
constexpr int kScarcity = 4;

// As OpenMP reads it: a number of kilobytes, or of the unit that follows. 0 for the system's default.
std::size_t openmp_stack_bytes() {
  for (const char* name : {"OMP_STACKSIZE", "GOMP_STACKSIZE"}) {
    const char* text = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): nothing here sets a variable
    if (!text) continue;
    char* unit = nullptr;
    const std::size_t count = std::strtoull(text, &unit, 10);
    while (*unit == ' ') ++unit;
    const int letter = std::tolower(static_cast<unsigned char>(*unit));
    return count << (letter == 'b' ? 0 : letter == 'm' ? 20 : letter == 'g' ? 30 : 10);
  }
  return 0;
}

void* wait_for_release(void* released) {
  static_cast<std::atomic<bool>*>(released)->wait(false);
  return nullptr;
}

}  // namespace

int spare_threads(int wanted) noexcept {
  std::vector<pthread_t> threads;
  try {
    threads.resize(wanted + kExtraThreads);
  } catch (const std::bad_alloc&) {
    return 0;
  }
  void* extra = mmap(nullptr, kExtraBytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (extra == MAP_FAILED) return 0;
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  if (const std::size_t bytes = openmp_stack_bytes()) pthread_attr_setstacksize(&attributes, bytes);
  std::atomic<bool> released = false;
  int started = 0;
  while (started < std::ssize(threads) &&
         pthread_create(&threads[started], &attributes, wait_for_release, &released) == 0)
    ++started;
  released = true;
  released.notify_all();
  for (int k = 0; k < started; ++k) pthread_join(threads[k], nullptr);
  pthread_attr_destroy(&attributes);
  munmap(extra, kExtraBytes);
  return started == std::ssize(threads) ? wanted : started / kScarcity;
}

}  // namespace fpa
