#pragma once

#include <optional>

#include "cubimax/problem.h"
#include "inner/bounds.h"
#include "io/shard.h"
#include "models/graph.h"
#include "oracle/oracle.h"

namespace cubimax {

/// A user's Problem on a shard, in float64. Its blocks all call the one Problem.
class UserOracle final : public Oracle {
 public:
  static Properties describe(const Problem& problem, const Dimensions& dimensions = {});

  /// Asks the problem for its feasible set and its layout, and refuses those that don't fit.
  UserOracle(Problem& problem, const Shard& shard, const Dimensions& dimensions);
  std::unique_ptr<Block> make_block() const override;
  const Bounds* bounds() const override { return bounds_ ? &*bounds_ : nullptr; }
  /// Those that the problem names, and the rest of x as one more.
  const std::vector<LayerLayout>& layers() const { return layers_; }

 private:
  void pack(Point& point) const override;

  Problem& problem_;
  const Shard& shard_;
  std::optional<Bounds> bounds_;
  std::vector<LayerLayout> layers_;
};

}  // namespace cubimax
