// The losses that libfpa knows, and the response b that goes with one.
#pragma once

#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "loss/loss.hpp"

namespace fpa {

struct Response;

/// What a loss's file defines, and family.cpp lists.
struct Family {
  enum class Target : std::uint8_t {
    location,     ///< numbers, and the loss sees only u - b
    amount,       ///< numbers whose mean is exp(u)
    two_classes,  ///< stored as -1 and +1
    classes,      ///< stored as 0 to K - 1
    survival,     ///< the last column is the event
  };

  std::string_view name;
  Target target;
  /// Rejects what the loss cannot take, and sets the outputs if they are several. b is finite.
  void (*check)(Response& response, std::span<const double> w);
  /// Empty w is all ones. The response must outlive the loss.
  std::unique_ptr<Loss> (*make)(const Response& response, std::span<const double> w);
};

/// Throws for a name that is not listed.
const Family& find_family(std::string_view name);

struct Response {
  /// Checks and takes b, which is given row by row. `w` has been checked.
  Response(LossFunction function, Index rows, std::span<const double> b, std::span<const double> w,
           bool intercept);

  /// Takes the offset, which is given row by row, and makes b small where a constant can move into the
  /// intercept.
  void shift(std::span<const double> given, std::span<const double> w);
  /// These rows, in this order, to score predictors on.
  [[nodiscard]] Response subset(std::span<const Index> chosen) const;

  [[nodiscard]] std::unique_ptr<Loss> loss(std::span<const double> w) const { return family->make(*this, w); }
  [[nodiscard]] std::span<const double> column(Index k) const { return std::span(b).subspan(k * rows, rows); }
  [[nodiscard]] bool is(Family::Target target) const { return family->target == target; }
  void require_one_column() const;
  /// Rejects the first entry of b's column k that fails `holds`, saying that it must be `what`.
  void require_all(Index k, FunctionRef<bool(double)> holds, std::string_view what) const;

  const Family* family;
  LossFunction function;
  Index rows;
  Index width;  ///< of b
  Index outputs = 1;
  bool intercept;
  std::vector<double> b;       ///< column by column
  std::vector<double> offset;  ///< laid out as u, or empty
  std::vector<double> centre;  ///< by output: taken from b, and owed to the intercept
};

}  // namespace fpa
