#include <algorithm>

#include "methods/batch_rule.h"
#include "methods/constants.h"

namespace cubimax {
namespace {

/// The sizes of the paper's theorem on Algorithm 5, with 1 for the constants that its O(·) hides:
///   |B1| = (L0/ε1)² ln(m/δ),         ε1 = L_Φ (‖s‖² + ε′²)/2 ∧ 2 L0
///   |Bkl| = (L1/ε2)² ln((m + n)/δ),  ε2 = L_Φ (‖s‖ + ε′)/(2 (κ + 1)²) ∧ 4 L1
/// L0 bounds the spread of a sample's gradient, and L1 (κ + 1)² that of its part of Ĝ. Where they aren't
/// given, the measured standard deviations stand in. With no step known yet, the sizes are the least.
class TheoremRule final : public BatchRule {
 public:
  TheoremRule(BatchSizes least, const BatchDimensions& dimensions, const SolverOptions& options)
      : least_(least), sizes_(least), dimensions_(dimensions), options_(options) {}

  BatchSizes sizes() const override { return sizes_; }

  void observe(const Iterate& iterate, const Step& step) override {
    if (std::isfinite(iterate.gradient.variance)) gradient_spread_ = std::sqrt(iterate.gradient.variance);
    if (step.hessian_batch < dimensions_.rows && std::isfinite(step.curvature_error)) {
      hessian_spread_ = step.curvature_error * std::sqrt(step.hessian_batch);
    }
    const std::optional<double> kappa = condition_number(options_);
    const double l0 = options_.lipschitz0.value_or(gradient_spread_);
    const double l1 =
        kappa ? options_.effort.lipschitz1.value_or(0) * std::pow(*kappa + 1, 2) : hessian_spread_;
    const double half = lipschitz_phi(options_) / 2;
    const double s = step.model_length;
    const double floor = short_step(options_);
    const auto m = static_cast<double>(dimensions_.x);
    const auto n = static_cast<double>(dimensions_.y);
    sizes_ = {size_for(std::max(0.5, l0 / (half * (s * s + floor * floor))), m, least_.gradient),
              size_for(std::max(0.25, l1 / (half * (s + floor))), m + n, least_.hessian)};
  }

  void persist(const Archive& archive) override {
    archive("gradient", sizes_.gradient);
    archive("hessian", sizes_.hessian);
    archive("gradient_spread", gradient_spread_);
    archive("hessian_spread", hessian_spread_);
  }

 private:
  Index size_for(double spread_over_error, double variables, Index least) const {
    const double wanted =
        std::ceil(spread_over_error * spread_over_error * std::log(variables / options_.delta));
    return wanted < static_cast<double>(dimensions_.rows) ? std::max(least, static_cast<Index>(wanted))
                                                          : dimensions_.rows;
  }

  BatchSizes least_;
  BatchSizes sizes_;
  BatchDimensions dimensions_;
  SolverOptions options_;
  double gradient_spread_ = 1;
  double hessian_spread_ = 1;
};

}  // namespace

std::unique_ptr<BatchRule> make_theorem_rule(BatchSizes least, const BatchDimensions& dimensions,
                                             const SolverOptions& options) {
  return std::make_unique<TheoremRule>(least, dimensions, options);
}

}  // namespace cubimax
