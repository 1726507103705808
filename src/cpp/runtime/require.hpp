// Errors for bad input.
#pragma once

#include <sstream>
#include <stdexcept>
#include <string_view>

#include "fpa/error.hpp"

namespace fpa {

/// In a message, the mention of a user's argument: "b", "b[3]", "A[2, 3]", or with no row "A's column 3".
struct Argument {
  std::string_view name;
  std::optional<std::int64_t> row{};
  std::optional<std::int64_t> column{};
  std::optional<double> value{};

  /// The same, followed by " is " and the value.
  [[nodiscard]] Argument is(double given) const { return {name, row, column, given}; }
};

/// Collects the parts of an InputError.
class Complaint {
 public:
  Complaint();

  void add(const Argument& argument);
  template <class Words>
  void add(const Words& words) {
    words_ << words;
  }
  [[noreturn]] void raise();

 private:
  void end_words();

  std::vector<InputError::Part> parts_;
  std::ostringstream words_;
};

/// Throws an InputError with the parts as its message: the argument, its value and the bound.
template <class... Parts>
[[noreturn]] void reject(const Parts&... parts) {
  Complaint complaint;
  (complaint.add(parts), ...);
  complaint.raise();
}

template <class... Parts>
void require(bool holds, const Parts&... parts) {
  if (!holds) reject(parts...);
}

}  // namespace fpa
