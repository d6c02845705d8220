#include "linalg/tridiagonal.h"

#include <cmath>
#include <limits>

namespace cubimax {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

/// The last point from `low` to `high` at which a test holds that fails from there on.
template <class Holds>
double last_holding(double low, double high, Holds holds) {
  for (int i = 0; i < 64; ++i) {
    const double middle = (low + high) / 2;
    (holds(middle) ? low : high) = middle;
  }
  return low;
}

}  // namespace

Tridiagonal::Tridiagonal() {
  constexpr std::size_t kRowsWithoutAllocating = 16;
  rows_.reserve(kRowsWithoutAllocating);
  pivots_.reserve(kRowsWithoutAllocating);
  vector_.reserve(kRowsWithoutAllocating);
}

Matrix Tridiagonal::dense() const {
  Matrix matrix = Matrix::Zero(rows(), rows());
  for (Index i = 0; i < rows(); ++i) {
    matrix(i, i) = rows_[i].diagonal;
    if (i > 0) matrix(i, i - 1) = matrix(i - 1, i) = rows_[i - 1].next;
  }
  return matrix;
}

double Tridiagonal::norm() const {
  double largest = 0;
  for (Index i = 0; i < rows(); ++i) {
    largest =
        std::max(largest, std::abs(rows_[i].diagonal) + rows_[i].next + (i > 0 ? rows_[i - 1].next : 0));
  }
  return largest;
}

template <class Visit>
bool Tridiagonal::factor(double sign, double t, Visit visit) const {
  double carried = 0;
  for (Index i = 0; i < rows(); ++i) {
    const double pivot = sign * rows_[i].diagonal - t - carried;
    if (!(pivot > 0)) return false;
    visit(i, pivot);
    carried = rows_[i].next * rows_[i].next / pivot;
  }
  return true;
}

double Tridiagonal::end(double sign) const {
  // What isn't finite in any row reaches the last.
  if (rows() == 1 || !std::isfinite(rows_.back().diagonal)) return rows_.back().diagonal;
  const auto is_below = [&](double t) { return factor(sign, t, [](Index /*i*/, double /*pivot*/) {}); };
  return sign * last_holding(-norm(), norm(), is_below);
}

const std::vector<double>& Tridiagonal::least_vector(double least) {
  vector_.assign(rows_.size(), 0);
  vector_[0] = 1;
  pivots_.resize(rows_.size());
  // Inverse iteration, with a shift just so far below that T minus it is positive definite.
  const double shift = least - 8 * kEpsilon * norm();
  if (rows() == 1 || !factor(1, shift, [&](Index i, double pivot) { pivots_[i] = pivot; })) return vector_;
  for (int pass = 0; pass < 3; ++pass) {
    for (Index i = 1; i < rows(); ++i) vector_[i] -= rows_[i - 1].next / pivots_[i - 1] * vector_[i - 1];
    vector_.back() /= pivots_.back();
    for (Index i = rows() - 1; i-- > 0;)
      vector_[i] = (vector_[i] - rows_[i].next * vector_[i + 1]) / pivots_[i];
    Vector::Map(vector_.data(), rows()).stableNormalize();
  }
  return vector_;
}

bool Tridiagonal::excludes(double t, double part) const {
  double log_p = 0;
  return factor(1, t, [&](Index i, double pivot) { log_p += std::log(pivot / rows_[i].next); }) &&
         log_p > -std::log(part);
}

double Tridiagonal::lower_bound(double part) const {
  const double top = least();
  if (next() == 0) return top;
  double distance = norm();
  while (std::isfinite(distance) && !excludes(top - distance, part)) distance *= 16;
  return last_holding(top - distance, top, [&](double t) { return excludes(t, part); });
}

}  // namespace cubimax
