// A number that is kept as factor * exp(exponent), so that it has a double's digits and any range. A sum
// takes the greater exponent: it is a log-sum-exp with a running maximum.
#pragma once

#include <cmath>

namespace fpa {

struct Scaled {
  double factor = 0;
  double exponent = 0;

  explicit operator double() const { return factor == 0 ? 0 : factor * std::exp(exponent); }

  friend double log(Scaled a) { return std::log(a.factor) + a.exponent; }
  friend Scaled operator*(Scaled a, Scaled b) { return {a.factor * b.factor, a.exponent + b.exponent}; }
  friend Scaled operator/(Scaled a, Scaled b) { return {a.factor / b.factor, a.exponent - b.exponent}; }
  friend Scaled operator*(double a, Scaled b) { return Scaled{a} * b; }
  friend Scaled operator/(double a, Scaled b) { return Scaled{a} / b; }
  friend Scaled operator-(Scaled a, Scaled b) { return a + -1 * b; }
  friend Scaled operator+(Scaled a, Scaled b) {
    if (a.factor == 0 || b.factor == 0) return a.factor == 0 ? b : a;
    if (a.exponent < b.exponent) return {b.factor + a.factor * std::exp(a.exponent - b.exponent), b.exponent};
    return {a.factor + b.factor * std::exp(b.exponent - a.exponent), a.exponent};
  }
  Scaled& operator+=(Scaled b) { return *this = *this + b; }
};

}  // namespace fpa
