#include "methods/paper_cubic.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "methods/constants.h"

namespace cubimax {

PaperCubic::PaperCubic(const SolverOptions& options, Envelope& envelope, Stop stop)
    : options_(options),
      envelope_(envelope),
      stop_(stop),
      subproblem_(make_subproblem(subproblem_options(options), envelope.size())),
      last_length_(short_step(options)) {
  options_.effort.inverse = subproblem_->inverse();
  options_.effort.separate_batches = options.method == MethodKind::cubic_stochastic;
}

Effort PaperCubic::effort(Index /*batch*/) const {
  Effort effort = options_.effort;
  // The first ascent knows no step, and runs to its residual or its cap.
  if (stop_ == Stop::two_short_steps && steps_taken_ > 0) effort.ascent.steps = ascent_length();
  return effort;
}

Index PaperCubic::ascent_length() const {
  // N_t = κ ln((2 L1 α ‖s_{t−1}‖ + L1 (α + L_G κ) ‖s_t‖) / (L_G β ε′²)), with α = β = L_Φ = L_G (1 + κ).
  const double lipschitz = options_.effort.lipschitz1.value_or(measured_.greatest);
  const double mu = options_.effort.mu.value_or(measured_.least);
  const auto most = static_cast<double>(options_.effort.ascent.steps);
  const double kappa = std::max(1.0, lipschitz / mu);
  const double distance = lipschitz * (2 * (1 + kappa) * earlier_length_ + (1 + 2 * kappa) * last_length_);
  const double length =
      kappa * std::log(distance / (lipschitz_phi(options_) * std::pow(short_step(options_), 2)));
  return static_cast<Index>(mu > 0 && length < most ? std::max(1.0, std::ceil(length)) : most);
}

bool PaperCubic::should_stop(const CubicStep& step) const {
  const double epsilon = stationarity_goal(options_);
  const double root = std::sqrt(lipschitz_phi(options_));
  switch (stop_) {
    case Stop::two_short_steps:
      return steps_taken_ > 0 && std::max(last_length_, step.s.norm()) <= short_step(options_);
    case Stop::short_step:
      return step.s.norm() <= epsilon / (2 * root);
    case Stop::small_decrease:
      break;
  }
  return step.decrease <= std::pow(epsilon, 3) / (128 * root);
}

Step PaperCubic::step(const Iterate& iterate, Vector& s) {
  const Draw draw{Purpose::hessian_batch, iterate.iteration, iterate.hessian_batch};
  const Effort hessian_effort = effort(iterate.gradient.samples);
  if (std::has_single_bit(static_cast<std::size_t>(iterate.iteration))) {
    measured_ = envelope_.inner_bounds(draw, hessian_effort);
  }
  const Operator schur = [&](const Vector& v) { return envelope_.product(v, draw, hessian_effort); };
  const CubicProblem problem{iterate.gradient.g, schur,         options_.eta, options_.subproblem_limit,
                             iterate.iteration,  iterate.escape};

  CubicStep model = subproblem_->solve(problem);
  // A step that is short only because its solver met a cap says nothing of x.
  const bool stop = iterate.escape == nullptr && model.solved && should_stop(model);
  if (stop) {
    model = subproblem_->finish(problem, model, lipschitz_phi(options_) * std::pow(short_step(options_), 2));
  }
  earlier_length_ = std::exchange(last_length_, model.s.norm());
  ++steps_taken_;

  s = model.s;
  Step step = step_from_model(model, last_length_, options_.eta, draw.size);
  step.last = stop;
  return step;
}

}  // namespace cubimax
