// An mpi4py communicator as libfpa's Communicator, and Python's errors shared between its ranks.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "fpa/communicator.hpp"
#include "python/convert.hpp"

namespace fpa::python {

/// The keyword `comm`. Every method needs the GIL and is collective, unless the keyword is None.
class Comm {
 public:
  explicit Comm(py::handle comm);

  /// Null for None. Its reductions take the GIL themselves.
  [[nodiscard]] std::shared_ptr<Communicator> communicator() const { return communicator_; }

  /// Runs `body`. If it raises on one rank, all raise that exception. A body that may fail on one rank alone
  /// must not communicate, other than through one call of libfpa.
  void together(const std::function<void()>& body) const;

  /// Rejects a label of `groups` that is on two ranks. `labels` is to_labels(groups), in which one number may
  /// stand for different labels on different ranks: they are renumbered, in the same order, so that none
  /// does.
  void separate_labels(py::handle groups, std::vector<Index>& labels) const;

  /// Rejects genotypes of other people, or in another order, than those of another rank.
  void require_same_people(py::handle A) const;

 private:
  [[nodiscard]] bool alone() const { return !communicator_ || communicator_->size() == 1; }

  py::object comm_;
  std::shared_ptr<Communicator> communicator_;
};

}  // namespace fpa::python
