#pragma once

#include <algorithm>
#include <atomic>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <type_traits>
#include <vector>

#include "base/error.h"
#include "base/index.h"
#include "parallel/transport.h"
#include "parallel/watch.h"

namespace cubimax {

/// An error that every rank holds, so that all can leave in good order.
class AgreedError : public Error {
 public:
  using Error::Error;
};

/// Rank 0's Watch has ended a sum early. Every rank throws it from that sum, and all may go on together.
class Halted : public AgreedError {
 public:
  Halted() : AgreedError(ExitStatus::interrupted, "stopped by a signal.") {}
};

/// Keeps MPI initialised for its lifetime, unless somebody else does.
class MpiSession {
 public:
  MpiSession();
  MpiSession(const MpiSession&) = delete;
  MpiSession& operator=(const MpiSession&) = delete;
  ~MpiSession();

 private:
  bool owner_ = false;
};

/// A group of ranks. Every operation but the accessors, `send`, `receive` and `abort` is collective.
/// Within `with_threads`, each thread counts as a rank.
class Communicator {
 public:
  /// All of MPI's ranks, or this process alone if MPI hasn't been started.
  static Communicator world();
  static Communicator self();
  /// The ranks of an MPI_Comm, which must outlive it.
  static Communicator of(const void* mpi_comm);
  /// Whether the ranks and their clock are SimGrid's.
  static bool is_simulated();

  int rank() const { return rank_; }
  int size() const { return size_; }
  bool is_root() const { return rank_ == 0; }
  /// Those of each process have consecutive ranks.
  int threads() const { return transport_->threads(); }
  int processes() const { return size_ / threads(); }
  bool is_first_thread() const { return rank_ % threads() == 0; }
  /// The first ranks, all of which rank 0 can `send` to.
  int neighbours() const { return threads() > 1 ? threads() : size_; }

  /// Runs `body` on so many threads in each process, of which the caller is the first. It throws the first
  /// error of any.
  void with_threads(int threads, const std::function<void(Communicator&)>& body);

  /// What `make` returns, which is a shared_ptr to a constant. The threads of a process make it once for each
  /// name, and all get that one. It isn't collective.
  template <class Make>
  auto shared(const std::string& name, const Make& make) {
    return std::static_pointer_cast<typename decltype(make())::element_type>(shared_object(name, make));
  }

  /// Time spent in collectives so far, waiting for other ranks included.
  double seconds() const { return seconds_; }
  /// The part of that in which a `sum` waited for the last rank. Only `measure_waiting` tells it apart, at
  /// the cost of a barrier.
  double seconds_waited() const { return waited_; }
  void measure_waiting() { measures_waiting_ = true; }

  /// Once any rank's flag is set, the next `sum` makes `stop_requested` true on all.
  void obey(const std::atomic<bool>& stop_flag) { stop_flag_ = &stop_flag; }
  /// It also follows the sums of `with_threads`. A signal handler on any thread may ask.
  bool stop_requested() const { return std::atomic_ref(stop_requested_); }
  /// This rank's own flag.
  bool is_flagged() const { return stop_flag_ != nullptr && *stop_flag_; }

  /// Runs `work`, which must not communicate. If it throws on any rank, every rank throws the lowest such
  /// rank's error as an AgreedError.
  void agree(const std::function<void()>& work);
  /// `agree`, with work for rank 0 alone.
  void on_root(const std::function<void()>& work);

  /// `agree` and a sum over ranks in one allreduce. `work` adds to `values`, whose last entry is reserved
  /// for the flags of failure and stopping.
  void sum(std::span<double> values, const std::function<void()>& work);
  /// Long `work` calls this often, with the share that it has done. It shows the progress, and throws if the
  /// sum is to end early: by rank 0's watch, or because another rank has failed. Outside a sum it does
  /// nothing.
  void poll(double share);
  /// Only rank 0's counts.
  Watch& watch() { return watch_; }

  /// In place, each entry's sum over ranks.
  void add(std::span<float> values);
  /// In place, each entry's largest value over ranks.
  void maximum(std::span<double> values);
  /// The least of the ranks' values, which is exact up to 2^53.
  Index minimum(Index value);

  /// Every rank's values, in rank order.
  template <class Values>
  Values gather(const Values& values) {
    const std::vector<std::byte> bytes = gather_bytes(std::as_bytes(std::span(values)));
    Values all(bytes.size() / sizeof(values[0]), {});
    std::ranges::copy(bytes, std::as_writable_bytes(std::span(all)).begin());
    return all;
  }

  /// All ranks' texts, merged two at a time, so that no rank holds them all. `merge` may throw.
  std::string merged(std::string own,
                     const std::function<std::string(const std::string&, const std::string&)>& merge);

  /// Sends `parts[r]` to rank r, and returns all that this rank was sent.
  std::vector<double> exchange(std::vector<std::vector<double>> parts);

  /// The processes that share this one's memory, itself included.
  int ranks_on_node();
  /// Whether any node has more ranks than cores for them.
  bool is_oversubscribed();

  /// Copies rank 0's values to all.
  template <class T>
    requires std::is_trivially_copyable_v<T>
  void broadcast(std::span<T> values) {
    broadcast_bytes(std::as_writable_bytes(values), 0);
  }

  /// The same for a string or a vector, of rank 0's size.
  template <class Values>
  void broadcast_resized(Values& values) {
    std::size_t size = values.size();
    broadcast(std::span(&size, 1));
    values.resize(size);
    broadcast(std::span(values));
  }

  /// Between two threads of a process, or the first threads of two.
  template <class T>
  void send(std::span<T> values, int rank) {
    send_bytes(std::as_bytes(values), rank);
  }
  template <class T>
  void receive(std::span<T> values, int rank) {
    receive_bytes(std::as_writable_bytes(values), rank);
  }

  /// Ends all ranks. It is the last resort, for an error that the others can't be told of.
  [[noreturn]] void abort(ExitStatus status) const;

 private:
  /// Of one round of a sum, over all ranks.
  struct Flags {
    bool failed = false;
    bool halted = false;
    bool unfinished = false;
  };

  struct Commons;

  explicit Communicator(std::shared_ptr<Transport> transport);
  std::shared_ptr<const void> shared_object(const std::string& name,
                                            const std::function<std::shared_ptr<const void>()>& make);
  Flags add_round(std::span<double> values, const Flags& own);
  bool must_halt() { return is_root() && watch_.must_halt(stop_requested() || is_flagged()); }
  std::vector<std::byte> gather_bytes(std::span<const std::byte> bytes);
  void send_bytes(std::span<const std::byte> bytes, int rank);
  void receive_bytes(std::span<std::byte> bytes, int rank);
  void broadcast_bytes(std::span<std::byte> bytes, int root);
  [[noreturn]] void throw_from(int rank, const Error* own);

  std::shared_ptr<Transport> transport_;
  int rank_ = 0;
  int size_ = 1;
  double seconds_ = 0;
  double waited_ = 0;
  bool measures_waiting_ = false;
  const std::atomic<bool>* stop_flag_ = nullptr;
  mutable bool stop_requested_ = false;  ///< Only ever used atomically
  Communicator* outer_ = nullptr;        ///< On the first thread of a team, the group that has started it
  Commons* commons_ = nullptr;           ///< Within a team
  Watch watch_;
  std::size_t open_sum_ = 0;  ///< The size of the sum whose work is running
  double next_round_ = 0;
  std::vector<double> spare_;
};

}  // namespace cubimax
