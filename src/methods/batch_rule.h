#pragma once

#include <memory>

#include "methods/method.h"

namespace cubimax {

/// Global sizes, from 1 to N.
struct BatchSizes {
  Index gradient = 0;
  Index hessian = 0;
};

/// Chooses the batch sizes of each iteration from what the earlier ones measured.
class BatchRule {
 public:
  virtual ~BatchRule() = default;
  virtual BatchSizes sizes() const = 0;
  virtual void observe(const Iterate& /*iterate*/, const Step& /*step*/) {}
};

std::unique_ptr<BatchRule> make_batch_rule(const SolverOptions& options, Index rows);

}  // namespace cubimax
