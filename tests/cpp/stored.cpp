#include "stored.hpp"

namespace fpa::test {

Plain::Plain(Index rows, Index cols, FunctionRef<double(Index, Index)> entry)
    : rows(rows), cols(cols), values(rows * cols) {
  for (Index k = 0; k < rows * cols; ++k) values[k] = entry(k % rows, k / rows);
}

std::vector<double> Plain::times(std::span<const double> x) const {
  std::vector<double> u(rows);
  for (Index j = 0; j < cols; ++j) {
    for (Index i = 0; i < rows; ++i) u[i] += at(i, j) * x[j];
  }
  return u;
}

std::vector<double> Plain::transpose_times(std::span<const double> r) const {
  std::vector<double> out(cols);
  for (Index j = 0; j < cols; ++j) {
    for (Index i = 0; i < rows; ++i) out[j] += at(i, j) * r[i];
  }
  return out;
}

Plain Plain::for_outputs(Index outputs) const {
  return {rows * outputs, cols * outputs,
          [&](Index i, Index j) { return i / rows == j % outputs ? at(i % rows, j / outputs) : 0; }};
}

template <class T>
std::span<const T> Stored::own(std::vector<T> array) {
  array.shrink_to_fit();  // so that AddressSanitizer sees a read past the end
  const auto owned = std::make_shared<std::vector<T>>(std::move(array));
  arrays_.push_back(owned);
  return *owned;
}

template <class Value>
DenseView<Value> Stored::dense(Range columns, Order order) {
  const Index width = columns.size();
  std::vector<Value> copy(rows * width);
  for (Index k = 0; k < rows * width; ++k) {
    copy[k] = static_cast<Value>(order == Order::row_major ? at(k / width, columns.begin + k % width)
                                                           : values[columns.begin * rows + k]);
  }
  return {own(copy).data(), rows, width, order};
}

// One that is not canonical has its indices in falling order, each entry as two halves, and its zeros stored.
template <class Value, class Int>
SparseView<Value, Int> Stored::sparse(Range columns, Order order, bool canonical) {
  const bool by_row = order == Order::row_major;
  const Index length = by_row ? columns.size() : rows;
  const int copies = canonical ? 1 : 2;
  std::vector<Value> entries;
  std::vector<Int> indices;
  std::vector<Int> starts{0};
  for (Index line = 0; line < (by_row ? rows : columns.size()); ++line) {
    for (Index k = 0; k < length; ++k) {
      const Index index = canonical ? k : length - 1 - k;
      const double value = by_row ? at(line, columns.begin + index) : at(index, columns.begin + line);
      if (canonical && value == 0) continue;
      entries.insert(entries.end(), copies, static_cast<Value>(value / copies));
      indices.insert(indices.end(), copies, static_cast<Int>(index));
    }
    starts.push_back(static_cast<Int>(entries.size()));
  }
  return {own(entries), own(indices), own(starts), rows, columns.size(), order};
}

template <class Value>
void Stored::add_bytes() {
  using Limits = std::numeric_limits<Value>;
  for (double& value : values) {
    if (value != 0) value = std::round((value + 1) / 2 * (Limits::max() - Limits::min())) + Limits::min();
  }
  for (const Order order : {Order::column_major, Order::row_major})
    stacks.emplace_back(dense<Value>({0, cols}, order));
}

// Some calls are missing, and all of column 1. The bits after the last person are not zero.
void Stored::add_genotypes() {
  constexpr unsigned kMissing = 1;
  constexpr double kCopies[] = {2, kNaN, 1, 0};  // by code
  const Index stride = (rows + 3) / 4;
  std::mt19937 generator(1);
  std::vector<std::uint8_t> bytes(stride * cols);
  for (Index p = 0; p < stride * cols; ++p) bytes[p] = p / stride == 1 ? kMissing * 0x55 : generator() % 256;
  for (Index j = 0; j < cols; ++j) {
    const auto code = [&](Index i) { return bytes[j * stride + i / 4] >> (i % 4 * 2) & 3U; };
    double sum = 0;
    double known = 0;
    for (Index i = 0; i < rows; ++i) {
      sum += code(i) == kMissing ? 0 : kCopies[code(i)];
      known += code(i) == kMissing ? 0 : 1;
    }
    for (Index i = 0; i < rows; ++i)
      values[j * rows + i] = code(i) == kMissing ? sum / std::max(known, 1.0) : kCopies[code(i)];
  }
  const std::uint8_t* calls = own(bytes).data();
  stacks.emplace_back(GenotypeView{calls, rows, cols});
  if (cols > 2)
    stacks.push_back(
        hstack({GenotypeView{calls, rows, cols - 2}, dense<double>({cols - 2, cols}, Order::row_major)}));
}

Stored::Stored(Index rows, Index cols, Entries entries)
    : Plain(rows, cols, [](Index, Index) { return 0.0; }) {
  values = random_values(rows * cols, 1);
  for (Index k = 0; k < rows * cols; ++k) {
    if (std::abs(values[k]) < 0.33 || k / rows == 1) values[k] = 0;
  }
  if (entries == Entries::int8) add_bytes<std::int8_t>();
  if (entries == Entries::uint8) add_bytes<std::uint8_t>();
  if (entries == Entries::calls) add_genotypes();
  if (entries != Entries::real) return;
  const Range all{0, cols};
  for (const Order order : {Order::column_major, Order::row_major}) {
    views.emplace_back(dense<double>(all, order));
    views.emplace_back(dense<float>(all, order));
    views.emplace_back(sparse<double, std::int32_t>(all, order, true));
    views.emplace_back(sparse<float, std::int64_t>(all, order, true));
    views.emplace_back(sparse<double, std::int64_t>(all, order, false));
    views.emplace_back(sparse<float, std::int32_t>(all, order, false));
  }
  stacks.assign(views.begin(), views.end());
  if (cols < 4) return;
  const auto right = dense<float>({3, cols}, Order::row_major);
  stacks.push_back(hstack({dense<double>({0, 3}, Order::column_major), right}));
  stacks.push_back(hstack({dense<double>({0, 1}, Order::column_major),
                           sparse<double, std::int32_t>({1, 3}, Order::column_major, true), right}));
  stacks.push_back(hstack({sparse<float, std::int64_t>({0, 3}, Order::row_major, true),
                           sparse<double, std::int32_t>({3, cols}, Order::column_major, true)}));
}

void for_every_storage(Sizes sizes, FunctionRef<void(const Plain&, Storage&)> body) {
  std::vector<std::pair<Index, Index>> shapes{{1, 1}, {1, 9}, {9, 1}, {37, 21}, {531, 5}, {6, 55}};
  if (sizes == Sizes::all) shapes.insert(shapes.end(), {{301, 403}, {9001, 13}});
  for (const auto& [rows, cols] : shapes) {
    for (const Entries entries : {Entries::real, Entries::int8, Entries::uint8, Entries::calls}) {
      const Stored stored(rows, cols, entries);
      const std::string name = std::to_string(rows) + " x " + std::to_string(cols) + ", entries " +
                               std::to_string(static_cast<int>(entries)) + ", storage ";
      for (const int threads : {1, 3}) {
        if (threads > 1 && sizes == Sizes::small) continue;
        on_threads(threads, [&](Runtime& runtime) {
          for (std::size_t k = 0; k < stored.stacks.size(); ++k) {
            in_case(name + std::to_string(k), [&] {
              check(checked_shape(stored.stacks[k]).cols == stored.cols);
              const auto storage = make_storage(stored.stacks[k], runtime);
              storage->scan({}, std::vector<double>(stored.rows), false, false);
              body(stored, *storage);
            });
          }
        });
      }
    }
  }
}

std::vector<Index> some_columns(Index cols) {
  std::vector<Index> columns;
  for (Index j = cols - 1; j >= 0; --j) {
    if (j % 3 != 2) columns.push_back(j);
  }
  return columns;
}

}  // namespace fpa::test
