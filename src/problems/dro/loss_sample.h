#pragma once

#include "envelope/sampler.h"
#include "parallel/communicator.h"
#include "problems/dro/divergence.h"
#include "problems/dro/losses.h"

namespace cubimax {

/// A model's losses on the rows of one draw, over all ranks, and the figures that follow. Every rank gets the
/// same figures, which are NaN if a loss isn't finite. Its constructor and its searches are collective.
class LossSample {
 public:
  struct Source {
    Communicator& communicator;
    const Sampler& sampler;
    const Shard& shard;
    const LossModel& model;
    Index groups;  ///< 0 if the shard has none
    Index memory;  ///< For a rank's losses. Those that don't fit are computed anew in each step of a search.
    bool may_halt = true;  ///< Whether the communicator's watch may end a pass.
  };

  /// x must outlive it.
  LossSample(const Source& source, const Vector& x, const Draw& draw);

  double mean() const { return mean_; }
  double accuracy() const { return accuracy_; }
  /// Of those groups that have rows in the draw.
  const Vector& group_means() const { return group_means_; }

  struct WorstCase {
    double threshold;
    double value;
  };
  /// Over the rows, for a divergence of the draw's size.
  WorstCase worst_case(const Divergence& divergence);
  /// The mean of that share of the losses which are the largest.
  double tail_mean(double share);

 private:
  struct Kept {
    Index row;
    double loss;
  };

  /// Calls `visit(rows, losses)` with each of this rank's blocks.
  void compute(const std::function<void(Rows, const RowLosses&)>& visit) const;
  /// Calls `visit(row, loss)` for each of this rank's rows.
  template <class Visit>
  void for_each_loss(Visit visit) const;
  /// The sums over all rows of what `add(loss, sums)` adds.
  template <class Add>
  Vector sum(Index size, Add add) const;
  /// The loss with that many larger ones before it, when they are sorted.
  double loss_of_rank(Index before) const;

  Source source_;
  Draw draw_;
  Point point_;
  bool keeps_;
  std::vector<Kept> kept_;
  double mean_ = 0;
  double accuracy_ = 0;
  double least_ = 0;
  double largest_ = 0;
  Vector group_means_;
};

}  // namespace cubimax
