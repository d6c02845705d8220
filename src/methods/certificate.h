#pragma once

#include <string>

#include "envelope/envelope.h"
#include "methods/metric.h"

namespace cubimax {

enum class Verdict { not_concave, not_stationary, saddle, undecided, degenerate, local_minimax };

/// What has been shown of the second-order conditions at one point. Nothing has, at first.
struct Conditions {
  double tolerance = 0;
  Index samples = 0;
  Index rows = 0;
  bool smooth = true;
  bool searched = false;  ///< As in Properties. Then y is not known to be at its maximum.

  double gradient_norm = std::nan("");
  Index unfinished_ascents = 0;
  double max_inner_eigenvalue = std::nan("");  ///< Of H22. It errs downwards.
  bool is_concave = false;                     ///< All of H22's eigenvalues are below 0.

  /// λmin(∇²Φ) is at most this Ritz value plus `rounding`, and at least `lower_bound`.
  double min_eigenvalue = std::nan("");
  double lower_bound = -std::numeric_limits<double>::infinity();
  double rounding = 0;
  double eigen_residual = std::nan("");
  Index unfinished_solves = 0;
  /// The samples that a bound holds without being pressed. They count as held, which can only lower λmin.
  Index weakly_bound = 0;
  Index steps = 0;         ///< Of Lanczos
  bool exhausted = false;  ///< More of them would not narrow the bounds.
  bool out_of_time = false;

  Verdict verdict() const;
  /// ‖∇Φ‖ ≤ E and λmin ≥ −√E, with y at its strict maximum.
  bool is_converged() const {
    return has_sound_inner_part() && gradient_norm <= tolerance && lower_bound >= -border();
  }
  /// Whether the inner problems were solved, so that the figures are those of Φ.
  bool has_sound_inner_part() const {
    return is_concave && !searched && unfinished_ascents == 0 && unfinished_solves == 0;
  }
  /// Whether a direction has been found whose curvature is below −√E.
  bool curves_down() const { return unfinished_solves == 0 && min_eigenvalue + rounding < -border(); }
  double border() const { return std::sqrt(tolerance); }
  /// The paper's μ(x) = √‖∇Φ‖ ∨ −λmin/√(33 L_Φ).
  double stationarity(double lipschitz_phi) const;
};

/// The Lanczos steps that a verdict gets by default. Up to 5,000 variables they span the whole space.
inline Index default_curvature_steps(Index variables) { return variables <= 5000 ? variables : 1000; }

/// Measures the conditions at one point, on one batch, in three parts. Each needs those before it.
class Certifier {
 public:
  Certifier(Envelope& envelope, const Draw& draw, double tolerance, std::uint64_t seed);

  const Conditions& conditions() const { return conditions_; }
  const Gradient& measure_gradient(const Vector& x);
  void measure_concavity();
  /// A short way to λmin ≥ −√E, given a metric M that is `fitting`: Mᵀ(G + √E I)M has as many negative
  /// eigenvalues as G + √E I, and its others are far closer together. It gives up after a share of the steps
  /// that the long way may take.
  void try_congruence(Metric& metric);
  /// Takes Lanczos steps until it has `enough`, or has taken `steps`. At a saddle it returns the way down.
  Vector measure_curvature(Index steps, const std::function<bool(const Conditions&)>& enough);

 private:
  Envelope& envelope_;
  Draw draw_;
  Effort effort_;
  std::uint64_t seed_;
  Conditions conditions_;
};

/// All three parts, as far as the envelope's watch allows. `steps` also go to refining a λmin that is
/// decided.
Conditions certify(Envelope& envelope, const Vector& x, Index samples, double tolerance,
                   std::optional<Index> steps, std::uint64_t seed);

}  // namespace cubimax
