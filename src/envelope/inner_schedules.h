#pragma once

#include "envelope/effort.h"

// The coefficients of the inner iterations, which both kinds of y share. `measured` stands in for μ and L1
// where the effort doesn't give them.

namespace cubimax {

/// A first-order ascent: velocity = momentum · velocity + rate(k) ∇2 f, y += momentum · velocity + rate(k) ∇2
/// f. This is Nesterov's method, written in its look-ahead point; without momentum it is gradient ascent.
class AscentSchedule {
 public:
  AscentSchedule(AscentKind kind, const Effort& effort, const InnerBounds& measured);

  double momentum() const { return momentum_; }
  /// Algorithm 5's 2/(μ(k + 1)) is capped, as its first steps would multiply the error by up to 2κ.
  double rate(Index k) const;
  /// Algorithm 5 returns the mean of its iterates, weighted by their number. This is the share of the result
  /// of step k in the running mean.
  static double averaging_share(Index k) { return 2 / static_cast<double>(k + 2); }

 private:
  double rate_;
  double momentum_ = 0;
  double decay_ = 0;
};

/// An iteration for A u = b without inner products: d = alpha r + beta d, u += d, r −= A d.
class InverseSchedule {
 public:
  struct Coefficients {
    double alpha;
    double beta;
  };

  InverseSchedule() = default;
  InverseSchedule(const Effort& effort, const InnerBounds& measured);
  Coefficients next();

 private:
  double rate_ = 0;    ///< One over the centre of the spectrum
  double spread_ = 0;  ///< Its half-width over its centre. With 0, Chebyshev's iteration is gradient ascent.
  double rho_ = -1;
};

}  // namespace cubimax
