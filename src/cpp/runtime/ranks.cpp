#include "runtime/ranks.hpp"

#include <algorithm>
#include <array>
#include <new>
#include <stdexcept>
#include <string>
#include <vector>

namespace fpa {
namespace {

using Opening = std::array<double, Ranks::kScalars + 1>;  // the scalars, then the count of failed ranks

constexpr std::size_t kMessageLength = 1024;

// The error as text, behind one letter for its kind.
std::string describe(const std::exception_ptr& error) {
  try {
    std::rethrow_exception(error);
  } catch (const std::invalid_argument& e) {
    return std::string("a") + e.what();
  } catch (const std::bad_alloc&) {
    return "m";
  } catch (const std::exception& e) {
    return std::string("r") + e.what();
  } catch (...) {
    return "runknown error";
  }
}

}  // namespace

void Ranks::together(Communicator* comm, FunctionRef<void(Ranks&)> body) {
  Ranks ranks(comm && comm->size() > 1 ? comm : nullptr);
  if (ranks.alone()) return body(ranks);
  try {
    body(ranks);
    ranks.open({});
  } catch (...) {
    if (ranks.error_shared_) throw;
    Opening opening{};
    opening.back() = 1;
    comm->sum(opening);
    ranks.throw_shared_error(std::current_exception());
  }
}

void Ranks::open(std::span<double> scalars) {
  Opening opening{};
  std::ranges::copy(scalars, opening.begin());
  comm_->sum(opening);
  if (opening.back() > 0) throw_shared_error(nullptr);
  std::copy_n(opening.begin(), scalars.size(), scalars.begin());
}

// The lowest failed rank tells the others. A rank with an error of its own keeps it.
void Ranks::throw_shared_error(const std::exception_ptr& own) {
  error_shared_ = true;
  double negated_teller = own ? -rank() : -size();
  comm_->max({&negated_teller, 1});
  std::vector<double> letters(kMessageLength);
  if (rank() == -negated_teller) {
    const std::string text = describe(own).substr(0, kMessageLength - 1);
    std::ranges::transform(text, letters.begin(), [](unsigned char letter) { return letter; });
  }
  comm_->sum(letters);
  if (own) std::rethrow_exception(own);
  std::string message;
  for (std::size_t i = 1; letters[i] != 0; ++i) message += static_cast<char>(static_cast<int>(letters[i]));
  if (letters[0] == 'a') throw std::invalid_argument(message);
  if (letters[0] == 'm') throw std::bad_alloc();
  throw std::runtime_error(message);
}

void Ranks::sum(std::span<double> values) {
  if (alone()) return;
  if (values.size() <= kScalars) return open(values);
  open({});
  comm_->sum(values);
}

void Ranks::max(std::span<double> values) {
  if (alone()) return;
  open({});
  comm_->max(values);
}

// Adding zeros is exact.
Ranks::Gathered Ranks::gather(std::span<const double> own) {
  std::vector<double> counts(size());
  counts[rank()] = static_cast<double>(own.size());
  sum(counts);
  Gathered all{{}, {0}};
  for (const double count : counts)
    all.starts.push_back(all.starts.back() + static_cast<std::ptrdiff_t>(count));
  all.values.resize(all.starts.back());
  std::ranges::copy(own, all.values.begin() + all.starts[rank()]);
  sum(all.values);
  return all;
}

double Ranks::sum(double value) {
  sum({&value, 1});
  return value;
}

double Ranks::max(double value) {
  max({&value, 1});
  return value;
}

}  // namespace fpa
