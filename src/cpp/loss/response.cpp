// Checks b for each kind of target, and stores it as the losses read it.
#include <algorithm>
#include <cmath>

#include "linalg/typical.hpp"
#include "loss/family.hpp"
#include "loss/layout.hpp"
#include "runtime/require.hpp"

namespace fpa {
namespace {

Argument entry_of(const char* name, Index i, Index k, Index width) {
  return width > 1 ? Argument{name, i, k} : Argument{name, i};
}

void require_finite_rows(const char* name, std::span<const double> by_row, Index width) {
  for (Index p = 0; p < std::ssize(by_row); ++p) {
    if (!std::isfinite(by_row[p]))
      reject(entry_of(name, p / width, p % width, width).is(by_row[p]), "; it must be finite");
  }
}

std::vector<double> two_classes_of(std::span<const double> b, std::span<const double> w) {
  const auto [least, greatest] = std::ranges::minmax(b);
  require(least < greatest, Argument{"b"}, " holds one class only, ", least, "; it must hold two");
  bool weighed[2] = {false, false};
  for (Index i = 0; i < std::ssize(b); ++i) {
    if (b[i] != least && b[i] != greatest) {
      reject(Argument{"b", i}.is(b[i]), ", a third class beside ", least, " and ", greatest, "; ",
             Argument{"b"}, " must hold two");
    }
    weighed[b[i] == greatest] |= w.empty() || w[i] > 0;
  }
  require(weighed[0] && weighed[1], Argument{"sample_weight"},
          " leaves one class only; it must be positive somewhere in each");
  return {least, greatest};
}

std::vector<double> many_classes_of(std::span<const double> b, std::span<const double> w) {
  std::vector<double> classes(b.begin(), b.end());
  std::ranges::sort(classes);
  classes.erase(std::unique(classes.begin(), classes.end()), classes.end());
  require(classes.size() > 1, Argument{"b"}, " holds one class only, ", classes[0],
          "; it must hold two or more");
  const double* weighed = nullptr;
  for (std::size_t i = 0; i < b.size(); ++i) {
    if (!w.empty() && w[i] == 0) continue;
    if (weighed && *weighed != b[i]) return classes;
    weighed = &b[i];
  }
  reject(Argument{"sample_weight"}, " leaves one class only; it must be positive in two or more");
}

void number_classes(Response& response, std::span<const double> classes) {
  const bool signs = response.is(Family::Target::two_classes);
  for (Index i = 0; i < response.rows; ++i) {
    double& label = response.b[i];
    const Index k = signs ? label > classes[0] : std::ranges::lower_bound(classes, label) - classes.begin();
    if (k == std::ssize(classes) || classes[k] != label)
      reject(Argument{"b", i}.is(label), ", which is none of the model's classes");
    label = static_cast<double>(signs ? 2 * k - 1 : k);
  }
  response.outputs = signs ? 1 : std::ssize(classes);
}

void check_amounts(const Response& response) {
  const bool positive = response.family->positive;
  for (Index i = 0; i < response.rows; ++i) {
    if (response.b[i] > 0 || (response.b[i] == 0 && !positive)) continue;
    reject(Argument{"b", i}.is(response.b[i]), "; ", response.family->amount, " must be ",
           positive ? "> 0" : ">= 0");
  }
}

void check_survival(const Response& response, std::span<const double> w) {
  const Index width = response.width;
  require(width == 2 || width == 3, Argument{"b"}, " has ", width,
          " columns; Cox's model takes two (time, event) or three (start, stop, event)");
  const auto events = response.column(width - 1);
  for (Index i = 0; i < response.rows; ++i) {
    if (events[i] != 0 && events[i] != 1)
      reject(Argument{"b", i, width - 1}.is(events[i]), "; an event must be 0 or 1");
  }
  const auto& strata = response.function.strata;
  require(strata.empty() || std::ssize(strata) == response.rows, Argument{"strata"}, " has ", strata.size(),
          " labels, but ", Argument{"A"}, " has ", response.rows, " rows");
  bool any = false;
  for (Index i = 0; i < response.rows; ++i) {
    if (width == 3 && !(response.column(1)[i] > response.b[i]))
      reject(Argument{"b", i, 1}.is(response.column(1)[i]), "; a stop must come after its start, ",
             response.b[i]);
    any |= events[i] > 0 && (w.empty() || w[i] > 0);
  }
  require(any, Argument{"b"}, " has no event: its last column is 0 in every row that has weight");
}

}  // namespace

std::vector<double> by_column(std::span<const double> by_row, Index rows) {
  const Index width = std::ssize(by_row) / rows;
  if (width == 1) return {by_row.begin(), by_row.end()};
  std::vector<double> values(by_row.size());
  for (Index i = 0; i < rows; ++i) {
    for (Index k = 0; k < width; ++k) values[k * rows + i] = by_row[i * width + k];
  }
  return values;
}

std::vector<double> offset_by_output(std::span<const double> given, Index rows, Index outputs) {
  if (given.empty()) return {};
  require(std::ssize(given) == rows || std::ssize(given) == rows * outputs, Argument{"offset"}, " has ",
          given.size(), " values, but ", Argument{"A"}, " has ", rows, " rows",
          outputs > 1 ? ", each with several outputs" : "");
  require_finite_rows("offset", given, std::ssize(given) / rows);
  std::vector<double> offset = by_column(given, rows);
  while (std::ssize(offset) < rows * outputs) offset.insert(offset.end(), given.begin(), given.end());
  return offset;
}

Response::Response(LossFunction given_function, Index rows, std::span<const double> given,
                   std::span<const double> w, bool intercept, std::span<const double> classes)
    : family(&find_family(given_function.name)),
      function(std::move(given_function)),
      rows(rows),
      width(std::ssize(given) / rows),
      intercept(intercept) {
  require(width > 0 && width * rows == std::ssize(given), Argument{"b"}, " has ", given.size(),
          " values, but ", Argument{"A"}, " has ", rows, " rows");
  require_finite_rows("b", given, width);
  family->check_parameters(function);
  b = by_column(given, rows);
  ResponseModel made{function, {classes.begin(), classes.end()}};
  made.loss.strata = std::vector<Index>();
  if (is(Family::Target::survival)) {
    check_survival(*this, w);
  } else {
    require(width == 1 || family->several, Argument{"b"}, " has ", width, " columns; the ", family->name,
            " loss takes one");
    outputs = width;
  }
  if (is(Family::Target::amount)) check_amounts(*this);
  if (is(Family::Target::two_classes) || is(Family::Target::classes)) {
    if (classes.empty())
      made.classes = is(Family::Target::classes) ? many_classes_of(b, w) : two_classes_of(b, w);
    number_classes(*this, made.classes);
  }
  model = std::make_shared<ResponseModel>(std::move(made));
  centre.resize(outputs);
}

void Response::shift(std::span<const double> given, std::span<const double> w) {
  offset = offset_by_output(given, rows, outputs);
  if (!offset.empty())
    model = std::make_shared<ResponseModel>(ResponseModel{model->loss, model->classes, true});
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
