#include "subproblem/krylov_space.h"

#include "base/error.h"

namespace cubimax {

void OperatorMap::apply(const Stack& v, const Mask& /*active*/, Stack& out) {
  Product product = op_(v.wide);
  if (!std::isfinite(product.value.squaredNorm()))
    throw numerical_error("a Hessian-vector product is not finite");
  errors.push_back(product.error);
  rounding = std::max(rounding, product.rounding);
  unfinished = std::max(unfinished, product.unfinished);
  weakly_bound = product.weakly_bound;
  out.wide = std::move(product.value);
}

KrylovSpace::KrylovSpace(const Operator& op, const Vector& first, Index basis_bytes)
    : map_(op, first.size()), first_{.wide = first} {
  lanczos_.start(map_, first_, basis_bytes);
}

bool KrylovSpace::extend() {
  if (!lanczos_.active()[0]) return false;
  lanczos_.step();
  return true;
}

Vector KrylovSpace::coordinates_of(const Vector& vector) const {
  Vector coordinates(dimension());
  for (Index i = 0; i < dimension(); ++i) coordinates[i] = lanczos_.basis(i).wide.dot(vector);
  return coordinates;
}

Vector KrylovSpace::vector_at(const Vector& coordinates) {
  Vector sum = Vector::Zero(first_.wide.size());
  if (lanczos_.has_basis()) {
    for (Index i = 0; i < dimension(); ++i) sum += coordinates[i] * lanczos_.basis(i).wide;
    return sum;
  }
  const Index steps = dimension();
  for (lanczos_.restart(first_); dimension() < steps && lanczos_.active()[0]; lanczos_.step()) {
    sum += coordinates[dimension()] * lanczos_.newest().wide;
  }
  return sum;
}

}  // namespace cubimax
