#pragma once

#include "support/fixtures.h"

namespace cubimax {

struct RandomModel {
  Spectrum spectrum;
  Matrix hessian;
  Vector g;
  double eta = 1;

  double value(const Vector& s) const {
    return g.dot(s) + s.dot(hessian * s) / 2 + std::pow(s.norm(), 3) / (6 * eta);
  }

  /// Nesterov and Polyak's conditions, which only a global minimiser meets: (G + σI) s = −g and G + σI ⪰ 0.
  void expect_global_minimiser(const Vector& s, double tolerance) const {
    const double shift = s.norm() / (2 * eta);
    EXPECT_LT((hessian * s + shift * s + g).norm(), tolerance);
    EXPECT_GT(spectrum.values[0] + shift, -tolerance);
  }
};

/// By the seed: convex, indefinite, the hard case, nearly the hard case, and g = 0.
inline RandomModel random_model(unsigned seed, Index largest = 25) {
  Dice dice(seed);
  const Index n = dice.whole(2, largest);
  const unsigned kind = seed % 5;
  Vector values = dice.vector(n).array() + (kind == 0 ? 1.1 : 0);
  std::sort(values.begin(), values.end());
  if (kind > 0) values[0] = -1.3;
  Vector slopes = dice.vector(n) * std::array{1.0, 1.0, 0.02, 0.02, 0.0}[kind];
  if (kind >= 2) slopes[0] *= kind == 3 ? 1e-9 : 0;
  const Spectrum spectrum = dice.spectrum(values);
  return {spectrum, matrix_of(spectrum), spectrum.vectors * slopes, std::exp(dice.real())};
}

}  // namespace cubimax
