#include "parallel/communicator.h"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <numeric>
#include <optional>

#include "base/stopwatch.h"

namespace cubimax {
namespace {

/// Calls `send(data, count)` on pieces whose size fits MPI's int.
template <class T, class Send>
void in_pieces(std::span<T> values, Send send) {
  constexpr std::size_t kPiece = std::size_t{1} << 27U;
  for (std::size_t first = 0; first < values.size(); first += kPiece) {
    send(values.data() + first, static_cast<int>(std::min(kPiece, values.size() - first)));
  }
}

std::optional<Error> attempt(const std::function<void()>& work) {
  try {
    work();
    return std::nullopt;
  } catch (const std::exception&) {
    return current_error();
  }
}

/// Where each count begins, and last their total.
std::vector<int> offsets_of(const std::vector<int>& counts) {
  std::vector<int> offsets(counts.size() + 1);
  std::partial_sum(counts.begin(), counts.end(), offsets.begin() + 1);
  return offsets;
}

bool has_launcher() {
  return std::ranges::any_of(std::array{"OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK", "SLURM_STEP_ID"},
                             [](const char* name) { return std::getenv(name) != nullptr; });
}

}  // namespace

MpiSession::MpiSession() {
  // Without a launcher, Open MPI would start a daemon that only spawning processes needs.
  setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
  // Lone processes would all share one scratch folder, which one may remove while another is making it.
  if (!has_launcher()) setenv("OMPI_MCA_orte_create_session_dirs", "0", 0);
  int provided = 0;  // The threads that read ahead never call MPI.
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
}

MpiSession::~MpiSession() { MPI_Finalize(); }

Communicator::Communicator(MPI_Comm handle) : handle_(handle) {
  MPI_Comm_rank(handle_, &rank_);
  MPI_Comm_size(handle_, &size_);
}

void Communicator::agree(const std::function<void()>& work) {
  const std::optional<Error> error = attempt(work);
  int first_failed = error ? rank_ : size_;
  {
    const ScopedTimer timer(seconds_);
    MPI_Allreduce(MPI_IN_PLACE, &first_failed, 1, MPI_INT, MPI_MIN, handle_);
  }
  if (first_failed < size_) throw_from(first_failed, error ? &*error : nullptr);
}

void Communicator::on_root(const std::function<void()>& work) {
  agree([&] {
    if (is_root()) work();
  });
}

void Communicator::sum(std::span<double> values, const std::function<void()>& work) {
  const std::optional<Error> error = attempt(work);
  values.back() = error ? 1 : 0;
  {
    const ScopedTimer timer(seconds_);
    in_pieces(values, [&](double* data, int count) {
      MPI_Allreduce(MPI_IN_PLACE, data, count, MPI_DOUBLE, MPI_SUM, handle_);
    });
  }
  if (values.back() == 0) return;
  agree([&] {
    if (error) throw Error(*error);
  });
}

void Communicator::maximum(std::span<double> values) {
  const ScopedTimer timer(seconds_);
  MPI_Allreduce(MPI_IN_PLACE, values.data(), static_cast<int>(values.size()), MPI_DOUBLE, MPI_MAX, handle_);
}

std::vector<std::byte> Communicator::gather_bytes(std::span<const std::byte> bytes) {
  const ScopedTimer timer(seconds_);
  const int count = static_cast<int>(bytes.size());
  std::vector<int> counts(size_);
  MPI_Allgather(&count, 1, MPI_INT, counts.data(), 1, MPI_INT, handle_);
  const std::vector<int> offsets = offsets_of(counts);
  std::vector<std::byte> all(offsets.back());
  MPI_Allgatherv(bytes.data(), count, MPI_BYTE, all.data(), counts.data(), offsets.data(), MPI_BYTE, handle_);
  return all;
}

std::vector<double> Communicator::exchange(std::vector<std::vector<double>> parts) {
  const ScopedTimer timer(seconds_);
  std::vector<double> sent;
  std::vector<int> sent_counts;
  for (std::vector<double>& part : parts) {
    sent.insert(sent.end(), part.begin(), part.end());
    sent_counts.push_back(static_cast<int>(part.size()));
    part = std::vector<double>();
  }
  std::vector<int> counts(size_);
  MPI_Alltoall(sent_counts.data(), 1, MPI_INT, counts.data(), 1, MPI_INT, handle_);
  const std::vector<int> offsets = offsets_of(counts);
  std::vector<double> received(offsets.back());
  MPI_Alltoallv(sent.data(), sent_counts.data(), offsets_of(sent_counts).data(), MPI_DOUBLE, received.data(),
                counts.data(), offsets.data(), MPI_DOUBLE, handle_);
  return received;
}

int Communicator::ranks_on_node() {
  MPI_Comm node = MPI_COMM_NULL;
  MPI_Comm_split_type(handle_, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node);
  int ranks = 1;
  MPI_Comm_size(node, &ranks);
  MPI_Comm_free(&node);
  return ranks;
}

void Communicator::abort(ExitStatus status) const {
  MPI_Abort(handle_, static_cast<int>(status));
  std::_Exit(static_cast<int>(status));
}

void Communicator::broadcast_bytes(std::span<std::byte> bytes, int root) {
  const ScopedTimer timer(seconds_);
  in_pieces(bytes, [&](std::byte* data, int count) { MPI_Bcast(data, count, MPI_BYTE, root, handle_); });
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
