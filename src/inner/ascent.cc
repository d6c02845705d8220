#include "inner/ascent.h"

namespace cubimax {
namespace {

/// A step that gains less than this share of what its slope promised has overshot, or crossed a kink.
constexpr double kLeastGainShare = 0.1;

/// The squared length of the gradient's part within y's face. If y has bounds, that part goes into `spare`.
Numbers free_squares_of(InnerProblem& f, const Stack& gradient, Stack& spare) {
  if (f.bounds() == nullptr) return f.space().dot(gradient, gradient);
  f.face.emplace(f.bounds()->face(f.y().wide, gradient.wide)).restrict(spare = gradient);
  return f.space().dot(spare, spare);
}

/// Momentum is the first suspect of a `failed` step. This clears it there, and returns the steps that were
/// too long by themselves: those that have `lost` f, and those that had no momentum from earlier ones.
Mask stop_momentum(AscentKind kind, const Space& space, const Mask& failed, const Mask& lost,
                   const Numbers& squared_steps, Stack& velocity) {
  if (kind != AscentKind::nesterov || !failed.any()) return failed;
  Mask too_long = failed && (lost || space.dot(velocity, velocity) <= 1.001 * squared_steps);
  space.scale((!failed).cast<double>(), velocity, velocity);
  return too_long;
}

}  // namespace

/// A first-order ascent is velocity = momentum · velocity + rate(k) ∇2 f, y += momentum · velocity + rate(k)
/// ∇2 f. That is Nesterov's method, written in its look-ahead point. Without momentum it is gradient ascent.
class Ascent::Schedule {
 public:
  Schedule(AscentKind ascent, const Effort& effort, const Concavity& bounds)
      : kind(ascent), mu_(bounds.least) {
    // The theorem's 2/(L1 + μ) is on the edge of stability, which only true constants can afford.
    const bool theorem = kind == AscentKind::gradient && effort.mu && effort.lipschitz1;
    rate_ = theorem ? Numbers(2 / (bounds.greatest + bounds.least)) : Numbers(bounds.greatest.inverse());
    if (effort.ascent_rate) rate_.setConstant(*effort.ascent_rate);
    if (effort.mu) mu_.setConstant(*effort.mu);
    const Numbers root = (bounds.least * rate_).min(1).sqrt();
    momentum = (kind == AscentKind::nesterov ? 1 : 0) * (1 - root) / (1 + root);
  }

  /// Algorithm 5's 2/(μ(k + 1)) is capped, as its first steps would multiply the error by up to 2κ.
  Numbers rate(Index k) const {
    return kind == AscentKind::stochastic ? Numbers(rate_.min(2 / (mu_ * static_cast<double>(k + 1))))
                                          : rate_;
  }
  /// Algorithm 5 returns the mean of its iterates, weighted by their number. This is step k's share in it.
  static double averaging_share(Index k) { return 2 / static_cast<double>(k + 2); }

  AscentKind kind;
  Numbers momentum;

