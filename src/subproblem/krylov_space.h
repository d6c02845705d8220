#pragma once

#include <vector>

#include "subproblem/cubic_model.h"

namespace cubimax {

/// The Lanczos process with full reorthogonalisation: an orthonormal basis Q, QᵀGQ, and the few columns of
/// GQ that reach outside the space.
class KrylovSpace {
 public:
  explicit KrylovSpace(const Operator& op) : op_(op) {}

  Index dimension() const { return std::ssize(basis_); }

  /// Adds the part of `direction` that is new, at the cost of one product. Returns false if there is none.
  bool add(const Vector& direction) { return add_new_part(direction, direction.norm()); }
  /// One Lanczos step: adds the image of the newest basis vector.
  bool extend();

  /// The Ritz values, and the Ritz vectors' coordinates.
  Spectrum spectrum() const { return symmetric_spectrum(projected_); }
  Vector coordinates_of(const Vector& vector) const;
  Vector vector_at(const Vector& coordinates) const;
  /// The part of G Q c that lies outside the space.
  double residual(const Vector& coordinates) const;
  /// The standard error of cᵀQᵀGQc/‖c‖², as far as those of the basis vectors tell it.
  double error(const Vector& coordinates) const;

 private:
  /// What one basis vector's image has outside the space.
  struct Remainder {
    Index column;
    Vector vector;
  };

  bool add_new_part(Vector direction, double length);

  const Operator& op_;
  std::vector<Vector> basis_;
  std::vector<Remainder> remainders_;
  double newest_length_ = 0;  ///< Of the newest image
  std::vector<double> errors_;
  Matrix projected_;
};

}  // namespace cubimax
