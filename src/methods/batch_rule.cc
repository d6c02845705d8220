#include "methods/batch_rule.h"

#include <algorithm>

namespace cubimax {
namespace {

class FixedRule final : public BatchRule {
 public:
  explicit FixedRule(BatchSizes sizes) : sizes_(sizes) {}
  BatchSizes sizes() const override { return sizes_; }

 private:
  BatchSizes sizes_;
};

}  // namespace

std::unique_ptr<BatchRule> make_batch_rule(const SolverOptions& options, const BatchDimensions& dimensions) {
  const BatchSizes least{std::min(options.batch, dimensions.rows),
                         std::min(options.hessian_batch, dimensions.rows)};
  switch (options.batch_rule) {
    case BatchRuleKind::variance:
      return make_variance_rule(least, dimensions.rows, options);
    case BatchRuleKind::theorem:
      return make_theorem_rule(least, dimensions, options);
    case BatchRuleKind::fixed:
      break;
  }
  return std::make_unique<FixedRule>(least);
}

}  // namespace cubimax
