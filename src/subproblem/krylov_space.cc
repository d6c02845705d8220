#include "subproblem/krylov_space.h"

#include "base/error.h"

namespace cubimax {

bool KrylovSpace::add_new_part(Vector direction, double length) {
  for (int pass = 0; pass < 2 && !basis_.empty(); ++pass) {
    const double before = direction.norm();
    for (const Vector& q : basis_) direction -= q.dot(direction) * q;
    if (direction.norm() > 0.7 * before) break;
  }
  if (!(direction.norm() > 1e-12 * length)) return false;
  direction.normalize();
  const Vector& newest = basis_.emplace_back(std::move(direction));

  Product product = op_(newest);
  const Index last = dimension() - 1;
  projected_.conservativeResize(last + 1, last + 1);
  projected_.row(last).setZero();
  for (auto& [column, vector] : remainders_) {
    projected_(last, column) = newest.dot(vector);
    vector -= projected_(last, column) * newest;
  }
  newest_length_ = product.value.norm();
  for (Index i = last; i >= 0; --i) {
    projected_(i, last) = basis_[i].dot(product.value);
    product.value -= projected_(i, last) * basis_[i];
  }
  if (!projected_.col(last).allFinite()) throw numerical_error("a Hessian-vector product is not finite");
  remainders_.push_back({last, std::move(product.value)});
  errors_.push_back(product.error);
  return true;
}

bool KrylovSpace::extend() {
  if (!add_new_part(remainders_.back().vector, newest_length_)) return false;
  remainders_.erase(remainders_.end() - 2);  // It has become the newest basis vector.
  return true;
}

Vector KrylovSpace::coordinates_of(const Vector& vector) const {
  Vector coordinates(dimension());
  for (Index i = 0; i < dimension(); ++i) coordinates[i] = basis_[i].dot(vector);
  return coordinates;
}

Vector KrylovSpace::vector_at(const Vector& coordinates) const {
  Vector sum = coordinates[0] * basis_[0];
  for (Index i = 1; i < dimension(); ++i) sum += coordinates[i] * basis_[i];
  return sum;
}

double KrylovSpace::residual(const Vector& coordinates) const {
  Vector sum = Vector::Zero(basis_[0].size());
  for (const auto& [column, vector] : remainders_) sum += coordinates[column] * vector;
  return sum.norm();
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
