// Matrices of any storage side by side. The whole is sparse if most of its places are not stored.
#include <algorithm>

#include "design/storage.hpp"

namespace fpa {
namespace {

using Parts = std::vector<std::unique_ptr<Storage>>;

template <class Figure>
double sum_of_parts(const Parts& parts, const Figure& figure) {
  double sum = 0;
  for (const auto& part : parts) sum += static_cast<double>(figure(*part));
  return sum;
}

class Stacked final : public Storage {
 public:
  Stacked(Parts parts, Runtime& runtime)
      : Storage(runtime, parts[0]->rows(),
                static_cast<Index>(sum_of_parts(parts, [](const Storage& part) { return part.cols(); }))),
        parts_(std::move(parts)),
        sparse_(2 * entries() < static_cast<double>(rows() * cols())) {
    for (std::size_t p = 1; p < parts_.size(); ++p)
      parts_[p]->first_column = parts_[p - 1]->first_column + parts_[p - 1]->cols();
  }

  [[nodiscard]] std::unique_ptr<Storage> share(Runtime& runtime) const override {
    Parts shared;
    for (const auto& part : parts_) shared.push_back(part->share(runtime));
    return std::make_unique<Stacked>(std::move(shared), runtime);
  }

  [[nodiscard]] bool sparse() const override { return sparse_; }
  [[nodiscard]] double entries() const override {
    return sum_of_parts(parts_, [](const Storage& part) { return part.entries(); });
  }
  [[nodiscard]] Index entries(Index j) const override {
    return sparse_ ? owner(j).entries(j - owner(j).first_column) : rows();
  }

  ColumnScan scan(std::span<const double> w, std::span<const double> r, bool sums, bool sketch) override {
    ColumnScan all;
    for (const auto& part : parts_) {
      const ColumnScan own = part->scan(w, r, sums, sketch);
      for (const auto field : {&ColumnScan::squares, &ColumnScan::sums, &ColumnScan::dots})
        (all.*field).insert((all.*field).end(), (own.*field).begin(), (own.*field).end());
    }
    return all;
  }

  void transpose_times(std::span<const double> r, std::span<double> out) override {
    for (const auto& part : parts_) part->transpose_times(r, out.subspan(part->first_column, part->cols()));
  }

  void transpose_times(std::span<const Index> columns, std::span<const double> r,
                       std::span<double> out) override {
    for_parts(columns, [&](Storage& part, std::span<const Index> own, std::span<const Index> places) {
      std::vector<double> products(own.size());
      part.transpose_times(own, r, products);
      for (std::size_t k = 0; k < own.size(); ++k) out[places[k]] = products[k];
    });
  }

  void add_times(std::span<const Index> columns, std::span<const double> d, std::span<double> u) override {
    for_parts(columns, [&](Storage& part, std::span<const Index> own, std::span<const Index> places) {
      std::vector<double> factors;
      for (const Index place : places) factors.push_back(d[place]);
      part.add_times(own, factors, u);
    });
  }

  [[nodiscard]] bool sketched() const override {
    return std::ranges::any_of(parts_, [](const auto& part) { return part->sketched(); });
  }
  // The parts' errors depend on r alone, and are of about the same size.
  Sketch::Error estimate(std::span<const double> r, std::span<double> out) override {
    Sketch::Error error;
    for (const auto& part : parts_) {
      const Sketch::Error own = part->estimate(r, out.subspan(part->first_column, part->cols()));
      error = {std::max(error.bound, own.bound), std::max(error.usual, own.usual)};
    }
    return error;
  }
  [[nodiscard]] double coarseness(Index j) const override {
    return owner(j).coarseness(j - owner(j).first_column);
  }
  [[nodiscard]] double estimate_work() const override {
    return sum_of_parts(parts_, [](const Storage& part) { return part.estimate_work(); });
  }

  [[nodiscard]] Index variants() const override {
    return static_cast<Index>(sum_of_parts(parts_, [](const Storage& part) { return part.variants(); }));
  }
  [[nodiscard]] Calls calls(Index j) const override { return owner(j).calls(j - owner(j).first_column); }

  void hold(std::span<const Index> columns) override {
    for_parts(columns,
              [](Storage& part, std::span<const Index> own, std::span<const Index>) { part.hold(own); });
  }

  [[nodiscard]] Column column(Index j, ColumnBuffer& buffer) const override {
    const Column own = owner(j).column(j - owner(j).first_column, buffer);
    if (sparse_) return buffer.listed(own);
    return own.rows ? buffer.own_dense(own, rows()) : own;
  }

  void copy_block(std::span<const Index> columns, Range range, double* out, Index pitch) const override {
    std::vector<Index> run;
    for (std::size_t k = 0; k < columns.size(); k += run.size()) {
      const Storage& part = owner(columns[k]);
      run.clear();
      while (k + run.size() < columns.size() && &owner(columns[k + run.size()]) == &part)
        run.push_back(columns[k + run.size()] - part.first_column);
      part.copy_block(run, range, out + k * pitch, pitch);
    }
  }

 private:
  [[nodiscard]] Storage& owner(Index j) const {
    return *std::ranges::upper_bound(parts_, j, {}, [](const auto& part) { return part->first_column; })[-1];
  }

  // Calls task(part, its own numbers of the columns that it has, their places in `columns`).
  template <class Task>
  void for_parts(std::span<const Index> columns, const Task& task) const {
    for (const auto& part : parts_) {
      std::vector<Index> own;
      std::vector<Index> places;
      for (Index k = 0; k < std::ssize(columns); ++k) {
        const Index j = columns[k] - part->first_column;
        if (j < 0 || j >= part->cols()) continue;
        own.push_back(j);
        places.push_back(k);
      }
      if (!own.empty()) task(*part, own, places);
    }
  }

  Parts parts_;
  bool sparse_;
};

}  // namespace

std::unique_ptr<Storage> make_stacked(std::vector<std::unique_ptr<Storage>> parts, Runtime& runtime) {
  return std::make_unique<Stacked>(std::move(parts), runtime);
}

}  // namespace fpa
