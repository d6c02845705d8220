#include "methods/hessian_metric.h"

#include <Eigen/Cholesky>

namespace cubimax {
namespace {

/// Each round halves the logarithm of the variables' spread in scale, so these tame a factor of 1e8.
constexpr Index kRounds = 5;
constexpr Index kProbesPerRound = 2;
constexpr double kDiagonalCost = kRounds * kProbesPerRound;
/// The rows of the first factor, for each variable. Its eigenvalues then err by a factor of about 2.
constexpr Index kRowsPerVariable = 8;
constexpr Index kLeastFactorRows = 256;
/// The least shift of a matrix with a diagonal of ones, which bounds the rounding error of products in the
/// metric.
constexpr double kLeastShift = 1e-9;

}  // namespace

HessianMetric::HessianMetric(Index size, Index rows, double floor, std::uint64_t seed)
    : size_(size),
      rows_(rows),
      floor_(floor),
      seed_(seed),
      factor_rows_(std::max(kLeastFactorRows, kRowsPerVariable * size)) {}

double HessianMetric::factor_cost() const {
  return static_cast<double>(size_) * static_cast<double>(std::min(factor_rows_, rows_)) /
         static_cast<double>(rows_);
}

double HessianMetric::renewal_cost() const {
  return size_ <= kLargestFactor ? factor_cost() : 10 * kDiagonalCost;
}

Index HessianMetric::affordable_products() const {
  if (size_ > kLargestFactor) return std::numeric_limits<Index>::max();
  return static_cast<Index>(std::max(kDiagonalCost, renewal_cost() - spent_));
}

bool HessianMetric::measure(const Probe& probe) {
  const bool first = scales_.size() == 0;
  if (!first && spent_ < renewal_cost()) return false;
  // Where Φ is flat, a step of length 1 must still not promise more than all of Φ.
  const Vector least = (probe.gradient.array().square() / probe.phi_scale + floor_).matrix();
  const bool worth_a_factor =
      size_ <= kLargestFactor && factor_cost() <= std::max(2 * spent_, 2 * kDiagonalCost);
  worth_a_factor ? factor(probe, least) : equilibrate(probe, least);
  spent_ = 0;
  return first;
}

void HessianMetric::equilibrate(const Probe& probe, const Vector& least) {
  if (scales_.size() == 0) scales_.setOnes(size_);
  for (Index round = 0; round < kRounds; ++round) {
    // A row's product with a vector of random signs has the row's squared length as its mean
    // square.
    Vector squares = Vector::Zero(size_);
    for (Index k = 0; k < kProbesPerRound; ++k) {
      const RandomStream stream{seed_, Purpose::metric_basis,
                                (probe.iteration * kRounds + round) * kProbesPerRound + k};
      const Vector signs =
          random_vector(size_, stream).unaryExpr([](double u) { return std::copysign(1.0, u); });
      squares += scales_.cwiseProduct(probe.product(scales_.cwiseProduct(signs), rows_)).cwiseAbs2() /
                 kProbesPerRound;
    }
    // So few probes can find a row short by chance, so no scale grows much in the last round.
    const double shortest = round + 1 < kRounds ? 0 : 0.25;
    scales_.array() /=
        (squares.array().sqrt().max(shortest) + least.array() * scales_.array().square()).sqrt();
  }
}

void HessianMetric::factor(const Probe& probe, const Vector& least) {
  Matrix matrix(size_, size_);
  for (Index k = 0; k < size_; ++k)
    matrix.col(k) = probe.product(Vector::Unit(size_, k), std::min(factor_rows_, rows_));
  // If Lanczos soon needs another, these rows were too few.
  factor_rows_ = std::min(2 * factor_rows_, rows_);
  matrix.diagonal() += least;
  scales_ = matrix.diagonal().cwiseAbs().cwiseMax(least).cwiseSqrt().cwiseInverse();
  matrix = scales_.asDiagonal() * matrix * scales_.asDiagonal();

  Eigen::LLT<Matrix> cholesky;
  const auto succeeds = [&](double shift) {
    return cholesky.compute(matrix + shift * Matrix::Identity(size_, size_)).info() == Eigen::Success;
  };
  if (!succeeds(kLeastShift)) {
    // A shift that only just suffices would stretch the direction of negative curvature without bound.
    double shift = 1e3 * kLeastShift;
    while (!succeeds(shift)) shift *= 8;
    succeeds(2 * shift);
  }
  factor_ = cholesky.matrixLLT().reshaped();
}

std::unique_ptr<Metric> HessianMetric::fitting(double shift) const {
  if (!has_factor()) return nullptr;
  const Matrix lower = Matrix::Map(factor_.data(), size_, size_).triangularView<Eigen::Lower>();
  Matrix matrix = (shift * scales_.cwiseAbs2()).asDiagonal();
  matrix.selfadjointView<Eigen::Lower>().rankUpdate(lower);
  const Eigen::LLT<Matrix> cholesky(matrix);
  if (cholesky.info() != Eigen::Success) return nullptr;
  auto shifted = std::make_unique<HessianMetric>(*this);
  shifted->factor_ = cholesky.matrixLLT().reshaped();
  return shifted;
}

void HessianMetric::apply(const Vector& v, Vector& out) {
  out = v;
  if (has_factor())
    Matrix::Map(factor_.data(), size_, size_).triangularView<Eigen::Lower>().transpose().solveInPlace(out);
  if (scales_.size() > 0) out.array() *= scales_.array();
}

void HessianMetric::apply_transposed(const Vector& v, Vector& out) {
  out = v;
  if (scales_.size() > 0) out.array() *= scales_.array();
  if (has_factor())
    Matrix::Map(factor_.data(), size_, size_).triangularView<Eigen::Lower>().solveInPlace(out);
}

void HessianMetric::apply_twice(const Vector& v, Vector& out) {
  apply_transposed(v, out);
  apply(out, out);
}

void HessianMetric::persist(const Archive& archive) {
  archive("factor_rows", factor_rows_);
  archive("spent", spent_);
  archive("scales", scales_);
  archive("factor", factor_);
}

}  // namespace cubimax
