#include "parallel/communicator.h"

#include <mpi.h>

#include <algorithm>
#include <cstdlib>
#include <numeric>

#include "parallel/cores.h"
#include "parallel/launcher.h"
#include "parallel/start_watch.h"
#include "parallel/transport.h"

namespace cubimax {
namespace {

/// Over TCP, Open MPI sends a longer message only after a handshake. The answer can queue behind the other
/// rank's data, and the two directions then take turns. Its own limit is 64 kB. Each of its buffers reserves
/// this much.
constexpr std::size_t kEagerBytes = 4000000;
/// It fits MPI's int.
constexpr std::size_t kLongestPiece = std::size_t{1} << 27U;

/// Calls `send(data, count)` on pieces of at most that many values.
template <class T, class Send>
void in_pieces(std::span<T> values, Send send, std::size_t piece = kLongestPiece) {
  for (std::size_t first = 0; first < values.size(); first += piece) {
    send(values.data() + first, static_cast<int>(std::min(piece, values.size() - first)));
  }
}

/// Where each count begins, and last their total.
std::vector<int> offsets_of(const std::vector<int>& counts) {
  std::vector<int> offsets(counts.size() + 1);
  std::partial_sum(counts.begin(), counts.end(), offsets.begin() + 1);
  return offsets;
}

class MpiTransport final : public Transport {
 public:
  explicit MpiTransport(MPI_Comm ranks)
      : Transport(asked(MPI_Comm_rank, ranks), asked(MPI_Comm_size, ranks)), ranks_(ranks) {}

  void add(std::span<double> values) override { reduce(values, MPI_DOUBLE, MPI_SUM); }
  void add(std::span<float> values) override { reduce(values, MPI_FLOAT, MPI_SUM); }
  void maximum(std::span<double> values) override { reduce(values, MPI_DOUBLE, MPI_MAX); }
  void barrier() override { MPI_Barrier(ranks_); }

  void broadcast(std::span<std::byte> bytes, int root) override {
    in_pieces(bytes, [&](std::byte* data, int count) { MPI_Bcast(data, count, MPI_BYTE, root, ranks_); });
  }

  std::vector<std::byte> gather(std::span<const std::byte> bytes) override {
    const int count = static_cast<int>(bytes.size());
    std::vector<int> counts(size());
    MPI_Allgather(&count, 1, MPI_INT, counts.data(), 1, MPI_INT, ranks_);
    const std::vector<int> offsets = offsets_of(counts);
    std::vector<std::byte> all(offsets.back());
    MPI_Allgatherv(bytes.data(), count, MPI_BYTE, all.data(), counts.data(), offsets.data(), MPI_BYTE,
                   ranks_);
    return all;
  }

  std::vector<double> exchange(std::vector<std::vector<double>> parts) override {
    std::vector<double> sent;
    std::vector<int> sent_counts;
    for (std::vector<double>& part : parts) {
      sent.insert(sent.end(), part.begin(), part.end());
      sent_counts.push_back(static_cast<int>(part.size()));
      part = std::vector<double>();
    }
    std::vector<int> counts(size());
    MPI_Alltoall(sent_counts.data(), 1, MPI_INT, counts.data(), 1, MPI_INT, ranks_);
    const std::vector<int> offsets = offsets_of(counts);
    std::vector<double> received(offsets.back());
    MPI_Alltoallv(sent.data(), sent_counts.data(), offsets_of(sent_counts).data(), MPI_DOUBLE,
                  received.data(), counts.data(), offsets.data(), MPI_DOUBLE, ranks_);
    return received;
  }

  void send(std::span<const std::byte> bytes, int rank) override {
    in_pieces(bytes,
              [&](const std::byte* data, int count) { MPI_Send(data, count, MPI_BYTE, rank, 0, ranks_); });
  }

  void receive(std::span<std::byte> bytes, int rank) override {
    in_pieces(bytes, [&](std::byte* data, int count) {
      MPI_Recv(data, count, MPI_BYTE, rank, 0, ranks_, MPI_STATUS_IGNORE);
    });
  }

  NodeLoad node() override {
    if (Communicator::is_simulated()) return {};  // Such a rank has a node to itself.
    std::vector<std::uint64_t> cores = usable_cores();
    MPI_Comm node = MPI_COMM_NULL;
    MPI_Comm_split_type(ranks_, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node);
    MPI_Allreduce(MPI_IN_PLACE, cores.data(), static_cast<int>(cores.size()), MPI_UINT64_T, MPI_BOR, node);
    const NodeLoad load{asked(MPI_Comm_size, node), count_of(cores)};
    MPI_Comm_free(&node);
    return load;
  }

  void abort(ExitStatus status) override { MPI_Abort(ranks_, static_cast<int>(status)); }

 private:
  static int asked(int (*question)(MPI_Comm, int*), MPI_Comm ranks) {
    int answer = 0;
    question(ranks, &answer);
    return answer;
  }

  template <class T>
  void reduce(std::span<T> values, MPI_Datatype type, MPI_Op operation) {
    // A rank's share of a piece needs no handshake, even with its header.
    constexpr std::size_t kShare = (kEagerBytes - 1024) / sizeof(T);
    const auto combine = [&](T* data, int count) {
      MPI_Allreduce(MPI_IN_PLACE, data, count, type, operation, ranks_);
    };
    in_pieces(values, combine, std::min(kLongestPiece, kShare * size()));
  }

  MPI_Comm ranks_;
};

}  // namespace

MpiSession::MpiSession() {
  int running = 0;
  MPI_Initialized(&running);
  owner_ = running == 0;
  if (!owner_) return;
  const HiddenAllocation hidden;
  // Without a launcher, Open MPI would start a daemon that only spawning processes needs.
  setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
  // Lone processes would all share one scratch folder, which one may remove while another is making it.
  if (!has_launcher()) setenv("OMPI_MCA_orte_create_session_dirs", "0", 0);
  setenv("OMPI_MCA_btl_tcp_eager_limit", std::to_string(kEagerBytes).c_str(), 0);
  const StartWatch watch;
  int provided = 0;  // The threads that read ahead never call MPI.
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
}

MpiSession::~MpiSession() {
  int ended = 0;
  if (owner_) MPI_Finalized(&ended);
  if (owner_ && ended == 0) MPI_Finalize();
}

Communicator Communicator::world() {
  int running = 0;
  MPI_Initialized(&running);
  MPI_Comm all = MPI_COMM_WORLD;
  return running != 0 ? of(&all) : self();
}

Communicator Communicator::of(const void* mpi_comm) {
  auto transport = std::make_shared<MpiTransport>(*static_cast<const MPI_Comm*>(mpi_comm));
  return transport->size() > 1 ? Communicator(std::move(transport)) : self();
}

bool Communicator::is_simulated() {
#ifdef CUBIMAX_SIMULATED
  return true;
#else
  return false;
#endif
}

}  // namespace cubimax
