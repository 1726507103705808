#include "loss/family.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <string>

#include "linalg/typical.hpp"
#include "runtime/require.hpp"

namespace fpa {

// A new loss is a file in this directory, and a name here.
#define FPA_FAMILIES(X) \
  X(squared) X(logistic) X(hinge2) X(poisson) X(gamma) X(tweedie) X(huber) X(multinomial) X(cox)

#define FPA_DECLARE(name) Family name##_family();
FPA_FAMILIES(FPA_DECLARE)

const Family& find_family(std::string_view name) {
#define FPA_LIST(name) name##_family(),
  static const std::array families{FPA_FAMILIES(FPA_LIST)};
  std::string names;
  for (const Family& family : families) {
    if (family.name == name) return family;
    names += (names.empty() ? "'" : ", '") + std::string(family.name) + "'";
  }
  reject("loss is '", name, "'; it must be one of ", names);
}

namespace {

std::vector<double> by_column(std::span<const double> by_row, Index rows) {
  const Index width = std::ssize(by_row) / rows;
  if (width == 1) return {by_row.begin(), by_row.end()};
  std::vector<double> values(by_row.size());
  for (Index i = 0; i < rows; ++i) {
    for (Index k = 0; k < width; ++k) values[k * rows + i] = by_row[i * width + k];
  }
  return values;
}

std::string place_of(Index i, Index k, Index width) {
  std::ostringstream text;
  text << "[" << i;
  if (width > 1) text << ", " << k;
  text << "]";
  return text.str();
}

void require_finite_rows(const char* name, std::span<const double> by_row, Index width) {
  for (Index p = 0; p < std::ssize(by_row); ++p) {
    if (!std::isfinite(by_row[p]))
      reject(name, place_of(p / width, p % width, width), " is ", by_row[p], "; it must be finite");
  }
}

void encode_signs(std::vector<double>& b, std::span<const double> w) {
  const auto [least, greatest] = std::ranges::minmax(b);
  require(least < greatest, "b holds one class only, ", least, "; it must hold two");
  bool weighed[2] = {false, false};
  for (std::size_t i = 0; i < b.size(); ++i) {
    if (b[i] != least && b[i] != greatest) {
      reject("b[", i, "] is ", b[i], ", a third class beside ", least, " and ", greatest,
             "; b must hold two");
    }
    weighed[b[i] == greatest] |= w.empty() || w[i] > 0;
    b[i] = b[i] == greatest ? 1 : -1;
  }
  require(weighed[0] && weighed[1],
          "sample_weight leaves one class only; it must be positive somewhere in each");
}

}  // namespace

Response::Response(LossFunction function, Index rows, std::span<const double> given,
                   std::span<const double> w, bool intercept)
    : family(&find_family(function.name)),
      function(std::move(function)),
      rows(rows),
      width(std::ssize(given) / rows),
      intercept(intercept) {
  require(width > 0 && width * rows == std::ssize(given), "b has ", given.size(), " values, but A has ", rows,
          " rows");
  require_finite_rows("b", given, width);
  b = by_column(given, rows);
  if (is(Family::Target::two_classes)) {
    require_one_column();
    encode_signs(b, w);
  }
  family->check(*this, w);
  centre.resize(outputs);
}

void Response::require_one_column() const {
  require(width == 1, "b has ", width, " columns; the ", family->name, " loss takes one");
}

void Response::require_all(Index k, FunctionRef<bool(double)> holds, std::string_view what) const {
  for (Index i = 0; i < rows; ++i) {
    if (!holds(b[k * rows + i])) reject("b", place_of(i, k, width), " is ", b[k * rows + i], "; ", what);
  }
}

void Response::shift(std::span<const double> given, std::span<const double> w) {
  if (!given.empty()) {
    require(std::ssize(given) == rows || std::ssize(given) == rows * outputs, "offset has ", given.size(),
            " values, but A has ", rows, " rows", outputs > 1 ? ", each with several outputs" : "");
    require_finite_rows("offset", given, std::ssize(given) / rows);
    offset = by_column(given, rows);
    while (std::ssize(offset) < rows * outputs) offset.insert(offset.end(), given.begin(), given.end());
  }
  if (!is(Family::Target::location)) return;
  for (std::size_t p = 0; p < offset.size(); ++p) b[p] -= offset[p];
  offset.clear();
  if (!intercept) return;
  const std::vector<Index> sample = sample_rows(rows, w);
  for (Index k = 0; k < outputs; ++k) {
    centre[k] = typical(sample, [&](Index i) { return b[k * rows + i]; });
    for (Index i = 0; i < rows; ++i) b[k * rows + i] -= centre[k];
  }
}

Response Response::subset(std::span<const Index> chosen) const {
  const auto pick = [&](const auto& all) {
    std::remove_cvref_t<decltype(all)> some;
    for (Index first = 0; first < std::ssize(all); first += rows) {
      for (const Index i : chosen) some.push_back(all[first + i]);
    }
    return some;
  };
  Response part = *this;
  part.rows = std::ssize(chosen);
  part.intercept = false;
  part.b = pick(b);
  part.offset = pick(offset);
  part.function.strata = pick(function.strata);
  return part;
}

}  // namespace fpa
