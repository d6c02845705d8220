#include "subproblem/krylov_space.h"

#include "base/error.h"

namespace cubimax {
namespace {

Vector combination(const std::vector<Vector>& vectors, const Vector& weights) {
  Vector sum = weights[0] * vectors[0];
  for (Index i = 1; i < weights.size(); ++i) sum += weights[i] * vectors[i];
  return sum;
}

}  // namespace

bool KrylovSpace::add(Vector direction) {
  const double length = direction.norm();
  for (int pass = 0; pass < 2; ++pass) {
    for (const Vector& q : basis_) direction -= q.dot(direction) * q;
  }
  if (!(direction.norm() > 1e-12 * length)) return false;
  basis_.push_back(direction.normalized());

  Product product = op_(basis_.back());
  const Vector column = coordinates_of(product.value);
  if (!column.allFinite()) throw numerical_error("a Hessian-vector product is not finite");
  const Index last = dimension() - 1;
  projected_.conservativeResize(last + 1, last + 1);
  projected_.col(last) = column;
  for (Index i = 0; i < last; ++i) projected_(last, i) = basis_.back().dot(images_[i]);
  images_.push_back(std::move(product.value));
  errors_.push_back(product.error);
  return true;
}

Vector KrylovSpace::coordinates_of(const Vector& vector) const {
  Vector coordinates(dimension());
  for (Index i = 0; i < dimension(); ++i) coordinates[i] = basis_[i].dot(vector);
  return coordinates;
}

Vector KrylovSpace::vector_at(const Vector& coordinates) const { return combination(basis_, coordinates); }

double KrylovSpace::residual(const Vector& coordinates) const {
  return (combination(images_, coordinates) - vector_at(projected_ * coordinates)).norm();
}

double KrylovSpace::error(const Vector& coordinates) const {
  double error = 0;
  for (Index i = 0; i < dimension(); ++i) {
    if (coordinates[i] != 0) {
      error += errors_[i] * coordinates[i] * coordinates[i] / coordinates.squaredNorm();
    }
  }
  return error;
}

}  // namespace cubimax