 private:
  Numbers mu_;
  Numbers rate_;
};

bool Ascent::needs_bounds(const Effort& effort) const {
  if (kind(effort) == AscentKind::newton || effort.ascent.steps == 0) return false;
  return !(effort.ascent_rate || effort.lipschitz1) || (kind(effort) != AscentKind::gradient && !effort.mu);
}

Ascent::Result Ascent::run(InnerProblem& f, const Effort& effort, const Concavity* measured) {
  const Space space = f.space();
  const bool newtons = kind(effort) == AscentKind::newton;
  Result result{newtons || !f.carries_over() ? f.evaluate() : space.all(0)};
  start_ = f.y();
  if (!result.values.allFinite()) {
    result.unfinished = space.systems();
  } else if (newtons) {
    newton(f, effort, result);
  } else {
    // What f has beside its stated concavity seldom takes away more than half of it.
    Concavity bounds{space.all(problem_.concavity / (problem_.quadratic_in_y ? 1 : 2)),
                     space.all(problem_.concavity)};
    if (problem_.concavity == 0) {
      bounds = {space.all(effort.mu.value_or(1)), space.all(effort.mu.value_or(1))};
      if (needs_bounds(effort))
        bounds = measured != nullptr ? *measured : solver_.examine(f, nullptr, {.solve = kBriefExamination});
    }
    first_order(f, effort, {kind(effort), effort, solver_.bounds_in_force(bounds, effort)}, result);
  }
  return result;
}

const Stack& Ascent::way(InnerProblem& f) {
  f.space().combine(f.space().all(1), f.y(), f.space().all(-1), start_, from_);
  return from_;
}

Numbers Ascent::search(InnerProblem& f, const Stack& direction, const Mask& active, Numbers& values) {
  constexpr int kMostHalvings = 60;
  // An f whose terms cancel has more rounding error than its size shows.
  const Numbers slack = 100 * rounding_of(values);
  const Space space = f.space();
  Numbers share = active.cast<double>();
  Mask inside = !space.every();
  Numbers halvings = space.all(0);
  from_ = f.y();
  while (true) {
    space.combine(space.all(1), from_, share, direction, f.y());
    if (f.bounds() != nullptr) f.bounds()->project(f.y().wide, &inside);
    space.combine(space.all(1), f.y(), space.all(-1), from_, move_);
    const Numbers promised = space.dot(gradient_, move_).max(0);
    const Numbers tried = f.evaluate();
    const auto good =
        share == 0 || (tried.isFinite() && tried - values + slack >= kLeastGainShare * promised);
    if (good.all()) {
      values = tried;
      return share;
    }
    // f may be finite everywhere but on the bounds themselves, and then the same step gets another try.
    const Numbers again = (f.bounds() != nullptr ? 1 : 0) * (!inside && !tried.isFinite()).cast<double>();
    inside = inside || again > 0;
    halvings += (!good).cast<double>() * (1 - again);
    share = (good || again > 0).select(share, (halvings <= kMostHalvings).select(share / 2, 0));
  }
}

void Ascent::newton(InnerProblem& f, const Effort& effort, Result& result) {
  const Space space = f.space();
  Mask active = space.every();
  Numbers goal;
  Numbers promised_before = space.all(0);
  // Newton's direction can run into a bound that it doesn't know of. The gradient's then finds the right
  // ones.
  Numbers by_gradient = space.all(0);
  for (Index k = 0; k < effort.ascent.steps && active.any(); ++k) {
    f.gradient(active, gradient_);
    const Numbers squares = free_squares_of(f, gradient_, gradient_);
    if (k == 0) goal = std::pow(effort.ascent.tolerance, 2) * squares;
    // Whether a y that carries over has a residual of exactly 0 is chance, on which the work shouldn't
    // depend.
    if (k > 0 || !f.carries_over()) active = active && squares > goal;
    if (!active.any()) break;

    const Stack& newtons = solver_.newton_direction(f, gradient_, active, effort);
    const Numbers promised = space.dot(gradient_, newtons);
    // 1 where the step is too short to move y. That is the last one, as is one whose gain is far below f's
    // rounding and no longer grows.
    const Numbers tiny =
        (space.dot(newtons, newtons) <= std::pow(problem_.precision, 2) * space.dot(f.y(), f.y()))
            .cast<double>();
    const Mask last = (tiny > 0 || promised <= (1e-3 * rounding_of(result.values)).min(promised_before)) &&
                      solver_.solved();
    by_gradient *= (!last && squares > 0).cast<double>();
    space.combine(1 - by_gradient, newtons, (by_gradient > 0).select(promised / squares, 0), gradient_,
                  direction_);
    const Numbers taken = search(f, direction_, active, result.values);

    const Numbers tried_both = f.bounds() != nullptr ? by_gradient : space.all(1);
    const auto stuck = active && !last && (taken * (1 - tiny) == 0) && tried_both > 0;
    result.steps += (active && tiny == 0).count();
    result.unfinished += stuck.count();
    active = active && !last && !stuck;
    by_gradient = (1 - tried_both) * (taken * (1 - tiny) < 1).cast<double>();
    promised_before = promised;
  }
  result.unfinished += active.count();
}

Numbers Ascent::go_back(InnerProblem& f, const Mask& which) {
  f.space().combine((!which).cast<double>(), f.y(), which.cast<double>(), start_, f.y());
  return f.evaluate();
}

void Ascent::first_order(InnerProblem& f, const Effort& effort, const Schedule& schedule, Result& result) {
  const Space space = f.space();
  const bool stochastic = schedule.kind == AscentKind::stochastic;
  // A y that carries over follows the published rule to the letter, as later ascents mend its errors. One
  // that starts afresh is watched, and halves a step that fails.
  const bool watched = !f.carries_over();
  const double least_gain_share = problem_.smooth ? 0 : kLeastGainShare;
  const Numbers first_values = result.values;
  const Numbers curvature =
      problem_.concavity > 0 ? space.all(problem_.concavity) : schedule.rate(0).inverse();
  Mask active = space.every();
  Numbers share = space.all(1);
  Numbers goal = space.all(0);
  Numbers squares = goal;
  if (schedule.kind == AscentKind::nesterov) space.set_zero(memory_);
  if (stochastic) memory_ = f.y();

  for (Index k = 0; k < effort.ascent.steps; ++k) {
    stochastic ? f.sampled_gradient(k, active, gradient_) : f.gradient(active, gradient_);
    const Numbers rate = schedule.rate(k);
    squares = active.select(free_squares_of(f, gradient_, direction_), squares);
    if (k == 0)
      goal = std::pow(effort.ascent.tolerance, 2) * squares.max(2 * effort.negligible_gain * curvature);
    // No step can remove the residual that rounding y leaves.
    if (k % 8 == 0) goal = goal.max((problem_.precision / 2 * curvature).square() * space.dot(f.y(), f.y()));
    // The stochastic ascent's mean lags behind its residual, and so needs all of its steps.
    if (!stochastic || effort.ascent.tolerance > 0) active = active && share.square() * squares > goal;
    if (!active.any()) break;
    result.steps += active.count();

    const Numbers lengths = active.select(share * rate, 0);
    const Numbers momentum = active.select(schedule.momentum, 0);
    space.add(lengths, gradient_, f.y());
    if (f.bounds() != nullptr) f.bounds()->project(f.y().wide);
    if (schedule.kind == AscentKind::nesterov) {
      space.combine(momentum, memory_, lengths, gradient_, memory_);
      space.add(momentum, memory_, f.y());
    } else if (stochastic) {
      const Numbers weight = active.select(space.all(Schedule::averaging_share(k)), 0);
      space.combine(1 - weight, memory_, weight, f.y(), memory_);
    }
    if (!watched) continue;
    const Numbers before = std::exchange(result.values, f.evaluate());
    const Mask lost = !result.values.isFinite();
    const Mask failed =
        lost || result.values - before + rounding_of(before) < least_gain_share * lengths * squares;
    const Mask too_long =
        stop_momentum(schedule.kind, space, failed, lost, lengths.square() * squares, memory_);
    share *= 1 - too_long.cast<double>() / 2;
    if (lost.any()) result.values = go_back(f, lost);
  }
  result.unfinished = (squares > goal && schedule.rate(0) * squares > rounding_of(result.values)).count();
  if (stochastic) f.y() = memory_;
  if (!watched) return;
  if (stochastic) result.values = f.evaluate();
  // Training at a point beyond the peak would reward a model for making ascents overshoot.
  const Mask fallen = !(result.values + rounding_of(first_values) >= first_values);
  if (fallen.any()) result.values = go_back(f, fallen);
}

}  // namespace cubimax
