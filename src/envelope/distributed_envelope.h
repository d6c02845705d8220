#pragma once

#include "envelope/envelope.h"
#include "envelope/group_sums.h"
#include "inner/ascent.h"
#include "oracle/oracle.h"

namespace cubimax {

/// What both kinds of y have in common: the workspace, the reduction over ranks, the estimates that follow
/// from it, and the weight decay (l2/2)‖x‖². The operations are collective: all ranks call them with the same
/// arguments.
class DistributedEnvelope : public Envelope {
 public:
  DistributedEnvelope(const DistributedEnvelope&) = delete;
  DistributedEnvelope& operator=(const DistributedEnvelope&) = delete;

  const Properties& properties() const final { return oracle_.properties(); }
  Index total_rows() const final { return sampler_.total_rows(); }
  const Work& work() const final { return work_; }
  Watch& watch() final { return communicator_.watch(); }
  const Gradient& last_gradient() const { return gradient_; }
  /// The maximiser at the last `gradient`. Empty when each sample has its own.
  virtual Vector shared_y() const { return {}; }
  /// What carries over from one iteration to the next. Rank 0's serves all ranks.
  virtual void persist(const Archive& archive);

 protected:
  DistributedEnvelope(Communicator& communicator, const Sampler& sampler, double l2, const Oracle& oracle);

  /// Clears `sums_`, lets `local` fill them from this rank's samples, and adds all ranks' in one allreduce.
  template <class Local>
  void reduce(Index size, const Local& local, Index floats = 0) {
    reduce_with(size, floats, std::cref(local));  // A std::function holds a reference without allocating.
  }
  /// Before the first reduction, and after one that was cut short.
  virtual void reset_workspace();
  /// Notes that work has come to this position of a batch.
  void reach(const Batch& batch, Index position) {
    share_ = (static_cast<double>(batch.piece) +
              static_cast<double>(position) / static_cast<double>(batch.rows.size())) /
             static_cast<double>(sampler_.pieces(batch.draw));
    poll();
  }
  void poll() { communicator_.poll(share_); }
  void count(Tally tally, Index amount) { sums_.add(tally, static_cast<double>(amount)); }

  /// Adds the terms that a block has taken to the sums of its samples' groups, and passes finished pairs on
  /// to `sums_`. A batch's blocks come in order.
  void add_to_groups(const Batch& batch, Range samples, Block& block, const Vector* probe);
  /// If y has bounds, confines f's solves to the directions that they leave free at its maximum.
  void find_face(InnerProblem& f, const Concavity& concavity, const Effort& effort);
  /// Tallies one sample for `change_from_sums`.
  void add_change(Index row, double before, double after, double factor = 1);

  Gradient& gradient_from_sums(const Draw& draw);
  Product& product_from_sums(const Vector& v, const Draw& draw);
  /// `epsilon` is the relative precision of a sample's value.
  Change change_from_sums(const Vector& x, const Draw& draw, double epsilon) const;

  Index decayed() const { return size() - properties().undecayed; }
  /// That of the weight decay, from the last gradient's point
  double decay_change(const Vector& x) const;

  double l2_;
  Communicator& communicator_;
  Sampler sampler_;
  const Oracle& oracle_;
  GroupSums sums_;
  Work work_;
  Vector x_;  ///< The point of the last `gradient`.
  Point point_;
  Point previous_point_;
  Point argument_;

  // The workspace: all that work on samples changes, beside `sums_`.
  std::unique_ptr<Block> block_;
  InnerSolver solver_;
  Ascent ascent_;
  Stack coupling_;
  std::array<Stack, 2> groups_;  ///< The open pair's sums

 private:
  void reduce_with(Index size, Index floats, const std::function<void()>& local);
  double standard_error(double variance, const Draw& draw) const;

  std::size_t open_pair_ = 0;
  double share_ = 0;
  bool is_cut_short_ = true;
  Gradient gradient_;
  Product product_;
};

}  // namespace cubimax
