#include <algorithm>
#include <cmath>

#include "methods/batch_rule.h"
#include "methods/running_mean.h"

namespace cubimax {
namespace {

/// The paper asks for error(ĝ) ∝ ‖s‖² and error(Ĝ) ∝ ‖s‖. The cubic step has ‖ĝ‖ = κ ‖s‖, where the stiffness
/// κ = curvature + ‖s‖/(2η), so error(ĝ) ≤ θ ‖g‖ and error(Ĝ) ≤ θ κ say the same in measured terms.
/// Each size moves a little towards its goal at every iteration, which averages out the noise of the test.
class VarianceRule final : public BatchRule {
 public:
  VarianceRule(BatchSizes least, Index rows, double momentum)
      : least_(least), rows_(rows), gain_((1 - momentum) / 2), noise_(momentum, 0), power_(momentum, 0) {
    // Momentum averages (1 + β)/(1 − β) batches, each of which may be that much noisier.
    const double allowed = kTheta * kTheta * (1 + momentum) / (1 - momentum);
    target_share_ = allowed / (1 + allowed);
  }

  BatchSizes sizes() const override {
    return {rounded(gradient_, least_.gradient, 32), rounded(hessian_, least_.hessian, 16)};
  }

  void observe(const Iterate& iterate, const Step& step) override {
    const Gradient& gradient = iterate.gradient;
    double excess = 1 - target_share_;  // if the batch was too small to measure its variance
    if (std::isfinite(gradient.variance)) {
      const double noise = noise_.add(gradient.variance / static_cast<double>(sizes().gradient));
      const double power = power_.add(gradient.g.squaredNorm());
      excess = (power > 0 ? std::min(noise / power, 1.25) : 0) - target_share_;
    }
    if (step.failed && step.accepted) {
      // Noisy steps keep the gradient large, which alone would keep the batch small for ever.
      excess += 0.05;
      floor_ = moved(floor_, 0.05, floor_, rows_);
    }
    gradient_ = moved(gradient_, excess, floor_, rows_);

    if (step.needs_curvature) {
      hessian_ = std::min(2 * hessian_, static_cast<double>(rows_));
      return;
    }
    // A Hessian sample costs about three gradient samples. Noise alone lets them cost no more in all.
    const Index most =
        std::max(sizes().gradient / 3, sizes().gradient == rows_ ? static_cast<Index>(hessian_) : 0);
    hessian_ = moved(hessian_, std::min(step.curvature_noise / kHessianTheta, 2.0) - 1,
                     static_cast<double>(least_.hessian), most);
  }

 private:
  static constexpr double kTheta = 0.7;
  static constexpr double kHessianTheta = 0.1;  ///< No momentum averages the curvature.

  double moved(double size, double excess, double least, Index most) const {
    return std::max(least, std::min(size * std::exp(gain_ * excess), static_cast<double>(most)));
  }

  /// Whole SIMD tiles. Beyond half the rows, all of them cost little more.
  Index rounded(double wanted, Index least, Index granule) const {
    const Index size = std::max(least, static_cast<Index>(wanted) / granule * granule);
    return 2 * wanted > static_cast<double>(rows_) ? rows_ : size;
  }

  BatchSizes least_;
  Index rows_;
  double gain_;
  double target_share_;  ///< Of noise in ‖ĝ‖².
  double floor_ = static_cast<double>(least_.gradient);
  double gradient_ = floor_;
  double hessian_ = static_cast<double>(least_.hessian);
  RunningMean<double> noise_;
  RunningMean<double> power_;
};

}  // namespace

std::unique_ptr<BatchRule> make_variance_rule(BatchSizes least, Index rows, double momentum) {
  return std::make_unique<VarianceRule>(least, rows, momentum);
}

}  // namespace cubimax
