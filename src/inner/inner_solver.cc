#include "inner/inner_solver.h"

namespace cubimax {
namespace {

constexpr double kLeastShare = 0.05;  ///< Of the spectrum's scale, after a shift
constexpr double kFlat = 16;          ///< In units of precision: an eigenvalue that rounding could have made

/// −H22 + shift · I.
class Shifted final : public LinearMap {
 public:
  Shifted(InnerProblem& f, Numbers shift) : f_(f), shift_(std::move(shift)) {}
  Space space() const override { return f_.space(); }
  void apply(const Stack& v, const Mask& active, Stack& out) override {
    f_.apply(v, active, out);
    space().combine(space().all(-1), out, shift_, v, out);
  }

 private:
  InnerProblem& f_;
  Numbers shift_;
};

}  // namespace

InnerSolver::InnerSolver(const Properties& problem, Index systems, std::uint64_t seed)
    : problem_(problem),
      probe_(random_direction(problem.y_size, {seed, Purpose::concavity_probe})),
      least_part_(least_part(problem.y_size, kHiddenChance / static_cast<double>(systems))) {}

bool InnerSolver::review(Index system, const Effort& effort, Concavity& found) {
  Tridiagonal& projection = lanczos_.projection(system);
  const double least = found.least[system] = projection.least();
  const double scale = std::max(problem_.concavity, projection.norm());
  const double residual = projection.next() * std::abs(projection.least_vector(least).back());
  const bool settled = !(residual > std::max(effort.solve.tolerance, effort.exact ? 1e-7 : 0) * scale);
  if (!effort.exact) return settled;
  const double flat = kFlat * problem_.precision * scale;
  proved_[system] = projection.excludes(flat, least_part_);
  return settled && (proved_[system] || !(least > flat));
}

Concavity InnerSolver::examine(InnerProblem& f, const Stack* hint, const Effort& effort) {
  const Space space = f.space();
  Concavity found{space.all(problem_.concavity), space.all(problem_.concavity)};
  proved_ = !space.every();
  if (const Spectrum* spectrum = f.spectrum()) {
    found = {space.all(spectrum->values[0]), space.all(spectrum->values.maxCoeff())};
    proved_ = space.every();
  } else {
    space.fill(probe_, start_);
    // A proof needs a random start. Else a little of that covers the directions that the hint lacks.
    if (hint != nullptr && !effort.exact) {
      const Numbers squares = space.dot(*hint, *hint);
      space.combine((squares > 0).select(squares.rsqrt(), 0), *hint, space.all(0.1), start_, start_);
    }
    Shifted negated(f, space.all(0));
    lanczos_.start(negated, start_, effort.exact ? Lanczos::kBasisBytes : 0);
    const Index steps = effort.exact ? effort.solve.steps : std::min(effort.solve.steps, space.size());
    while (lanczos_.steps() < steps && lanczos_.active().any()) {
      const Mask stepping = lanczos_.active();
      lanczos_.step();
      // A review costs as much as the steps so far are many.
      const bool due = lanczos_.steps() % (1 + lanczos_.steps() / 32) == 0 || lanczos_.steps() == steps;
      for (Index i = 0; i < space.systems(); ++i) {
        if (stepping[i] && (due || !lanczos_.active()[i]) && review(i, effort, found))
          lanczos_.active()[i] = false;
      }
    }
    for (Index i = 0; i < space.systems() && lanczos_.steps() > 0; ++i) {
      found.greatest[i] = std::max(problem_.concavity, lanczos_.projection(i).greatest());
    }
  }
  found.least = (found.least.abs() <= kFlat * problem_.precision * found.greatest).select(0, found.least);
  proved_ = proved_ && found.least > 0;
  return found;
}

Numbers InnerSolver::scale_of(const Concavity& concavity) const {
  if (problem_.concavity > 0) return Numbers::Constant(concavity.least.size(), problem_.concavity);
  const Numbers largest = concavity.greatest.abs().max(concavity.least.abs());
  return (largest > 0).select(largest, 1);
}

Numbers InnerSolver::floor_of(const Concavity& concavity, const Effort& effort) const {
  // Where no penalty makes every sample concave, one that nearly isn't would dominate Ĝ.
  return (problem_.concave || effort.exact ? 0 : kLeastShare) * scale_of(concavity);
}

Numbers InnerSolver::shift_of(const Concavity& concavity, const Effort& effort) const {
  const Numbers raised = concavity.least.abs().max(kLeastShare * scale_of(concavity));
  return (concavity.least > floor_of(concavity, effort)).select(0, raised - concavity.least);
}

Concavity InnerSolver::bounds_in_force(const Concavity& measured, const Effort& effort) const {
  const Numbers shift = shift_of(measured, effort);
  Concavity bounds{measured.least + shift, measured.greatest + shift};
  if (effort.lipschitz1) bounds.greatest.setConstant(*effort.lipschitz1);
  if (effort.mu) bounds.least.setConstant(*effort.mu);
  bounds.least = bounds.least.min(bounds.greatest);
  return bounds;
}

const Stack& InnerSolver::solve(InnerProblem& f, const Concavity& concavity, const Stack& b,
                                const Mask& wanted, const Effort& effort) {
  const Numbers shift = shift_of(concavity, effort);
  solved_ = shift == 0;
  if (effort.inverse == InverseKind::direct && problem_.y_size == 1) {
    f.space().scale(wanted.select((concavity.least + shift).inverse(), 0), b, solution_);
    return solution_;
  }
  if (const Spectrum* spectrum = f.spectrum(); spectrum != nullptr && effort.inverse == InverseKind::direct) {
    const Vector curvatures = spectrum->values.array() + shift[0];
    solution_.wide = spectrum->vectors * (spectrum->vectors.transpose() * b.wide).cwiseQuotient(curvatures);
    return solution_;
  }
  Shifted matrix(f, shift);
  linear_.start(matrix, b, wanted, effort.solve.tolerance);
  Concavity bounds = bounds_in_force(concavity, effort);
  if (effort.inverse == InverseKind::direct) {
    // The examination may have missed some curvature.
    linear_.conjugate_gradients(effort.solve.steps, floor_of(concavity, effort) / 2);
  } else if (effort.inverse == InverseKind::chebyshev) {
    linear_.chebyshev(effort.solve.steps, bounds.least, bounds.greatest);
  } else {
    if (effort.inverse_rate) bounds.greatest.setConstant(1 / *effort.inverse_rate);
    linear_.chebyshev(effort.solve.steps, bounds.greatest, bounds.greatest);
  }
  solved_ = solved_ && linear_.finished();
  return linear_.solution();
}

const Stack& InnerSolver::newton_direction(InnerProblem& f, const Stack& gradient, const Mask& wanted,
                                           const Effort& effort) {
  const Effort direct{.solve = effort.solve, .exact = effort.exact};
  if (f.spectrum() == nullptr) {
    const Numbers none = f.space().all(0);
    Shifted matrix(f, none);
    linear_.start(matrix, gradient, wanted, effort.solve.tolerance);
    linear_.conjugate_gradients(effort.solve.steps, floor_of({none, none}, direct));
    solved_ = linear_.finished();
    if ((solved_ || linear_.active() || !wanted).all()) return linear_.solution();
  }
  return solve(f, examine(f, &gradient, {.solve = effort.solve}), gradient, wanted, direct);
}

}  // namespace cubimax
