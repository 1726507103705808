// The processes of one call. With no communicator every reduction is a no-op.
#pragma once

#include <exception>
#include <span>
#include <vector>

#include "fpa/communicator.hpp"
#include "runtime/function_ref.hpp"

namespace fpa {

/// Every reduction opens with a small message of fixed size. A rank that has failed sends that message
/// with a flag set, so whichever reduction the others have reached ends in the same error: nobody hangs.
class Ranks {
 public:
  /// One process.
  Ranks() = default;

  /// Runs `body` on each rank. If it throws on one, it throws on all. Not to be nested.
  static void together(Communicator* comm, FunctionRef<void(Ranks&)> body);

  [[nodiscard]] int rank() const { return comm_ ? comm_->rank() : 0; }
  [[nodiscard]] int size() const { return comm_ ? comm_->size() : 1; }
  [[nodiscard]] bool alone() const { return comm_ == nullptr; }

  /// Up to this many values travel in the opening message itself.
  static constexpr std::size_t kScalars = 15;

  void sum(std::span<double> values);
  /// No value may be NaN.
  void max(std::span<double> values);
  double sum(double value);
  double max(double value);
  /// The same for several variables, in one message.
  template <class... Doubles>
  void sum_each(Doubles&... variables) {
    reduce_each(&Ranks::sum, variables...);
  }
  template <class... Doubles>
  void max_each(Doubles&... variables) {
    reduce_each(&Ranks::max, variables...);
  }
  bool any(bool flag) { return sum(flag ? 1.0 : 0.0) > 0; }

  struct Gathered {
    std::vector<double> values;          ///< of all ranks, in their order
    std::vector<std::ptrdiff_t> starts;  ///< of each rank's, and then their count
  };
  Gathered gather(std::span<const double> own);

 private:
  explicit Ranks(Communicator* comm) : comm_(comm) {}
  template <class... Doubles>
  void reduce_each(void (Ranks::*reduce)(std::span<double>), Doubles&... variables) {
    double values[] = {variables...};
    (this->*reduce)(std::span<double>(values));
    const double* next = values;
    ((variables = *next++), ...);
  }
  void open(std::span<double> scalars);
  [[noreturn]] void throw_shared_error(const std::exception_ptr& own);

  Communicator* comm_ = nullptr;
  bool error_shared_ = false;
};

}  // namespace fpa
