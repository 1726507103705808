#include "python/comm.hpp"

#include <algorithm>
#include <optional>

namespace fpa::python {
namespace {

class Mpi4pyCommunicator final : public Communicator {
 public:
  Mpi4pyCommunicator(py::handle comm, py::handle mpi)
      : rank_(comm.attr("Get_rank")().cast<int>()),
        size_(comm.attr("Get_size")().cast<int>()),
        allreduce_(keep(comm.attr("Allreduce"))),
        in_place_(keep(mpi.attr("IN_PLACE"))),
        sum_(keep(mpi.attr("SUM"))),
        max_(keep(mpi.attr("MAX"))) {}

  [[nodiscard]] int rank() const override { return rank_; }
  [[nodiscard]] int size() const override { return size_; }
  void sum(std::span<double> values) override { reduce(values, *sum_); }
  void max(std::span<double> values) override { reduce(values, *max_); }

 private:
  void reduce(std::span<double> values, py::handle operation) const {
    if (values.empty()) return;
    const WithGil gil;
    const auto buffer = py::memoryview::from_buffer(values.data(), {std::ssize(values)}, {sizeof(double)});
    (*allreduce_)(*in_place_, buffer, operation);
  }

  int rank_;
  int size_;
  std::shared_ptr<py::object> allreduce_;
  std::shared_ptr<py::object> in_place_;
  std::shared_ptr<py::object> sum_;
  std::shared_ptr<py::object> max_;
};

// Bytes that the other ranks can load. An exception that does not survive pickling travels as text.
py::object pickled(py::handle error) {
  const py::module_ pickle = py::module_::import("pickle");
  try {
    py::object bytes = pickle.attr("dumps")(error);
    pickle.attr("loads")(bytes);
    return bytes;
  } catch (const py::error_already_set&) {
    return pickle.attr("dumps")(py::handle(PyExc_RuntimeError)(py::repr(error)));
  }
}

}  // namespace

Comm::Comm(py::handle comm) : comm_(py::reinterpret_borrow<py::object>(comm)) {
  if (comm.is_none()) return;
  // Importing it would start MPI, and whoever holds a communicator has done that.
  const py::object mpi = py::module_::import("sys").attr("modules").attr("get")("mpi4py.MPI");
  if (mpi.is_none() || !py::isinstance(comm, mpi.attr("Intracomm"))) {
    throw py::type_error(
        format("comm is {!r:.60}; it must be an mpi4py intracommunicator, such as MPI.COMM_WORLD", comm));
  }
  if (!py::bool_(comm_)) throw py::value_error("comm is null, or has been freed");
  communicator_ = std::make_shared<Mpi4pyCommunicator>(comm, mpi);
}

void Comm::together(const std::function<void()>& body) const {
  if (alone()) return body();
  // libfpa passes one rank's Python exception to the others only as text, so the original goes first.
  bool original = false;
  const py::cpp_function translated([&] {
    try {
      body();
    } catch (const py::error_already_set&) {
      original = true;
      throw;
    }
  });
  std::optional<py::error_already_set> own;
  try {
    translated();
  } catch (const py::error_already_set& error) {
    own = error;
  }

  const int rank = communicator_->rank();
  double failed = own ? 1 : 0;
  communicator_->max({&failed, 1});
  if (failed == 0) return;
  py::list reports;
  if (own) reports.append(py::make_tuple(!original, rank, pickled(own->value())));
  const py::tuple first = py::module_::import("builtins").attr("min")(comm_.attr("allreduce")(reports));
  if (own && first[1].cast<int>() == rank) throw py::error_already_set(*own);
  const py::object error = py::module_::import("pickle").attr("loads")(first[2]);
  error.attr("add_note")(format("Reported by rank {}.", first[1]));
  py::set_error(py::type::handle_of(error), error);
  throw py::error_already_set();
}

void Comm::require_same_people(py::handle A) const {
  if (alone()) return;
  const py::list digests = comm_.attr("allgather")(py::getattr(A, "_digests", py::none()));
  for (const int part : {0, 1}) {  // the ids, and the families
    py::object known = py::none();
    std::size_t owner = 0;
    for (std::size_t rank = 0; rank < digests.size(); ++rank) {
      if (digests[rank].is_none()) continue;
      const py::object digest = digests[rank].cast<py::tuple>()[part];
      if (known.is_none()) {
        known = digest;
        owner = rank;
      } else if (!digest.is_none() && !digest.equal(known)) {
        throw py::value_error(
            format("A on ranks {} and {} must have the same people in the same order", owner, rank));
      }
    }
  }
}

void Comm::separate_labels(py::handle groups, std::vector<Index>& labels) const {
  if (alone()) return;
  py::set own;
  if (!groups.is_none()) own = py::set(py::module_::import("numpy").attr("ravel")(groups).attr("tolist")());
  const py::dict owners;
  int rank = 0;
  for (const py::handle held : comm_.attr("allgather")(py::list(own))) {
    for (const py::handle label : held) {
      if (owners.contains(label)) {
        throw py::value_error(
            format("groups has the label {!r} on ranks {} and {}; labels are shared by all ranks, and a "
                   "group must lie on one",
                   label, owners[label], rank));
      }
      owners[label] = rank;
    }
    ++rank;
  }
  std::vector<Index> sorted = labels;
  std::ranges::sort(sorted);
  for (Index& label : labels) {
    label = (std::ranges::lower_bound(sorted, label) - sorted.begin()) * communicator_->size() +
            communicator_->rank();
  }
}

}  // namespace fpa::python
