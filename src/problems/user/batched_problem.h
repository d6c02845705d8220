#pragma once

#include "cubimax/error.h"
#include "cubimax/problem.h"
#include "io/shard.h"
#include "oracle/oracle.h"

namespace cubimax {

/// A problem whose calls have a high fixed cost, as an interpreter's have. It gets few calls on long blocks,
/// and fetches their rows itself: a `Sample` has only its number.
class BatchedProblem : public Problem {
 public:
  /// Names the samples of the next call.
  virtual void select(const Shard& shard, Rows rows) = 0;
  /// The most rows of a call, which are also the fewest that are worth one. `dimensions` may change it.
  virtual Index block_size() const = 0;
  virtual bool is_single_precision() const = 0;
};

/// A failure of a whole call, for which no single sample is to blame.
class BatchError : public Error {
 public:
  using Error::Error;
};

}  // namespace cubimax
