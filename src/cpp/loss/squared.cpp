// Least squares: (u - b)^2.
#include "loss/row_loss.hpp"

namespace fpa {
namespace {

struct SquaredForm {
  static Bending bending() { return {.greatest = 2, .rate = 0}; }
  FPA_INLINE static Term term(double u, double b) { return {(u - b) * (u - b), 2 * (u - b), 2}; }
};

}  // namespace

Family squared_family() {
  return row_family<SquareLoss<SquaredForm>>({.name = "squared",
                                              .target = Family::Target::location,
                                              .link = kIdentityLink,
                                              .in_squares = true,
                                              .several = true});
}

}  // namespace fpa
