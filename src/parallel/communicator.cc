#include "parallel/communicator.h"

#include <array>
#include <map>
#include <mutex>
#include <optional>

#include "base/stopwatch.h"
#include "parallel/cores.h"
#include "parallel/simulation.h"
#include "parallel/team.h"

namespace cubimax {
namespace {

constexpr double kRoundSeconds = 0.25;

std::optional<Error> attempt(const std::function<void()>& work) {
  try {
    work();
    return std::nullopt;
  } catch (const std::exception&) {
    return current_error();
  }
}

/// A group of one, which needs no MPI.
class LoneTransport final : public Transport {
 public:
  LoneTransport() : Transport(0, 1) {}

  void add(std::span<double> /*values*/) override {}
  void add(std::span<float> /*values*/) override {}
  void maximum(std::span<double> /*values*/) override {}
  void barrier() override {}
  void broadcast(std::span<std::byte> /*bytes*/, int /*root*/) override {}
  std::vector<std::byte> gather(std::span<const std::byte> bytes) override {
    return {bytes.begin(), bytes.end()};
  }
  std::vector<double> exchange(std::vector<std::vector<double>> parts) override {
    return std::move(parts[0]);
  }
  void send(std::span<const std::byte> /*bytes*/, int /*rank*/) override {
    throw std::logic_error("no other rank");
  }
  void receive(std::span<std::byte> /*bytes*/, int /*rank*/) override {
    throw std::logic_error("no other rank");
  }
  NodeLoad node() override { return {1, count_of(usable_cores())}; }
  void abort(ExitStatus /*status*/) override {}
};

}  // namespace

struct Communicator::Commons {
  std::mutex mutex;
  std::map<std::string, std::shared_ptr<const void>> objects;
};

Communicator Communicator::self() { return Communicator(std::make_shared<LoneTransport>()); }

Communicator::Communicator(std::shared_ptr<Transport> transport)
    : transport_(std::move(transport)), rank_(transport_->rank()), size_(transport_->size()) {}

void Communicator::with_threads(int threads, const std::function<void(Communicator&)>& body) {
  if (threads == 1) return body(*this);
  Commons commons;
  run_team(*transport_, threads, [&](std::shared_ptr<Transport> members) {
    Communicator team(std::move(members));
    team.stop_flag_ = stop_flag_;
    team.commons_ = &commons;
    if (team.is_first_thread()) team.outer_ = this;
    if (team.is_root()) team.watch_ = watch_;
    body(team);
  });
}

std::shared_ptr<const void> Communicator::shared_object(
    const std::string& name, const std::function<std::shared_ptr<const void>()>& make) {
  if (commons_ == nullptr) return make();
  const std::scoped_lock lock(commons_->mutex);
  std::shared_ptr<const void>& object = commons_->objects[name];
  if (!object) object = make();
  return object;
}

void Communicator::agree(const std::function<void()>& work) {
  const std::optional<Error> error = attempt(work);
  const Index first = minimum(error ? rank_ : size_);
  if (first < size_) throw_from(static_cast<int>(first), error ? &*error : nullptr);
}

void Communicator::on_root(const std::function<void()>& work) {
  agree([&] {
    if (is_root()) work();
  });
}

Communicator::Flags Communicator::add_round(std::span<double> values, const Flags& own) {
  // Each is above any sum of those before it, over up to 2^17 ranks. Only rank 0 halts.
  constexpr Index kHalted = 1;
  constexpr Index kStopping = 2;
  constexpr Index kUnfinished = kStopping << 17U;
  constexpr Index kFailed = kUnfinished << 17U;
  values.back() = static_cast<double>((own.halted ? kHalted : 0) + (is_flagged() ? kStopping : 0) +
                                      (own.unfinished ? kUnfinished : 0) + (own.failed ? kFailed : 0));
  const ScopedTimer timer(seconds_);
  if (measures_waiting_) {
    const ScopedTimer waiting(waited_);
    transport_->barrier();
  }
  transport_->add(values);
  const auto all = static_cast<Index>(values.back());
  for (Communicator* group = this; group != nullptr; group = group->outer_)
    std::atomic_ref(group->stop_requested_) = all % kUnfinished >= kStopping;
  return {all >= kFailed, all % kStopping == kHalted, all % kFailed >= kUnfinished};
}

// A rank that is still at work joins the others' allreduce now and then, only to exchange the flags. Those
// that have finished then send their values again, so the result doesn't depend on the timing.
void Communicator::poll(double share) {
  if (open_sum_ == 0) return;
  if (is_simulated()) count_pass();
  if (must_halt()) throw Halted();
  if (is_root()) watch_.report(share);
  if (size_ == 1 || is_simulated() || clock_seconds() < next_round_) return;
  spare_.assign(open_sum_, 0);
  const Flags all = add_round(spare_, {.unfinished = true});
  next_round_ = clock_seconds() + kRoundSeconds;
  if (all.halted || all.failed) throw Halted();
}

void Communicator::sum(std::span<double> values, const std::function<void()>& work) {
  std::optional<Error> error;
  bool cut_short = false;
  open_sum_ = values.size();
  next_round_ = clock_seconds() + kRoundSeconds;
  try {
    work();
  } catch (const Halted&) {
    cut_short = true;
  } catch (const std::exception&) {
    error = current_error();
  }
  open_sum_ = 0;
  const bool may_repeat = size_ > 1 && !is_simulated();
  if (may_repeat) spare_.assign(values.begin(), values.end());
  Flags all = add_round(values, {error.has_value(), cut_short && is_root()});
  while (all.unfinished) {
    std::ranges::copy(spare_, values.begin());
    all = add_round(values, {error.has_value(), is_root() && (all.halted || must_halt())});
  }
  if (all.failed) {
    agree([&] {
      if (error) throw Error(*error);
    });
  }
  if (all.halted) throw Halted();
}

void Communicator::add(std::span<float> values) {
  const ScopedTimer timer(seconds_);
  transport_->add(values);
}

void Communicator::maximum(std::span<double> values) {
  const ScopedTimer timer(seconds_);
  transport_->maximum(values);
}

Index Communicator::minimum(Index value) {
  auto negated = -static_cast<double>(value);
  maximum({&negated, 1});
  return static_cast<Index>(-negated);
}

std::vector<std::byte> Communicator::gather_bytes(std::span<const std::byte> bytes) {
  const ScopedTimer timer(seconds_);
  return transport_->gather(bytes);
}

std::vector<double> Communicator::exchange(std::vector<std::vector<double>> parts) {
  const ScopedTimer timer(seconds_);
  return transport_->exchange(std::move(parts));
}

std::string Communicator::merged(
    std::string own, const std::function<std::string(const std::string&, const std::string&)>& merge) {
  std::optional<Error> error;
  // This member is one of `count`, whose ranks lie `stride` apart.
  const auto merge_among = [&](int index, int count, int stride) {
    for (int step = 1; step < count && index % step == 0; step *= 2) {
      std::size_t size = own.size();
      if (index % (2 * step) != 0) {
        send(std::span(&size, 1), rank_ - step * stride);
        send(std::span(own), rank_ - step * stride);
      } else if (index + step < count) {
        receive(std::span(&size, 1), rank_ + step * stride);
        std::string other(size, '\0');
        receive(std::span(other), rank_ + step * stride);
        if (!error) error = attempt([&] { own = merge(own, other); });
      }
    }
  };
  merge_among(rank_ % threads(), threads(), 1);
  if (is_first_thread()) merge_among(rank_ / threads(), processes(), threads());
  agree([&] {
    if (error) throw Error(*error);
  });
  broadcast_resized(own);
  return own;
}

int Communicator::ranks_on_node() { return transport_->node().members / threads(); }

bool Communicator::is_oversubscribed() {
  const NodeLoad node = transport_->node();
  double excess = node.members - node.cores;
  maximum({&excess, 1});
  return excess > 0;
}

void Communicator::abort(ExitStatus status) const {
  transport_->abort(status);
  std::_Exit(static_cast<int>(status));
}

void Communicator::send_bytes(std::span<const std::byte> bytes, int rank) {
  const ScopedTimer timer(seconds_);
  transport_->send(bytes, rank);
}

void Communicator::receive_bytes(std::span<std::byte> bytes, int rank) {
  const ScopedTimer timer(seconds_);
  transport_->receive(bytes, rank);
}

void Communicator::broadcast_bytes(std::span<std::byte> bytes, int root) {
  const ScopedTimer timer(seconds_);
  transport_->broadcast(bytes, root);
}

void Communicator::throw_from(int rank, const Error* own) {
  std::string message = own != nullptr ? own->what() : "";
  std::array<Index, 2> header = {own != nullptr ? static_cast<Index>(own->status()) : 0, std::ssize(message)};
  broadcast_bytes(std::as_writable_bytes(std::span(header)), rank);
  message.resize(header[1]);
  broadcast_bytes(std::as_writable_bytes(std::span(message)), rank);
  throw AgreedError(static_cast<ExitStatus>(header[0]), message);
}

}  // namespace cubimax
