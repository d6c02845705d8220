#pragma once

#include <vector>

#include "base/linear_algebra.h"

namespace cubimax {

/// The symmetric tridiagonal matrix T that Lanczos builds for a matrix A, a row at a time. Its eigenvalues
/// are the *Ritz values*. Everything here costs time in proportion to the rows.
class Tridiagonal {
 public:
  Tridiagonal();

  Index rows() const { return std::ssize(rows_); }
  void clear() { rows_.clear(); }
  /// `next` is the entry beside the diagonal in the row after this one.
  void extend(double diagonal, double next) { rows_.push_back({diagonal, next}); }
  double next() const { return rows_.back().next; }
  Matrix dense() const;

  /// A bound on the size of every Ritz value.
  double norm() const;
  double least() const { return end(1); }
  double greatest() const { return end(-1); }
  /// The unit eigenvector of the `least` Ritz value. Its last entry times `next` is that value's residual.
  const std::vector<double>& least_vector(double least);

  /// Whether A has no eigenvalue up to `t`, unless the start has less than `part` of its eigenvector.
  ///
  /// The newest Lanczos vector is p(A) times the start, where p is T's characteristic polynomial over the
  /// product of the `next`s. As it has length 1, an eigenvector that makes up the part γ of the start has an
  /// eigenvalue with |γ p(λ)| ≤ 1. Below the Ritz values |p| only grows, so |p(t)| > 1/part excludes all λ ≤
  /// t.
  bool excludes(double t, double part) const;
  /// The largest t that it excludes.
  double lower_bound(double part) const;

 private:
  struct Row {
    double diagonal;
    double next;
  };

  /// Calls `visit(i, pivot)` along the LDLᵀ factors of sign · T − t I, and returns whether all are positive.
  template <class Visit>
  bool factor(double sign, double t, Visit visit) const;
  double end(double sign) const;

  std::vector<Row> rows_;
  std::vector<double> pivots_;
  std::vector<double> vector_;
};

}  // namespace cubimax
