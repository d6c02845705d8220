#include "subproblem/conjugate_gradients.h"

#include <cmath>
#include <utility>

#include "base/error.h"

namespace cubimax {
namespace {

/// The cubic model at s + t p, less its quadratic part at s.
struct Leg {
  double slope;      ///< Of the quadratic part, downhill
  double curvature;  ///< pᵀGp
  double ss, sp, pp;
  double eta;

  double length(double t) const { return std::sqrt(ss + t * (2 * sp + t * pp)); }
  double quadratic(double t) const { return t * (t * curvature / 2 - slope); }
  double model(double t) const { return quadratic(t) + std::pow(length(t), 3) / (6 * eta); }
  double derivative(double t) const { return t * curvature - slope + length(t) * (sp + t * pp) / (2 * eta); }

  /// With sᵀp ≥ 0, it lies no further than it would from s = 0.
  double minimiser() const {
    double low = 0;
    double high = cubic_line_length(slope / std::sqrt(pp), curvature / pp, eta) / std::sqrt(pp);
    for (int i = 0; i < 60; ++i) {
      const double middle = (low + high) / 2;
      (derivative(middle) < 0 ? low : high) = middle;
    }
    return low;
  }
};

}  // namespace

CubicStep conjugate_gradient_step(const Vector& g, const Operator& op, double eta, const InnerLimit& limit,
                                  const Vector* escape) {
  CubicStep best{.s = Vector::Zero(g.size())};
  Vector s = best.s;
  Vector residual = -g;
  Vector p = escape != nullptr ? Vector(std::copysign(1.0, residual.dot(*escape)) * *escape) : residual;
  // At s: the model's quadratic part, and sᵀGs with its error. The legs are conjugate, so their forms add up.
  double quadratic = 0;
  double form = 0;
  double error = 0;
  double squares = residual.squaredNorm();
  const double goal = limit.tolerance * limit.tolerance * squares;
  for (Index k = 0; k < limit.steps && !p.isZero(0); ++k) {
    const Product product = op(p);
    const Leg leg{std::max(0.0, residual.dot(p)),
                  p.dot(product.value),
                  s.squaredNorm(),
                  s.dot(p),
                  p.squaredNorm(),
                  eta};
    if (!std::isfinite(leg.curvature)) throw numerical_error("a Hessian-vector product is not finite");
    const double t = leg.minimiser();
    const double decrease = -quadratic - leg.model(t);
    if (!(decrease > best.decrease && t > 0)) break;
    const double squared_length = std::pow(leg.length(t), 2);
    best.s = s + t * p;
    best.decrease = decrease;
    best.curvature = (form + t * t * leg.curvature) / squared_length;
    best.curvature_error = (error + t * t * product.error) / squared_length;
    if (escape != nullptr || leg.curvature <= 0) break;

    const double whole = leg.slope / leg.curvature;
    s += whole * p;
    residual -= whole * product.value;
    quadratic += leg.quadratic(whole);
    form += whole * whole * leg.curvature;
    error += whole * whole * product.error;
    const double before = std::exchange(squares, residual.squaredNorm());
    if (squares <= goal) break;
    p = residual + squares / before * p;
  }
  return best;
}

}  // namespace cubimax
