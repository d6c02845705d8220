#pragma once

#include "support/fixtures.h"

namespace cubimax {

/// f_i = c_i (pᵀHp/2 + bᵀp) for p = (x, y), with c_i = 1 + i · `slope` and a random H, concave in y.
class QuadraticProblem final : public SharedProblem {
 public:
  QuadraticProblem(unsigned seed, Index nx, Index ny, double slope = 0) : nx_(nx), ny_(ny), slope_(slope) {
    Dice dice(seed);
    const Matrix raw = dice.vector((nx + ny) * (nx + ny)).reshaped(nx + ny, nx + ny);
    hessian = (raw + raw.transpose()) / 2;
    hessian.bottomRightCorner(ny, ny) = -matrix_of(dice.spectrum(Vector::LinSpaced(ny, 1, 9)));
    linear = dice.vector(nx + ny);
  }

  Index x_size() const override { return nx_; }
  Index y_size() const override { return ny_; }
  double value(const Vector& x, const Vector& y, Rows rows) const override {
    return weight(rows) * point(x, y).dot(hessian * point(x, y) / 2 + linear);
  }
  double add_gradient(const Vector& x, const Vector& y, Rows rows, Vector& sum) const override {
    sum += weight(rows) * gradient(x, y);
    return value(x, y, rows);
  }
  void add_hessian_product(const Vector& /*x*/, const Vector& /*y*/, Rows rows, const Vector& direction,
                           Vector& sum) const override {
    sum += weight(rows) * hessian * direction;
  }

  double weight(Rows rows) const {
    return static_cast<double>(rows.size()) + slope_ * std::accumulate(rows.begin(), rows.end(), 0.0);
  }
  Vector gradient(const Vector& x, const Vector& y) const { return hessian * point(x, y) + linear; }
  Matrix h11() const { return hessian.topLeftCorner(nx_, nx_); }
  Matrix h12() const { return hessian.topRightCorner(nx_, ny_); }
  Matrix h22_inverse() const {
    Spectrum spectrum = symmetric_spectrum(hessian.bottomRightCorner(ny_, ny_));
    spectrum.values = spectrum.values.cwiseInverse();
    return matrix_of(spectrum);
  }
  Matrix schur() const { return h11() - h12() * h22_inverse() * h12().transpose(); }
  Vector maximiser(const Vector& x) const {
    return -h22_inverse() * gradient(x, Vector::Zero(ny_)).tail(ny_);
  }

  Matrix hessian;
  Vector linear;

 private:
  Vector point(const Vector& x, const Vector& y) const { return (Vector(nx_ + ny_) << x, y).finished(); }

  Index nx_;
  Index ny_;
  double slope_;
};

struct QuadraticSetup {
  static constexpr Index kRows = 40;
  static constexpr Draw kAll{Purpose::gradient_batch, 1, kRows};

  QuadraticSetup(unsigned seed, Index nx, Index ny, double slope = 0)
      : problem(seed, nx, ny, slope),
        envelope(alone, sampler_for(alone, kRows), 0, problem, Vector::Zero(ny)),
        x(Dice(seed + 99).vector(nx)) {}

  Communicator alone = Communicator::self();
  QuadraticProblem problem;
  SharedEnvelope envelope;
  Vector x;
};

}  // namespace cubimax
