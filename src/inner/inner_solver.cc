#include "inner/inner_solver.h"

namespace cubimax {
namespace {

constexpr double kLeastShare = 0.05;  ///< Of the spectrum's scale, after a shift
constexpr double kFlat = 16;          ///< In units of precision: an eigenvalue that rounding could have made

/// −H22 + shift · I, within a face or in the coordinates of a factor, if either is given.
class Shifted final : public LinearMap {
 public:
  Shifted(InnerProblem& f, const Numbers& shift, const Face* face = nullptr,
          const StaleFactor* factor = nullptr)
      : f_(f), shift_(face != nullptr ? Numbers(shift + face->bend) : shift), face_(face), factor_(factor) {}

  Space space() const override { return f_.space(); }
  void apply(const Stack& z, const Mask& active, Stack& out) override {
    const Stack& v = plain(z, turned_);
    f_.apply(v, active, out);
    space().combine(space().all(-1), out, shift_, v, out);
    bring_in(out);
  }

  /// From these coordinates to y's own, and the transpose of that.
  const Stack& plain(const Stack& z, Stack& spare) const {
    if (factor_ == nullptr) return z;
    spare = z;
    factor_->divide_transposed(spare.wide);
    return spare;
  }
  void bring_in(Stack& v) const {
    if (face_ != nullptr) face_->restrict(v);
    if (factor_ != nullptr) factor_->divide(v.wide);
  }

 private:
  InnerProblem& f_;
  Numbers shift_;
  const Face* face_;
  const StaleFactor* factor_;
  Stack turned_;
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

bool InnerSolver::prove_by_factor(InnerProblem& f, Concavity& found) {
  constexpr int kInverseSteps = 50;
  constexpr Index kMostSteps = 40;
  const StaleFactor* factor = f.stale_factor();
  if (factor == nullptr) return false;
  const Space space = f.space();
  const Numbers greatest = examine(f, nullptr, {.solve = kBriefExamination}).greatest;
  // Inverse iteration with the factor finds the flattest direction, and takes no pass.
  start_.wide = probe_;
  double stretch = 0;
  for (int k = 0; k < kInverseSteps; ++k) {
    factor->divide(start_.wide);
    factor->divide_transposed(start_.wide);
    stretch = space.normalize(start_)[0];
  }
  f.apply(start_, space.every(), solution_);
  const Numbers least = -space.dot(start_, solution_);

  // L⁻¹(−H22)L⁻ᵀ is definite if H22 is, and its eigenvalues lie near 1.
  const double rounding = 2 * kFlat * problem_.precision * greatest[0] * stretch;
  Shifted turned(f, space.all(0), nullptr, factor);
  start_.wide = probe_;
  lanczos_.start(turned, start_, Lanczos::kBasisBytes);
  while (lanczos_.active()[0] && lanczos_.steps() < kMostSteps) {
    lanczos_.step();
    if (!lanczos_.projection().excludes(rounding, least_part_)) continue;
    found = {least, greatest};
    return true;
  }
  return false;
}

Concavity InnerSolver::examine(InnerProblem& f, const Stack* hint, const Effort& effort) {
  const Space space = f.space();
  Concavity found{space.all(problem_.concavity), space.all(problem_.concavity)};
  proved_ = !space.every();
  if (const Spectrum* spectrum = f.spectrum()) {
    found = {space.all(spectrum->values[0]), space.all(spectrum->values.maxCoeff())};
    proved_ = space.every();
  } else if (effort.exact && prove_by_factor(f, found)) {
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

const Stack& InnerSolver::iterate(InnerProblem& f, const Numbers& shift, const Stack& b, const Mask& wanted,
                                  const InnerLimit& limit, const Numbers& least) {
  const Face* face = f.face ? &*f.face : nullptr;
  const StaleFactor* factor = face == nullptr ? f.stale_factor() : nullptr;
  Shifted matrix(f, shift, face, factor);
  matrix.bring_in(start_ = b);
  linear_.start(matrix, start_, wanted, limit.tolerance);
  // One long solve can make a first factor worth its cost.
  constexpr Index kStint = 16;
  for (Index left = limit.steps; left > 0 && linear_.active().any(); left -= kStint) {
    if (left < limit.steps && face == nullptr && factor == nullptr && f.stale_factor() != nullptr)
      return iterate(f, shift, b, wanted, limit, least);
    const Index steps = linear_.conjugate_gradients(std::min(left, kStint), least);
    if (face == nullptr) f.count_solve(steps);
  }
  solved_ = shift == 0 && linear_.finished();
  return matrix.plain(linear_.solution(), solution_);
}

const Stack& InnerSolver::solve(InnerProblem& f, const Concavity& concavity, const Stack& b,
                                const Mask& wanted, const Effort& effort) {
  const Numbers shift = shift_of(concavity, effort);
  solved_ = shift == 0;
  if (effort.inverse != InverseKind::direct) {
    Concavity bounds = bounds_in_force(concavity, effort);
    if (f.face) bounds.greatest += f.face->bend;
    if (effort.inverse == InverseKind::gradient && effort.inverse_rate)
      bounds.greatest.setConstant(1 / *effort.inverse_rate);
    Shifted matrix(f, shift, f.face ? &*f.face : nullptr);
    matrix.bring_in(start_ = b);
    linear_.start(matrix, start_, wanted, effort.solve.tolerance);
    linear_.chebyshev(effort.solve.steps,
                      effort.inverse == InverseKind::chebyshev ? bounds.least : bounds.greatest,
                      bounds.greatest);
    solved_ = solved_ && linear_.finished();
    return linear_.solution();
  }
  if (problem_.y_size == 1) {
    f.space().scale(wanted.select((concavity.least + shift).inverse(), 0), b, solution_);
    if (f.face) f.face->restrict(solution_);
    return solution_;
  }
  const Spectrum* spectrum = f.spectrum();
  // The examination may have missed some curvature.
  if (spectrum == nullptr || f.face)
    return iterate(f, shift, b, wanted, effort.solve, floor_of(concavity, effort) / 2);
  const Vector curvatures = spectrum->values.array() + shift[0];
  solution_.wide = spectrum->vectors * (spectrum->vectors.transpose() * b.wide).cwiseQuotient(curvatures);
  return solution_;
}

const Stack& InnerSolver::newton_direction(InnerProblem& f, const Stack& gradient, const Mask& wanted,
                                           const Effort& effort) {
  const Effort direct{.solve = effort.solve, .exact = effort.exact};
  if (f.spectrum() == nullptr) {
    const Numbers none = f.space().all(0);
    const Stack& direction = iterate(f, none, gradient, wanted, effort.solve, floor_of({none, none}, direct));
    if ((solved_ || linear_.active() || !wanted).all()) return direction;
  }
  return solve(f, examine(f, &gradient, {.solve = effort.solve}), gradient, wanted, direct);
}

}  // namespace cubimax
