#include "problems/synthetic.h"

#include <cmath>

namespace cubimax {
namespace {

constexpr double kConcavity1 = 1.0 / 20;
constexpr double kConcavity2 = 5;

struct Derivatives {
  double value;
  double first;
  double second;
};

/// The paper's w, with ε = 0.01 and L = 5. It is even: a cap, a straight slope, then a well.
Derivatives w(double x) {
  constexpr double kRoot = 0.1;  // √ε
  constexpr double kLength = 5;
  constexpr double kCube = kRoot * kRoot * kRoot;
  const double t = std::abs(x);
  const double sign = x < 0 ? -1 : 1;
  if (t <= kRoot) return {t * t * (t / 3 - kRoot), sign * t * (t - 2 * kRoot), 2 * (t - kRoot)};
  if (t <= kLength * kRoot) return {kCube / 3 - kRoot * kRoot * t, -sign * kRoot * kRoot, 0};
  const double d = t - (kLength + 1) * kRoot;
  return {d * d * (kRoot + d / 3) - (3 * kLength + 1) * kCube / 3, sign * d * (2 * kRoot + d),
          2 * (kRoot + d)};
}

/// f_i is linear in (1, A_i, B_i), so a sum over rows needs only their totals.
struct Totals {
  double count = 0;
  double a = 0;
  double b = 0;
};

Totals totals(const Shard& shard, Rows rows) {
  Totals sum{.count = static_cast<double>(rows.size())};
  for (const Index row : rows) {
    double values[2] = {};
    shard.copy_row(row, values);
    sum.a += values[0];
    sum.b += values[1];
  }
  return sum;
}

double value_of(const Totals& sum, const Vector& x, const Vector& y) {
  const double own = w(x[2]).value - (kConcavity1 * y[0] * y[0] + kConcavity2 * y[1] * y[1]) / 2;
  return sum.count * own + sum.a * x[0] * y[0] + sum.b * x[1] * y[1];
}

}  // namespace

double SyntheticProblem::value(const Vector& x, const Vector& y, Rows rows) const {
  return value_of(totals(shard_, rows), x, y);
}

double SyntheticProblem::add_gradient(const Vector& x, const Vector& y, Rows rows, Vector& sum) const {
  const auto [count, a, b] = totals(shard_, rows);
  sum[0] += a * y[0];
  sum[1] += b * y[1];
  sum[2] += count * w(x[2]).first;
  sum[3] += a * x[0] - count * kConcavity1 * y[0];
  sum[4] += b * x[1] - count * kConcavity2 * y[1];
  return value_of({count, a, b}, x, y);
}

void SyntheticProblem::add_hessian_product(const Vector& x, const Vector& /*y*/, Rows rows,
                                           const Vector& direction, Vector& sum) const {
  const auto [count, a, b] = totals(shard_, rows);
  sum[0] += a * direction[3];
  sum[1] += b * direction[4];
  sum[2] += count * w(x[2]).second * direction[2];
  sum[3] += a * direction[0] - count * kConcavity1 * direction[3];
  sum[4] += b * direction[1] - count * kConcavity2 * direction[4];
}

}  // namespace cubimax
