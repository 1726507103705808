// One random matrix in every storage that can hold it, with its products by plain loops.
#pragma once

#include "check.hpp"
#include "design/matrix.hpp"

namespace fpa::test {

struct Plain {
  Plain(Index rows, Index cols, FunctionRef<double(Index, Index)> entry);

  [[nodiscard]] double at(Index i, Index j) const { return values[j * rows + i]; }
  [[nodiscard]] std::vector<double> times(std::span<const double> x) const;
  [[nodiscard]] std::vector<double> transpose_times(std::span<const double> r) const;
  /// The matrix that make_outputs stands for.
  [[nodiscard]] Plain for_outputs(Index outputs) const;

  Index rows;
  Index cols;
  std::vector<double> values;  ///< by columns
};

enum class Entries : std::uint8_t { real, int8, uint8, calls };

class Stored : public Plain {
 public:
  /// About a third of the entries are zero, and all of column 1.
  Stored(Index rows, Index cols, Entries entries = Entries::real);

  std::vector<MatrixView> views;    ///< Of real entries. The first is column-major double.
  std::vector<MatrixStack> stacks;  ///< Every storage of these entries, alone and side by side.

 private:
  template <class T>
  std::span<const T> own(std::vector<T> array);
  template <class Value>
  DenseView<Value> dense(Range columns, Order order);
  template <class Value, class Int>
  SparseView<Value, Int> sparse(Range columns, Order order, bool canonical);
  template <class Value>
  void add_bytes();
  void add_genotypes();

  std::vector<std::shared_ptr<void>> arrays_;
};

/// Small matrices are too small for threads.
enum class Sizes : std::uint8_t { small, all };

/// Calls `body` with each kind of entries in each of its storages, scanned, in several shapes.
void for_every_storage(Sizes sizes, FunctionRef<void(const Plain&, Storage&)> body);

/// Two in three of the columns, in falling order.
std::vector<Index> some_columns(Index cols);

}  // namespace fpa::test
