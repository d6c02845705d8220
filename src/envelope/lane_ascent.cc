#include "envelope/lane_ascent.h"

#include <limits>

#include "envelope/inner_schedules.h"

namespace cubimax {
namespace {

float rounding_of(float value) { return 3e-7F * (1 + std::abs(value)); }

/// Which lanes still ascend, and with what share of the full step.
class LaneProgress {
 public:
  /// `sizes` is ‖y_i‖². Rounding y to float32 leaves a residual that no step can remove.
  LaneProgress(Index count, double tolerance, double concavity, const LaneValues& sizes)
      : active_(first_lanes(count)), count_(count), tolerance_(tolerance), concavity_(concavity) {
    const double rounding = concavity * std::numeric_limits<float>::epsilon() / 2;
    for (Index lane = 0; lane < count; ++lane) {
      goal_[lane] = static_cast<float>(rounding * rounding * sizes[lane]);
    }
  }

  const LaneMask& active() const { return active_; }

  /// Takes the squared residuals before step k.
  void retire(Index k, const LaneValues& squares) {
    for (Index lane = 0; lane < count_; ++lane) {
      // A sample that could gain under 1/200 of a unit of loss needs no more accuracy than one that could.
      const double wanted = tolerance_ * tolerance_ * std::max<double>(squares[lane], 0.01 * concavity_);
      if (k == 0) goal_[lane] = std::max(goal_[lane], static_cast<float>(wanted));
      if (!(share_[lane] * share_[lane] * squares[lane] > goal_[lane])) active_.reset(lane);
    }
  }

  LaneValues lengths(double rate) const {
    LaneValues lengths = masked(rate, active_);
    for (Index lane = 0; lane < count_; ++lane) lengths[lane] *= share_[lane];
    return lengths;
  }

  /// A lane that gained far less than its slope promised has crossed a kink, and halves its step.
  void review(const LaneValues& before, const LaneValues& after, const LaneValues& squares, double rate) {
    for (Index lane = 0; lane < count_; ++lane) {
      const double promised = rate * share_[lane] * squares[lane];
      if (after[lane] - before[lane] + rounding_of(before[lane]) < 0.1 * promised) share_[lane] /= 2;
    }
  }

 private:
  LaneMask active_;
  Index count_;
  double tolerance_;
  double concavity_;
  LaneValues share_{1};
  LaneValues goal_;
};

}  // namespace

LaneValues LaneAscent::run(SampleTile& tile, Index count, const Effort& effort) {
  const AscentKind kind = effort.ascent_kind.value_or(AscentKind::gradient);
  // The loss seldom takes away more than half of the concavity.
  const AscentSchedule schedule(kind, effort, {concavity_ / 2, concavity_});
  LaneProgress progress(count, effort.ascent.tolerance, concavity_, vectors_.dot(tile.y(), tile.y()));
  const LaneMask& active = progress.active();
  Tile& y = tile.y();
  LaneValues values = tile.evaluate();
  const LaneValues first_values = values;
  start_ = y;
  if (kind == AscentKind::nesterov) set_zero(memory_);
  if (kind == AscentKind::stochastic) memory_ = y;

  for (Index k = 0; k < effort.ascent.steps; ++k) {
    tile.gradient_y(gradient_);
    cost_.gradients += static_cast<Index>(active.count());
    const LaneValues squares = vectors_.dot(gradient_, gradient_);
    progress.retire(k, squares);
    if (active.none()) break;
    cost_.steps += static_cast<Index>(active.count());

    const bool newton = kind == AscentKind::newton;
    const LaneValues lengths = progress.lengths(newton ? 1 : schedule.rate(k));
    vectors_.add(lengths, newton ? newton_direction(tile, count, effort) : gradient_, y);
    if (kind == AscentKind::nesterov) {
      const LaneValues momentum = masked(schedule.momentum(), active);
      vectors_.combine(momentum, memory_, lengths, gradient_, memory_);
      vectors_.add(momentum, memory_, y);
    } else if (kind == AscentKind::stochastic) {
      vectors_.add(masked(-AscentSchedule::averaging_share(k), active), memory_, memory_);
      vectors_.add(masked(AscentSchedule::averaging_share(k), active), y, memory_);
    }
    const LaneValues before = std::exchange(values, tile.evaluate());
    progress.review(before, values, squares, schedule.rate(k));
  }
  if (kind == AscentKind::stochastic) {
    y = memory_;
    values = tile.evaluate();
  }
  LaneMask fallen;
  for (Index lane = 0; lane < count; ++lane) {
    fallen[lane] = values[lane] + rounding_of(first_values[lane]) < first_values[lane];
  }
  if (fallen.none()) return values;
  // Training at a point beyond the peak would reward a network for making ascents overshoot.
  vectors_.combine(masked(1, ~fallen), y, masked(1, fallen), start_, y);
  return tile.evaluate();
}

const Tile& LaneAscent::newton_direction(SampleTile& tile, Index count, const Effort& effort) {
  const LaneSpectra spectra = solver_.spectra(tile, count, gradient_, effort.solve);
  return solver_.solve(tile, count, spectra, gradient_, {.solve = effort.solve});
}

LaneSpectra LaneAscent::spectra(SampleTile& tile, Index count, const InnerLimit& limit) {
  // The ascent moved mostly along the direction of least concavity.
  vectors_.combine(LaneValues(1), tile.y(), LaneValues(-1), start_, hint_);
  return solver_.spectra(tile, count, hint_, limit);
}

}  // namespace cubimax
