#include "envelope/lane_solver.h"

#include <bitset>
#include <cmath>

namespace cubimax {
namespace {

using LaneMask = std::bitset<Kernels::kMaxLanes>;

LaneMask first_lanes(Index count) { return {(1ULL << static_cast<unsigned>(count)) - 1}; }

/// Curvature below this share of the nominal concavity is raised, so that no sample dominates Ĝ.
constexpr float kLeastConcavityShare = 0.05F;

/// A symmetric tridiagonal matrix that grows by a row at a time.
class Tridiagonal {
 public:
  struct Lowest {
    double value;
    double residual;
  };

  /// `next` is the entry beside the diagonal in the row after this one.
  Lowest extend(double diagonal, double next) {
    const Index n = matrix_.rows() + 1;
    matrix_.conservativeResizeLike(Matrix::Zero(n, n));
    matrix_(n - 1, n - 1) = diagonal;
    if (n > 1) matrix_(n - 1, n - 2) = matrix_(n - 2, n - 1) = pending_;
    pending_ = next;
    const Spectrum spectrum = symmetric_spectrum(matrix_);
    return {spectrum.values[0], std::abs(next * spectrum.vectors(n - 1, 0))};
  }

 private:
  Matrix matrix_;
  double pending_ = 0;
};

}  // namespace

LaneSolver::LaneSolver(const PerSampleProblem& problem, std::uint64_t seed)
    : kernels_(problem.kernels()),
      size_(problem.y_size()),
      concavity_(static_cast<float>(problem.concavity())) {
  for (Tile* tile : {&start_, &noise_, &residual_, &direction_, &image_, &solution_})
    tile->resize(size_ * kernels_.lanes());
  const Vector noise = random_vector(size_, {seed, Purpose::concavity_probe}).normalized();
  for (Index i = 0; i < std::ssize(noise_); ++i) noise_[i] = static_cast<float>(noise[i / kernels_.lanes()]);
}

LaneValues LaneSolver::dot(const Tile& a, const Tile& b) const {
  LaneValues result;
  kernels_.lane_dot(size_, a.data(), b.data(), result.data());
  return result;
}

void LaneSolver::combine(const LaneValues& alpha, const Tile& a, const LaneValues& beta, const Tile& b,
                         Tile& out) const {
  kernels_.lane_combine(size_, alpha.data(), a.data(), beta.data(), b.data(), out.data());
}

LaneValues LaneSolver::inverse_norm(const Tile& a) const {
  LaneValues result = dot(a, a);
  for (float& value : result) value = value > 0 ? 1 / std::sqrt(value) : 0;
  return result;
}

LaneValues LaneSolver::ascend(SampleTile& tile, Index count, const InnerLimit& limit) {
  // H22 ≈ −cI makes 1/c nearly Newton's step. A lane whose value falls has crossed a kink, and halves its
  // step.
  const auto tolerance = static_cast<float>(limit.tolerance);
  LaneValues share(1);
  LaneValues goal;
  LaneValues values = tile.evaluate();
  LaneMask active = first_lanes(count);
  start_ = tile.y();
  for (Index step = 0; step < limit.steps; ++step) {
    tile.gradient_y(residual_);
    cost_.gradients += static_cast<Index>(active.count());
    const LaneValues squares = dot(residual_, residual_);
    LaneValues lengths;
    for (Index lane = 0; lane < count; ++lane) {
      // A sample that could gain under 1/200 of a unit of loss needs no more accuracy than one that could.
      if (step == 0) goal[lane] = tolerance * tolerance * std::max(squares[lane], 0.01F * concavity_);
      if (!(share[lane] * share[lane] * squares[lane] > goal[lane])) active.reset(lane);
      if (active[lane]) lengths[lane] = share[lane] / concavity_;
    }
    if (active.none()) break;
    cost_.ascent_steps += static_cast<Index>(active.count());
    combine(LaneValues(1), tile.y(), lengths, residual_, tile.y());
    const LaneValues before = std::exchange(values, tile.evaluate());
    for (Index lane = 0; lane < count; ++lane) {
      const float rounding = 1e-6F * (1 + std::abs(before[lane]));
      if (values[lane] < before[lane] - rounding) share[lane] /= 2;
    }
  }
  return values;
}

LaneValues LaneSolver::least_concavity(SampleTile& tile, Index count, const InnerLimit& limit) {
  // The ascent moved mostly along the direction of least concavity. A little noise covers the others.
  Tile& current = direction_;
  Tile& previous = residual_;
  combine(LaneValues(1), tile.y(), LaneValues(-1), start_, current);
  combine(inverse_norm(current), current, LaneValues(0.1F), noise_, current);
  combine(inverse_norm(current), current, LaneValues(0), noise_, current);
  set_zero(previous);

  std::array<Tridiagonal, Kernels::kMaxLanes> projections;
  LaneValues least(concavity_);
  LaneValues beta;
  LaneMask active = first_lanes(count);
  for (Index step = 0; step < std::min(limit.steps, size_) && active.any(); ++step) {
    tile.product_22(current, image_);
    cost_.products += static_cast<Index>(active.count());
    LaneValues alpha = dot(current, image_);  // of −H22, once negated
    for (float& value : alpha) value = -value;
    combine(LaneValues(1), image_, alpha, current, image_);
    combine(LaneValues(1), image_, beta, previous, image_);
    LaneValues scale = inverse_norm(image_);
    for (Index lane = 0; lane < kernels_.lanes(); ++lane) {
      beta[lane] = scale[lane] > 0 ? 1 / scale[lane] : 0;
      scale[lane] = -scale[lane];
      if (!active[lane]) continue;
      const auto [value, residual] = projections[lane].extend(alpha[lane], beta[lane]);
      least[lane] = static_cast<float>(value);
      if (!(residual > limit.tolerance * concavity_)) active.reset(lane);
    }
    std::swap(previous, current);
    combine(scale, image_, LaneValues(0), noise_, current);
  }
  return least;
}

float LaneSolver::damping(float least_concavity) const {
  return std::max(std::abs(least_concavity), kLeastConcavityShare * concavity_) - least_concavity;
}

const Tile& LaneSolver::solve(SampleTile& tile, Index count, const LaneValues& damping, const Tile& b,
                              const InnerLimit& limit) {
  const LaneValues one(1);
  const auto tolerance = static_cast<float>(limit.tolerance);
  set_zero(solution_);
  residual_ = b;
  direction_ = b;
  const LaneValues first_squares = dot(b, b);
  LaneValues squares = first_squares;
  LaneMask active = first_lanes(count);
  for (Index lane = 0; lane < count; ++lane) active[lane] = squares[lane] > 0;

  for (Index step = 0; step < limit.steps && active.any(); ++step) {
    tile.product_22(direction_, image_);
    cost_.products += static_cast<Index>(active.count());
    combine(LaneValues(-1), image_, damping, direction_, image_);
    const LaneValues curvature = dot(direction_, image_);
    const LaneValues lengths = dot(direction_, direction_);
    LaneValues alpha;
    LaneValues minus_alpha;
    for (Index lane = 0; lane < count; ++lane) {
      if (!active[lane]) continue;
      // Curvature that the test of concavity missed ends the lane, with a bounded last step.
      const float least = kLeastConcavityShare / 2 * concavity_ * lengths[lane];
      alpha[lane] = least > 0 ? squares[lane] / std::max(std::abs(curvature[lane]), least) : 0;
      minus_alpha[lane] = -alpha[lane];
      active[lane] = curvature[lane] > least;
    }
    combine(one, solution_, alpha, direction_, solution_);
    combine(one, residual_, minus_alpha, image_, residual_);
    const LaneValues before = std::exchange(squares, dot(residual_, residual_));
    LaneValues beta;
    for (Index lane = 0; lane < count; ++lane) {
      if (!(squares[lane] > tolerance * tolerance * first_squares[lane])) active.reset(lane);
      if (active[lane]) beta[lane] = squares[lane] / before[lane];
    }
    combine(one, residual_, beta, direction_, direction_);
  }
  return solution_;
}

}  // namespace cubimax
