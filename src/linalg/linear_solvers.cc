#include "linalg/linear_solvers.h"

namespace cubimax {

void LinearSolver::start(LinearMap& map, const Stack& b, const Mask& wanted, double tolerance) {
  map_ = &map;
  space_ = map.space();
  space_.set_zero(solution_);
  residual_ = direction_ = b;
  squares_ = space_.dot(b, b);
  goal_ = tolerance * tolerance * squares_;
  active_ = wanted && squares_ != 0;
}

void LinearSolver::measure_residual() {
  squares_ = active_.select(space_.dot(residual_, residual_), squares_);
  active_ = active_ && squares_ > goal_;
}

const Numbers& LinearSolver::measure_direction() {
  map_->apply(direction_, active_, image_);
  return curvature_ = space_.dot(direction_, image_);
}

void LinearSolver::follow_direction(const Numbers& least) {
  const Numbers floor = least * space_.dot(direction_, direction_);
  const Numbers trusted = curvature_.abs().max(floor);
  const Numbers length = (active_ && trusted != 0).select(squares_ / trusted, 0);
  space_.add(length, direction_, solution_);
  space_.add(-length, image_, residual_);
  active_ = active_ && curvature_ > floor;
  const Numbers before = squares_;
  measure_residual();
  space_.combine(space_.all(1), residual_, active_.select(squares_ / before, 0), direction_, direction_);
}

Index LinearSolver::conjugate_gradients(Index steps, const Numbers& least) {
  Index k = 0;
  for (; k < steps && active_.any(); ++k) {
    measure_direction();
    follow_direction(least);
  }
  return k;
}

void LinearSolver::chebyshev(Index steps, const Numbers& low, const Numbers& high) {
  // d = alpha r + beta d, u += d, r −= A d
  const Numbers rate = 2 / (high + low);
  const Numbers spread = (high - low) / (high + low);
  Numbers rho = spread;
  Numbers alpha = rate;
  Numbers beta = space_.all(0);
  for (Index k = 1; active_.any(); ++k) {
    space_.combine(active_.select(alpha, 0), residual_, active_.select(beta, 0), direction_, direction_);
    space_.add(space_.all(1), direction_, solution_);
    if (k >= steps) break;
    map_->apply(direction_, active_, image_);
    space_.add(space_.all(-1), image_, residual_);
    measure_residual();
    const Numbers factor = (2 - spread * rho).inverse();
    alpha = 2 * rate * factor;
    beta = spread * factor * rho;
    rho = spread * factor;
  }
}

}  // namespace cubimax
