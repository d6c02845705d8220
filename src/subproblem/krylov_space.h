#pragma once

#include <vector>

#include "subproblem/cubic_model.h"

namespace cubimax {

/// The Lanczos process with full reorthogonalisation: an orthonormal basis Q, its image GQ, and QᵀGQ.
class KrylovSpace {
 public:
  explicit KrylovSpace(const Operator& op) : op_(op) {}

  Index dimension() const { return std::ssize(basis_); }

  /// Adds the part of `direction` that is new, at the cost of one product. Returns false if there is none.
  bool add(Vector direction);
  /// One Lanczos step: adds the image of the newest basis vector.
  bool extend() { return add(images_.back()); }

  /// The Ritz values, and the Ritz vectors' coordinates.
  Spectrum spectrum() const { return symmetric_spectrum(projected_); }
  Vector coordinates_of(const Vector& vector) const;
  Vector vector_at(const Vector& coordinates) const;
  /// The part of G Q c that lies outside the space.
  double residual(const Vector& coordinates) const;
  /// The standard error of cᵀQᵀGQc/‖c‖², as far as those of the basis vectors tell it.
  double error(const Vector& coordinates) const;

 private:
  const Operator& op_;
  std::vector<Vector> basis_;
  std::vector<Vector> images_;
  std::vector<double> errors_;
  Matrix projected_;
};

}  // namespace cubimax
