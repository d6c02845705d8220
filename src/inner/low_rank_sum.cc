#include "inner/low_rank_sum.h"

#include <utility>

namespace cubimax {
namespace {

constexpr Index kHighestRank = 4;
constexpr Index kMostWaiting = 64;  ///< They stay in the cache while the sum passes through it.
constexpr double kExactShare = 1e-8;

}  // namespace

LowRankSum::LowRankSum(Index size)
    : size_(size),
      start_{.wide = random_direction(size, {0, Purpose::concavity_probe, 1})},
      check_{.wide = random_direction(size, {0, Purpose::concavity_probe, 2})},
      left_(size, kMostWaiting + kHighestRank),
      right_(size, kMostWaiting + kHighestRank) {}

bool LowRankSum::add(LinearMap& matrix) {
  if (std::exchange(is_finished_, false)) sum_.setZero(size_ * size_);
  lanczos_.start(matrix, start_, Lanczos::kBasisBytes);
  const Tridiagonal& projection = lanczos_.projection();
  do {
    lanczos_.step();
  } while (lanczos_.active()[0] && lanczos_.steps() <= kHighestRank &&
           projection.next() > kExactShare * projection.norm());
  if (!std::isfinite(projection.norm())) return false;

  // Most of a random start lies where the matrix is a multiple of the identity.
  const Spectrum ritz = symmetric_spectrum(projection.dense());
  Index rest = 0;
  ritz.vectors.row(0).cwiseAbs().maxCoeff(&rest);
  diagonal_ += ritz.values[rest];
  matrix.apply(check_, matrix.space().every(), image_);
  image_.wide -= ritz.values[rest] * check_.wide;
  for (Index j = 0; j < lanczos_.steps(); ++j) {
    if (j == rest) continue;
    auto axis = right_.col(waiting_).setZero();
    for (Index k = 0; k < lanczos_.steps(); ++k) axis += ritz.vectors(k, j) * lanczos_.basis(k).wide;
    left_.col(waiting_) = (ritz.values[j] - ritz.values[rest]) * axis;
    image_.wide -= axis.dot(check_.wide) * left_.col(waiting_++);
  }
  if (waiting_ >= kMostWaiting) flush();
  return image_.wide.norm() <= kExactShare * projection.norm();
}

void LowRankSum::flush() {
  kernels_->add_outer_products({size_, size_}, std::exchange(waiting_, 0), left_.data(), right_.data(),
                               sum_.data());
}

const Vector& LowRankSum::finish() {
  if (std::exchange(is_finished_, true)) sum_.setZero(size_ * size_);
  flush();
  sum_.reshaped(size_, size_).diagonal().array() += std::exchange(diagonal_, 0);
  return sum_;
}

}  // namespace cubimax
