#include "methods/certificate.h"

#include <cmath>

#include "base/error.h"
#include "methods/convergence.h"

namespace cubimax {
namespace {

std::string meaning(const Conditions& c) {
  switch (c.verdict()) {
    case Verdict::not_concave:
      return fmt::format(
          "f is not strongly concave in y here (H22 has the eigenvalue {:.3g}), so the conditions for a "
          "local minimax point don't apply.",
          c.max_inner_eigenvalue);
    case Verdict::not_stationary:
      return fmt::format(
          "The gradient norm {:.3g} is above the tolerance {:.3g}, so a step in x can still lower Φ.",
          c.gradient_norm, c.tolerance);
    case Verdict::saddle:
      return fmt::format(
          "The gradient vanishes, but Φ curves down ({:.3g}) along some direction: this is a saddle, "
          "not a local minimax point.",
          c.min_eigenvalue);
    case Verdict::degenerate:
      return "The gradient vanishes, but Φ is flat along some direction, so second derivatives can't tell "
             "whether "
             "this is a local minimax point.";
    case Verdict::local_minimax:
      break;
  }
  return "The gradient vanishes, Φ curves up in every direction, and f curves down in y: this is a local "
         "minimax point.";
}

}  // namespace

Verdict Conditions::verdict() const {
  if (max_inner_eigenvalue >= 0) return Verdict::not_concave;
  if (gradient_norm > tolerance) return Verdict::not_stationary;
  if (min_eigenvalue < -std::sqrt(tolerance)) return Verdict::saddle;
  return min_eigenvalue <= std::sqrt(tolerance) ? Verdict::degenerate : Verdict::local_minimax;
}

double Conditions::stationarity(double lipschitz_phi) const {
  return std::max(std::sqrt(gradient_norm), -min_eigenvalue / std::sqrt(33 * lipschitz_phi));
}

std::string Conditions::explanation(bool smooth) const {
  std::string text = meaning(*this);
  if (samples < rows) {
    text +=
        fmt::format(" This rests on a sample of {} of the {} rows, and may not hold on all.", samples, rows);
  }
  if (!smooth) {
    text +=
        " The network is not smooth (ReLU or max-pooling), so derivatives describe only the piece that the "
        "point lies on.";
  }
  if (eigen_residual > std::sqrt(tolerance)) {
    text += " The smallest eigenvalue has not settled, and may be lower; more --steps would refine it.";
  }
  return text;
}

const char* verdict_name(Verdict verdict) {
  constexpr const char* kNames[] = {"not-concave", "not-stationary", "saddle", "degenerate", "local-minimax"};
  return kNames[static_cast<std::size_t>(verdict)];
}

Conditions certify(Envelope& envelope, const Vector& x, Index samples, double tolerance, Index steps,
                   std::uint64_t seed) {
  const Draw draw{Purpose::final_batch, 0, samples};
  const double gradient_norm = envelope.gradient(x, draw, kFullEffort).norm;
  if (!std::isfinite(gradient_norm)) {
    throw numerical_error(
        "the gradient at the run's x is not finite, so nothing can be certified. Solve again.");
  }
  const InnerBounds inner = envelope.inner_bounds(draw, kFullEffort);
  const Eigenpair lowest = lowest_curvature(envelope, draw, tolerance, steps, seed);
  return {tolerance,    samples,         envelope.total_rows(), gradient_norm,
          lowest.value, lowest.residual, -inner.least};
}

}  // namespace cubimax
