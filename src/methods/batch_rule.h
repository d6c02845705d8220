#pragma once

#include <memory>

#include "methods/method.h"

namespace cubimax {

/// Chooses the batch sizes of each iteration from what the earlier ones measured.
class BatchRule {
 public:
  virtual ~BatchRule() = default;
  virtual BatchSizes sizes() const = 0;
  virtual void observe(const Iterate& /*iterate*/, const Step& /*step*/) {}
  /// The last step, which the batches had passed, has done harm on other rows.
  virtual void distrust() {}
  virtual void persist(const Archive& /*archive*/) {}
};

struct BatchDimensions {
  Index rows = 0;
  Index x = 0;
  Index y = 0;
};

std::unique_ptr<BatchRule> make_batch_rule(const SolverOptions& options, const BatchDimensions& dimensions);

// The adaptive rules, which start from their least sizes.
std::unique_ptr<BatchRule> make_variance_rule(BatchSizes least, Index rows, const SolverOptions& options);
std::unique_ptr<BatchRule> make_theorem_rule(BatchSizes least, const BatchDimensions& dimensions,
                                             const SolverOptions& options);

}  // namespace cubimax
