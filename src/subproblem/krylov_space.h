#pragma once

#include "linalg/lanczos.h"
#include "subproblem/cubic_model.h"

namespace cubimax {

/// An Operator as a single system for the iterations. It refuses a product that isn't finite.
class OperatorMap final : public LinearMap {
 public:
  OperatorMap(const Operator& op, Index size) : op_(op), size_(size) {}
  Space space() const override { return Space(size_); }
  void apply(const Stack& v, const Mask& active, Stack& out) override;

  std::vector<double> errors;  ///< Each product's standard error
  double rounding = 0;         ///< The largest of the products'
  Index unfinished = 0;
  Index weakly_bound = 0;

 private:
  const Operator& op_;
  Index size_;
};

/// The span of v, Gv, G²v and so on, in the orthonormal basis Q that Lanczos gives it.
class KrylovSpace {
 public:
  /// It has no dimension yet. Beyond `basis_bytes`, `vector_at` has to repeat every product.
  KrylovSpace(const Operator& op, const Vector& first, Index basis_bytes = std::numeric_limits<Index>::max());

  Index dimension() const { return lanczos_.steps(); }
  /// One product. Returns false instead if G maps the space into itself.
  bool extend();
  /// QᵀGQ.
  Tridiagonal& projection() { return lanczos_.projection(); }
  const OperatorMap& products() const { return map_; }

  Vector coordinates_of(const Vector& vector) const;
  Vector vector_at(const Vector& coordinates);
  /// The length of what G Q c has outside the space.
  double residual(const Vector& coordinates) {
    return projection().next() * std::abs(coordinates[dimension() - 1]);
  }

 private:
  OperatorMap map_;
  Stack first_;
  Lanczos lanczos_;
};

}  // namespace cubimax
