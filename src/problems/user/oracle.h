#pragma once

#include "cubimax/problem.h"
#include "io/shard.h"
#include "oracle/oracle.h"

namespace cubimax {

/// A user's Problem on a shard, in float64. Its blocks all call the one Problem, so they belong to one
/// thread.
class UserOracle final : public Oracle {
 public:
  static Properties describe(const Traits& traits, const Dimensions& dimensions = {});

  UserOracle(Problem& problem, const Shard& shard, const Dimensions& dimensions)
      : Oracle(describe(problem.traits(), dimensions)), problem_(problem), shard_(shard) {}
  std::unique_ptr<Block> make_block() const override;

 private:
  Problem& problem_;
  const Shard& shard_;
};

}  // namespace cubimax
