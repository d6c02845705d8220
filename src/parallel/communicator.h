#pragma once

#include <mpi.h>

#include <algorithm>
#include <functional>
#include <span>
#include <string>
#include <type_traits>
#include <vector>

#include "base/error.h"
#include "base/index.h"

namespace cubimax {

/// An error that every rank holds, so that all can leave in good order.
class AgreedError : public Error {
 public:
  using Error::Error;
};

/// Keeps MPI initialised for its lifetime.
class MpiSession {
 public:
  MpiSession();
  MpiSession(const MpiSession&) = delete;
  MpiSession& operator=(const MpiSession&) = delete;
  ~MpiSession();
};

/// A group of ranks. Every operation but the accessors and `abort` is collective.
class Communicator {
 public:
  static Communicator world() { return Communicator(MPI_COMM_WORLD); }
  static Communicator self() { return Communicator(MPI_COMM_SELF); }

  int rank() const { return rank_; }
  int size() const { return size_; }
  bool is_root() const { return rank_ == 0; }
  /// Time spent in collectives so far, waiting for other ranks included.
  double seconds() const { return seconds_; }

  /// Runs `work`, which must not communicate. If it throws on any rank, every rank throws the lowest such
  /// rank's error as an AgreedError.
  void agree(const std::function<void()>& work);
  /// `agree`, with work for rank 0 alone.
  void on_root(const std::function<void()>& work);

  /// `agree` and a sum over ranks in one allreduce. `work` adds to `values`, whose last entry is reserved
  /// for the failure flag.
  void sum(std::span<double> values, const std::function<void()>& work);

  /// In place, each entry's largest value over ranks.
  void maximum(std::span<double> values);

  /// Every rank's values, in rank order.
  template <class Values>
  Values gather(const Values& values) {
    const std::vector<std::byte> bytes = gather_bytes(std::as_bytes(std::span(values)));
    Values all(bytes.size() / sizeof(values[0]), {});
    std::ranges::copy(bytes, std::as_writable_bytes(std::span(all)).begin());
    return all;
  }

  /// Sends `parts[r]` to rank r, and returns all that this rank was sent.
  std::vector<double> exchange(std::vector<std::vector<double>> parts);

  /// The ranks that share this one's memory, itself included.
  int ranks_on_node();

  /// Copies rank 0's values to all.
  template <class T>
    requires std::is_trivially_copyable_v<T>
  void broadcast(std::span<T> values) {
    broadcast_bytes(std::as_writable_bytes(values), 0);
  }

  /// Ends all ranks. It is the last resort, for an error that the others can't be told of.
  [[noreturn]] void abort(ExitStatus status) const;

 private:
  explicit Communicator(MPI_Comm handle);
  std::vector<std::byte> gather_bytes(std::span<const std::byte> bytes);
  void broadcast_bytes(std::span<std::byte> bytes, int root);
  [[noreturn]] void throw_from(int rank, const Error* own);

  MPI_Comm handle_;
  int rank_ = 0;
  int size_ = 1;
  double seconds_ = 0;
};

}  // namespace cubimax
