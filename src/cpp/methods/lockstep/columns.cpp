#include "methods/lockstep/columns.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace fpa {

std::optional<FloatColumns> FloatColumns::copy(Matrix& matrix) {
  std::vector<Index> places(matrix.rows() + 2);  // where the columns of each length begin
  for (Index j = 0; j < matrix.cols(); ++j) ++places[matrix.entries(j) + 1];
  std::partial_sum(places.begin(), places.end(), places.begin());
  std::vector<Index> order(matrix.cols());
  for (Index j = 0; j < matrix.cols(); ++j) order[places[matrix.entries(j)]++] = j;

  FloatColumns copy{{}, {0}, {}};
  copy.entries.reserve(static_cast<std::size_t>(matrix.entries()));
  ColumnBuffer buffer;
  for (const Index j : order) {
    const Column column = matrix.column(j, buffer);
    double peak = 0;
    for (const double value : column.values) peak = std::max(peak, std::abs(value));
    if (peak == 0) continue;
    if (!suits_float(peak)) return {};
    for (std::int32_t p = 0; p < std::ssize(column.values); ++p) {
      if (column.values[p] != 0)
        copy.entries.push_back({column.rows ? column.rows[p] : p, static_cast<float>(column.values[p])});
    }
    copy.starts.push_back(std::ssize(copy.entries));
    copy.originals.push_back(j);
  }
  matrix.runtime().work += matrix.entries();
  return copy;
}

}  // namespace fpa
