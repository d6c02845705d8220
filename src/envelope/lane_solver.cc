#include "envelope/lane_solver.h"

#include "base/linear_algebra.h"
#include "envelope/inner_schedules.h"

namespace cubimax {
namespace {

/// Curvature below this share of the nominal concavity is raised, so that no sample dominates Ĝ.
constexpr float kLeastConcavityShare = 0.05F;

/// Clears the lanes whose residual has fallen by the tolerance.
void retire(const LaneValues& squares, const LaneValues& first_squares, double tolerance, LaneMask& active) {
  for (std::size_t lane = 0; lane < active.size(); ++lane) {
    if (!(squares[lane] > tolerance * tolerance * first_squares[lane])) active.reset(lane);
  }
}

}  // namespace

LaneSolver::LaneSolver(const PerSampleProblem& problem, std::uint64_t seed)
    : vectors_(problem), concavity_(static_cast<float>(problem.concavity())) {
  const Vector noise = random_vector(vectors_.size(), {seed, Purpose::concavity_probe}).normalized();
  for (Index i = 0; i < std::ssize(noise_); ++i) noise_[i] = static_cast<float>(noise[i / vectors_.lanes()]);
}

LaneSpectra LaneSolver::spectra(SampleTile& tile, Index count, const Tile& hint, const InnerLimit& limit) {
  Tile& current = direction_;
  Tile& previous = residual_;
  // A little noise covers the directions that the hint lacks.
  vectors_.combine(vectors_.inverse_norm(hint), hint, LaneValues(0.1F), noise_, current);
  vectors_.combine(vectors_.inverse_norm(current), current, LaneValues(), noise_, current);
  set_zero(previous);

  std::array<Tridiagonal, Kernels::kMaxLanes> projections;
  LaneSpectra spectra{LaneValues(concavity_), LaneValues(concavity_), LaneValues()};
  LaneValues beta;
  LaneMask active = first_lanes(count);
  for (Index step = 0;
       step < std::min({limit.steps, vectors_.size(), Tridiagonal::kMostRows}) && active.any(); ++step) {
    tile.product_22(current, image_);
    products_ += static_cast<Index>(active.count());
    LaneValues alpha = vectors_.dot(current, image_);
    for (float& value : alpha) value = -value;  // The recurrence is that of −H22.
    vectors_.add(alpha, current, image_);
    vectors_.add(beta, previous, image_);
    LaneValues scale = vectors_.inverse_norm(image_);
    for (Index lane = 0; lane < vectors_.lanes(); ++lane) {
      beta[lane] = scale[lane] > 0 ? 1 / scale[lane] : 0;
      scale[lane] = -scale[lane];
      if (!active[lane]) continue;
      const Tridiagonal::Ends ends = projections[lane].extend(alpha[lane], beta[lane]);
      const auto least = static_cast<float>(ends.least);
      spectra.least[lane] = least;
      spectra.greatest[lane] = std::max(concavity_, static_cast<float>(ends.greatest));
      spectra.damping[lane] = std::max(std::abs(least), kLeastConcavityShare * concavity_) - least;
      if (!(ends.residual > limit.tolerance * concavity_)) active.reset(lane);
    }
    std::swap(previous, current);
    vectors_.combine(scale, image_, LaneValues(), noise_, current);
  }
  return spectra;
}

const Tile& LaneSolver::solve(SampleTile& tile, Index count, const LaneSpectra& spectra, const Tile& b,
                              const Effort& effort) {
  set_zero(solution_);
  residual_ = b;
  direction_ = b;
  if (effort.inverse == InverseKind::direct) {
    conjugate_gradients(tile, first_lanes(count), spectra, effort.solve);
  } else {
    polynomial(tile, first_lanes(count), spectra, effort);
  }
  return solution_;
}

void LaneSolver::apply(SampleTile& tile, const LaneSpectra& spectra, const LaneMask& active) {
  tile.product_22(direction_, image_);
  products_ += static_cast<Index>(active.count());
  vectors_.combine(LaneValues(-1), image_, spectra.damping, direction_, image_);
}

void LaneSolver::conjugate_gradients(SampleTile& tile, LaneMask active, const LaneSpectra& spectra,
                                     const InnerLimit& limit) {
  const LaneValues first_squares = vectors_.dot(residual_, residual_);
  LaneValues squares = first_squares;
  retire(squares, first_squares, 0, active);
  for (Index step = 0; step < limit.steps && active.any(); ++step) {
    apply(tile, spectra, active);
    const LaneValues curvature = vectors_.dot(direction_, image_);
    const LaneValues lengths = vectors_.dot(direction_, direction_);
    LaneValues alpha;
    LaneValues minus_alpha;
    for (Index lane = 0; lane < vectors_.lanes(); ++lane) {
      if (!active[lane]) continue;
      // Curvature that the test of concavity missed ends the lane, with a bounded last step.
      const float least = kLeastConcavityShare / 2 * concavity_ * lengths[lane];
      alpha[lane] = least > 0 ? squares[lane] / std::max(std::abs(curvature[lane]), least) : 0;
      minus_alpha[lane] = -alpha[lane];
      active[lane] = curvature[lane] > least;
    }
    vectors_.add(alpha, direction_, solution_);
    vectors_.add(minus_alpha, image_, residual_);
    const LaneValues before = std::exchange(squares, vectors_.dot(residual_, residual_));
    retire(squares, first_squares, limit.tolerance, active);
    LaneValues beta;
    for (Index lane = 0; lane < vectors_.lanes(); ++lane) {
      beta[lane] = active[lane] ? squares[lane] / before[lane] : 0;
    }
    vectors_.combine(LaneValues(1), residual_, beta, direction_, direction_);
  }
}

void LaneSolver::polynomial(SampleTile& tile, LaneMask active, const LaneSpectra& spectra,
                            const Effort& effort) {
  std::array<InverseSchedule, Kernels::kMaxLanes> schedules;
  for (Index lane = 0; lane < vectors_.lanes(); ++lane) {
    schedules[lane] = {
        effort,
        {spectra.least[lane] + spectra.damping[lane], spectra.greatest[lane] + spectra.damping[lane]}};
  }
  const LaneValues first_squares = vectors_.dot(residual_, residual_);
  for (Index step = 1; active.any(); ++step) {
    LaneValues alpha;
    LaneValues beta;
    for (Index lane = 0; lane < vectors_.lanes(); ++lane) {
      if (!active[lane]) continue;
      const InverseSchedule::Coefficients next = schedules[lane].next();
      alpha[lane] = static_cast<float>(next.alpha);
      beta[lane] = static_cast<float>(next.beta);
    }
    vectors_.combine(alpha, residual_, beta, direction_, direction_);
    vectors_.add(LaneValues(1), direction_, solution_);
    if (step >= effort.solve.steps) break;
    apply(tile, spectra, active);
    vectors_.add(LaneValues(-1), image_, residual_);
    retire(vectors_.dot(residual_, residual_), first_squares, effort.solve.tolerance, active);
  }
}

}  // namespace cubimax
