// The error for bad input.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

namespace fpa {

/// Keeps the message in parts, so that a front end can call the arguments by names of its own.
class InputError : public std::invalid_argument {
 public:
  /// Plain words, or the mention of an argument, such as "b[3]" or "A's column 2".
  struct Part {
    std::string text;        ///< A mention begins with the argument's name.
    std::string argument{};  ///< Empty for plain words.
    std::optional<std::int64_t> row{};
    std::optional<std::int64_t> column{};
    std::optional<double> value{};
  };

  explicit InputError(std::vector<Part> parts);

  /// Their texts, joined, are what().
  [[nodiscard]] const std::vector<Part>& parts() const { return *parts_; }
  /// The first mention, which is that of the argument at fault. Null if there is none.
  [[nodiscard]] const Part* culprit() const;

 private:
  std::shared_ptr<const std::vector<Part>> parts_;  // shared, so that a copy cannot throw
};

}  // namespace fpa
