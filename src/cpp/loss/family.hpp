// The losses that libfpa knows, and the response b that goes with one.
#pragma once

#include <cmath>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "loss/lanes.hpp"
#include "loss/loss.hpp"

namespace fpa {

struct Response;

/// What a loss's file defines, as NAME_family(). The file's name in meson.build registers it.
struct Family : LossFamily {
  /// Empty w is all ones. The response must outlive the loss.
  std::unique_ptr<Loss> (*make)(const Response& response, std::span<const double> w);
  /// Null unless the loss has a term for each entry of u. Any thread may call it.
  void (*evaluate_lanes)(const LossFunction& function, const LaneBlock& block) = nullptr;
  Bending (*bending)(const LossFunction& function) = nullptr;
};

/// A Family::make.
template <class Made>
std::unique_ptr<Loss> make_loss(const Response& response, std::span<const double> w) {
  return std::make_unique<Made>(response, w);
}

inline constexpr LossLink kIdentityLink{"identity", [](double mean) { return mean; },
                                        [](double u) { return u; }};
inline constexpr LossLink kLogLink{"log", [](double mean) { return std::log(mean); },
                                   [](double u) { return std::exp(u); }};

/// Throws for a name that is not listed.
const Family& find_family(std::string_view name);

struct Response {
  /// Checks and takes b, which is given row by row. `w` has been checked. Given a model's `classes`, b is
  /// only to be scored, and may lack some of them.
  Response(LossFunction function, Index rows, std::span<const double> b, std::span<const double> w,
           bool intercept, std::span<const double> classes = {});

  /// Takes the offset, which is given row by row, and makes b small where a constant can move into the
  /// intercept.
  void shift(std::span<const double> given, std::span<const double> w);
  /// These rows, in this order, to score predictors on.
  [[nodiscard]] Response subset(std::span<const Index> chosen) const;

  [[nodiscard]] std::unique_ptr<Loss> loss(std::span<const double> w) const { return family->make(*this, w); }
  [[nodiscard]] std::span<const double> column(Index k) const { return std::span(b).subspan(k * rows, rows); }
  [[nodiscard]] bool is(Family::Target target) const { return family->target == target; }
  /// Whether a constant may be taken from a column: the intercept makes up for it, or the loss is blind to
  /// it.
  [[nodiscard]] bool absorbs_constants() const { return intercept || is(Family::Target::survival); }

  const Family* family;
  LossFunction function;
  Index rows;
  Index width;  ///< of b
  Index outputs = 1;
  bool intercept;
  std::vector<double> b;                       ///< column by column
  std::vector<double> offset;                  ///< laid out as u, or empty
  std::vector<double> centre;                  ///< by output: taken from b, and owed to the intercept
  std::shared_ptr<const ResponseModel> model;  ///< for each Result
};

}  // namespace fpa
