#pragma once

#include "base/error.h"
#include "envelope/effort.h"
#include "problems/user_problem.h"

namespace cubimax {

/// f_i curves upwards in y, or not at all, on the way to its maximum.
class NotConcave : public Error {
 public:
  explicit NotConcave(Index row);
};

/// The inner problems of the rows that a user's problem has loaded, each with its own y, in float64. A vector
/// in y is a matrix with a column for each sample. They go in step, so that each call of the problem is a
/// batch.
class OwnYSolver {
 public:
  struct Cost {
    Index gradients = 0;
    Index products = 0;
    Index ascent_steps = 0;
  };

  explicit OwnYSolver(UserRows& rows) : rows_(rows) {}

  /// From each sample's start, by Newton's method or along the gradient, with backtracking.
  Matrix ascend(const Vector& x, const Effort& effort);
  /// (−H22)⁻¹ b, by conjugate gradients.
  Matrix solve(const Vector& x, const Matrix& y, Matrix b, const InnerLimit& limit);
  /// The ends of the spectra of −H22 over the samples, by Lanczos.
  InnerBounds bounds(const Vector& x, const Matrix& y);

  Vector values(const Vector& x, const Matrix& y, bool tentative = false);
  /// Each adds its part in x to `sum`, if that is given, and returns its part in y. An empty v is 0.
  Matrix gradient(const Vector& x, const Matrix& y, Vector* sum = nullptr);
  Matrix product(const Vector& x, const Matrix& y, const Vector& v, const Matrix& u, Vector* sum = nullptr);

  Cost take_cost() { return std::exchange(cost_, {}); }

 private:
  /// Moves each y along its step as far as f rises. Clears the `goals` of those that can't.
  void search(const Vector& x, Matrix steps, const Matrix& slopes, Matrix& y, Vector& values, Vector& goals);

  UserRows& rows_;
  Vector ignored_;
  Vector zero_;
  Cost cost_;
};

}  // namespace cubimax
