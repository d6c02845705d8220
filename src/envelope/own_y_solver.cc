#include "envelope/own_y_solver.h"

#include <cmath>
#include <limits>

namespace cubimax {
namespace {

constexpr double kRetired = std::numeric_limits<double>::infinity();
constexpr double kPrecision = 8 * std::numeric_limits<double>::epsilon();

}  // namespace

NotConcave::NotConcave(Index row)
    : Error(input_error("the sample in row {} (from 0): f is not strongly concave in y there, so it has no "
                        "maximum to find. Give y a stronger penalty.",
                        row)) {}

Vector OwnYSolver::values(const Vector& x, const Matrix& y, bool tentative) {
  Vector out(y.cols());
  rows_.values(x, span_of(y), span_of(out), tentative);
  return out;
}

Matrix OwnYSolver::gradient(const Vector& x, const Matrix& y, Vector* sum) {
  Matrix out = Matrix::Zero(y.rows(), y.cols());
  rows_.add_gradient(x, span_of(y), span_of(sum != nullptr ? *sum : ignored_.setZero(x.size())),
                     span_of(out));
  cost_.gradients += y.cols();
  return out;
}

Matrix OwnYSolver::product(const Vector& x, const Matrix& y, const Vector& v, const Matrix& u, Vector* sum) {
  if (zero_.size() == 0) zero_.setZero(x.size());
  Matrix out = Matrix::Zero(y.rows(), y.cols());
  rows_.add_product(x, span_of(y), span_of(v.size() > 0 ? v : zero_), span_of(u),
                    span_of(sum != nullptr ? *sum : ignored_.setZero(x.size())), span_of(out));
  cost_.products += y.cols();
  return out;
}

Matrix OwnYSolver::solve(const Vector& x, const Matrix& y, Matrix b, const InnerLimit& limit) {
  Matrix solution = Matrix::Zero(y.rows(), y.cols());
  Matrix directions = b;
  Vector squares = b.colwise().squaredNorm();
  const Vector goals = std::pow(std::max(limit.tolerance, kPrecision), 2) * squares;
  for (Index k = 0; k < std::min(limit.steps, 4 * y.rows() + 10) && (squares.array() > goals.array()).any();
       ++k) {
    const Matrix images = -product(x, y, {}, directions);
    for (Index i = 0; i < y.cols(); ++i) {
      if (squares[i] <= goals[i]) continue;
      const double curvature = directions.col(i).dot(images.col(i));
      if (curvature <= 0) throw NotConcave(rows_.samples()[i].row);
      solution.col(i) += squares[i] / curvature * directions.col(i);
      b.col(i) -= squares[i] / curvature * images.col(i);
      const double before = std::exchange(squares[i], b.col(i).squaredNorm());
      directions.col(i) = b.col(i) + squares[i] / before * directions.col(i);
    }
  }
  return solution;
}

void OwnYSolver::search(const Vector& x, Matrix steps, const Matrix& slopes, Matrix& y, Vector& values_now,
                        Vector& goals) {
  constexpr int kMostHalvings = 60;
  for (int k = 0; k < kMostHalvings && !steps.isZero(0); ++k) {
    const Vector tried = values(x, y + steps, true);
    for (Index i = 0; i < y.cols(); ++i) {
      if (steps.col(i).isZero(0)) continue;
      const double wanted =
          0.1 * slopes.col(i).dot(steps.col(i)) - kPrecision * (1 + std::abs(values_now[i]));
      const bool rises = std::isfinite(tried[i]) && tried[i] - values_now[i] >= wanted;
      if (steps.col(i).norm() <= kPrecision * y.col(i).norm() || k + 1 == kMostHalvings) goals[i] = kRetired;
      if (rises) {
        y.col(i) += steps.col(i);
        values_now[i] = tried[i];
      }
      steps.col(i) *= rises || goals[i] == kRetired ? 0 : 0.5;
    }
  }
}

Matrix OwnYSolver::ascend(const Vector& x, const Effort& effort) {
  Matrix y = rows_.start_y().reshaped(rows_.dimensions().y, std::ssize(rows_.samples()));
  Vector values_now = values(x, y);
  Vector goals;
  for (Index k = 0; k < effort.ascent.steps; ++k) {
    Matrix slopes = gradient(x, y);
    // Each ascent starts afresh, so no earlier one has made its first residual small.
    if (k == 0)
      goals =
          std::clamp(effort.ascent.tolerance * effort.ascent.tolerance, 1e-12, 1.0) * slopes.colwise().norm();
    Index active = 0;
    for (Index i = 0; i < y.cols(); ++i) {
      if (slopes.col(i).norm() > goals[i]) {
        ++active;
      } else {
        slopes.col(i).setZero();
      }
    }
    if (active == 0) break;
    cost_.ascent_steps += active;
    // One step of conjugate gradients is the best one along the gradient.
    const InnerLimit limit =
        effort.ascent_kind == AscentKind::gradient ? InnerLimit{1, 0} : InnerLimit{effort.solve.steps, 1e-6};
    search(x, effort.ascent_rate ? Matrix(*effort.ascent_rate * slopes) : solve(x, y, slopes, limit), slopes,
           y, values_now, goals);
  }
  return y;
}

InnerBounds OwnYSolver::bounds(const Vector& x, const Matrix& y) {
  std::vector<Tridiagonal> projections(y.cols());
  Matrix current = random_vector(y.rows(), {0, Purpose::concavity_probe}).normalized().replicate(1, y.cols());
  Matrix previous = Matrix::Zero(y.rows(), y.cols());
  InnerBounds all{kRetired, -kRetired};
  for (Index k = 0; k < std::min(y.rows(), Tridiagonal::kMostRows) && !current.isZero(0); ++k) {
    const Matrix images = -product(x, y, {}, current);
    for (Index i = 0; i < y.cols(); ++i) {
      if (current.col(i).isZero(0)) continue;
      const double diagonal = current.col(i).dot(images.col(i));
      const Vector next = images.col(i) - diagonal * current.col(i) - previous.col(i);
      const Tridiagonal::Ends ends = projections[i].extend(diagonal, next.norm());
      // A flat direction must not pass as concave by its rounding error.
      const double least = std::abs(ends.least) <= 16 * kPrecision * ends.greatest ? 0 : ends.least;
      all = {std::min(all.least, least), std::max(all.greatest, ends.greatest)};
      previous.col(i) = next.norm() * current.col(i);
      current.col(i) = next.norm() > 1e-8 * images.col(i).norm() ? next.normalized() : Vector::Zero(y.rows());
    }
  }
  return all;
}

}  // namespace cubimax
