#pragma once

#include "support/joint_problem.h"

namespace cubimax {

/// f_i = c_i (pᵀHp/2 + bᵀp) for p = (x, y), with c_i = 1 + i · `growth` and a random H, concave in y.
class QuadraticProblem : public JointProblem {
 public:
  QuadraticProblem(unsigned seed, Index nx, Index ny, double growth = 0, bool own_y = false)
      : JointProblem(nx, ny, own_y), slope_(growth) {
    Dice dice(seed);
    const Matrix raw = dice.vector((nx + ny) * (nx + ny)).reshaped(nx + ny, nx + ny);
    hessian = (raw + raw.transpose()) / 2;
    hessian.bottomRightCorner(ny, ny) = -matrix_of(dice.spectrum(Vector::LinSpaced(ny, 1, 9)));
    linear = dice.vector(nx + ny);
  }

  double value(const Vector& p, Index row) const override {
    return weight({&row, 1}) * p.dot(hessian * p / 2 + linear);
  }
  Vector slope(const Vector& p, Index row) const override {
    return weight({&row, 1}) * (hessian * p + linear);
  }
  Vector bend(const Vector& /*p*/, Index row, const Vector& direction) const override {
    return weight({&row, 1}) * hessian * direction;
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

  double slope_;
};

struct QuadraticSetup : ProblemSetup<QuadraticProblem> {
  static constexpr Index kRows = 40;
  static constexpr Draw kAll{Purpose::gradient_batch, 1, kRows};

  QuadraticSetup(unsigned seed, Index nx, Index ny, double growth = 0)
      : ProblemSetup({seed, nx, ny, growth}, kRows), x(Dice(seed + 99).vector(nx)) {}

  Vector x;
};

}  // namespace cubimax
