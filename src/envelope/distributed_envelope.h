#pragma once

#include "envelope/envelope.h"
#include "envelope/group_sums.h"

namespace cubimax {

/// What both kinds of y have in common: the reduction over ranks, the estimates that follow from it, and the
/// weight decay (l2/2)‖x‖². The operations are collective: all ranks call them with the same arguments.
class DistributedEnvelope : public Envelope {
 public:
  Index total_rows() const final { return sampler_.total_rows(); }
  const Work& work() const final { return work_; }
  /// The maximiser at the last `gradient`. Empty when each sample has its own.
  virtual Vector shared_y() const { return {}; }
  /// What carries over from one iteration to the next. Rank 0's serves all ranks.
  virtual void persist(const Archive& archive);

 protected:
  /// The decay spares the last `undecayed` entries of x.
  DistributedEnvelope(Communicator& communicator, const Sampler& sampler, double l2, Index undecayed = 0)
      : communicator_(communicator), sampler_(sampler), sums_(sampler), l2_(l2), undecayed_(undecayed) {}

  /// Clears `sums_`, lets `local` fill them from this rank's samples, and adds all ranks' in one allreduce.
  template <class Local>
  void reduce(Index size, const Local& local) {
    reduce_with(size, std::cref(local));  // A std::function holds a reference without allocating.
  }
  /// Tallies one sample for `change_from_sums`.
  void add_change(Index row, double before, double after, double factor = 1);

  Gradient& gradient_from_sums(const Draw& draw);
  Product& product_from_sums(const Vector& v, const Draw& draw);
  /// `epsilon` is the relative precision of a sample's value.
  Change change_from_sums(const Vector& x, const Draw& draw, double epsilon) const;

  Communicator& communicator_;
  Sampler sampler_;
  GroupSums sums_;
  Work work_;
  Vector x_;  ///< The point of the last `gradient`.

 private:
  void reduce_with(Index size, const std::function<void()>& local);
  double standard_error(double variance, const Draw& draw) const;

  Index decayed() const { return size() - undecayed_; }

  double l2_;
  Index undecayed_;
  Gradient gradient_;
  Product product_;
};

}  // namespace cubimax
