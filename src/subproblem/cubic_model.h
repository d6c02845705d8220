#pragma once

#include <functional>

#include "base/linear_algebra.h"
#include "envelope/envelope.h"

// The model of one step is m(s) = gᵀs + ½ sᵀGs + ‖s‖³/(6η).

namespace cubimax {

/// v ↦ Gv, for a symmetric G.
using Operator = std::function<Product(const Vector&)>;

struct CubicStep {
  Vector s;
  double decrease = 0;   ///< −m(s)
  double curvature = 0;  ///< sᵀGs/‖s‖²
  double curvature_error = 0;
  bool solved = true;  ///< Else the solver's cap has ended it, and a better step may be far longer.
};

/// Negative curvature within its sampling error is mostly noise. This reflects the negative eigenvalues,
/// unless the lowest lies well beyond the standard error that `error_along` gives for its eigenvector.
Spectrum trusted(Spectrum spectrum, const std::function<double(const Vector&)>& error_along);

/// The model's global minimiser, given G's eigendecomposition. It covers the hard case, in which g has no
/// part along the most negative curvature.
CubicStep minimize_cubic_model(const Vector& g, const Spectrum& spectrum, double eta);

/// The length of the model's minimiser along a unit direction, down which it falls with `slope` ≥ 0.
double cubic_line_length(double slope, double curvature, double eta);

}  // namespace cubimax
