#include "python/linear_options.hpp"

#include <algorithm>
#include <array>
#include <charconv>

#include "python/call.hpp"
#include "python/models.hpp"

namespace fpa::python {
namespace {

constexpr std::array<std::string_view, 19> kKeywords{
    "fit_intercept", "sample_weight", "penalty_weight", "l1",         "l2",        "lower",   "upper",
    "method",        "tol",           "max_iter",       "time_limit", "n_threads", "verbose", "comm",
    "l1_ratio",      "standardize",   "offset",         "grouped",    "penalty"};

constexpr std::array<std::pair<const char*, Algorithm>, 7> kAlgorithms{
    {{"auto", Algorithm::automatic},
     {"paper", Algorithm::paper},
     {"fista", Algorithm::fista},
     {"fista-scaled", Algorithm::fista_scaled},
     {"grock", Algorithm::grock},
     {"gauss-seidel", Algorithm::gauss_seidel},
     {"admm", Algorithm::admm}}};

void set_method(py::handle method, LinearOptions& options) {
  if (!py::isinstance<py::str>(method) && py::isinstance<Method>(method)) {
    options.method = method.cast<Method>();
    return;
  }
  std::string_view name = py::isinstance<py::str>(method) ? method.cast<std::string_view>() : "";
  if (constexpr std::string_view kPrefix = "grock-"; name.starts_with(kPrefix)) {
    const char* end = std::to_address(name.end());
    const auto read = std::from_chars(name.data() + kPrefix.size(), end, options.grock_coordinates);
    if (read.ec == std::errc() && read.ptr == end) name = "grock";
  }
  std::string names;
  for (const auto& [known, algorithm] : kAlgorithms) {
    if (name == known) {
      options.method = algorithm;
      return;
    }
    names += std::string("'") + known + "', ";
  }
  throw py::value_error(format("method is {!r:.60}; it must be {}or a Method", method, names));
}

}  // namespace

const char* const kKeywordsDoc = R"(
With u = A x + intercept + offset and z = s * x, minimises over lower <= x <= upper

    sum_j w_j loss(u_j, b_j) + c sum_i p_i (r |z_i|_2 + (1 - r) |z_i|_2^2 / 2) + l1 |z|_1 + l2 |z|_2^2

where a block z_i is a coordinate, or a group: `groups` has one label per column. A is dense or
sparse. It is read in place at each call and never changed.

Keywords
--------
fit_intercept=False   The intercept is neither penalised nor bounded.
standardize=False     If true, s is each column's weighted standard deviation. Else s = 1.
l1_ratio=1            r: 1 is the Lasso, 0 the ridge, and the elastic net lies between.
offset=None           One per row, or per row and output.
grouped=None          Whether a column's K outputs are one block. By default only for least squares.
penalty=None          MCP() or SCAD(), in place of c r |z_i|. Then there is no gap.
sample_weight=None    w, one per row.
penalty_weight=None   p, one per block in sorted label order. Infinity holds a block at zero.
l1=0, l2=0            Terms that stay as they are along a path.
lower, upper=None     A scalar, or one per column.
method="auto"         Or "paper", or a Method; for the Lasso also "fista", "fista-scaled",
                      "grock", "grock-P" (P coordinates a step, as in "grock-16"), "gauss-seidel", "admm".
tol=1e-6              Stop at gap <= tol * objective; where there is no gap, at stationarity <= tol.
max_iter=None         No limit by default.
time_limit=None       Seconds for one call.
n_threads=None        By default the least of OpenMP's limit, the CPU mask and the CPU quota.
verbose=False         Print an iteration table.
comm=None             An mpi4py communicator. Each rank passes its own columns and all of b.
)";

py::handle keyword(const py::kwargs& keywords, const char* name) {
  PyObject* value = PyDict_GetItemString(keywords.ptr(), name);
  return value ? value : Py_None;
}

std::vector<double> optional_vector(const char* name, py::handle value, bool may_be_empty) {
  return value.is_none() ? std::vector<double>() : given(name, to_vector(name, value), may_be_empty);
}

LinearOptions to_options(const py::kwargs& keywords, Index rows, Index columns) {
  const bool no_columns = columns == 0;
  for (const auto& entry : keywords) {
    if (std::ranges::count(kKeywords, entry.first.cast<std::string_view>()) == 0) {
      throw py::type_error(format("unexpected keyword argument {!r}", entry.first));
    }
  }
  const auto get = [&](const char* name) { return keyword(keywords, name); };
  const auto number = [&](const char* name) { return get(name).is_none() ? 0 : to_number(name, get(name)); };
  LinearOptions options;
  static_cast<Options&>(options) =
      make_options(get("tol"), get("max_iter"), get("time_limit"), get("n_threads"), get("verbose"));
  options.fit_intercept = !get("fit_intercept").is_none() && to_flag("fit_intercept", get("fit_intercept"));
  options.sample_weight = optional_vector("sample_weight", get("sample_weight"));
  options.penalty_weight = optional_vector("penalty_weight", get("penalty_weight"), no_columns);
  options.l1 = number("l1");
  options.l2 = number("l2");
  options.lower = optional_vector("lower", get("lower"), no_columns);
  options.upper = optional_vector("upper", get("upper"), no_columns);
  if (!get("method").is_none()) set_method(get("method"), options);
  if (!get("l1_ratio").is_none()) options.l1_ratio = number("l1_ratio");
  options.standardize = !get("standardize").is_none() && to_flag("standardize", get("standardize"));
  if (!get("offset").is_none()) options.offset = to_rows("offset", get("offset"), rows, "rows");
  if (!get("grouped").is_none()) options.grouped = to_flag("grouped", get("grouped"));
  if (!get("penalty").is_none()) options.penalty = to_penalty(get("penalty"));
  return options;
}

}  // namespace fpa::python
