#include "subproblem/subproblem.h"

#include "base/error.h"
#include "subproblem/gradient_solver.h"
#include "subproblem/krylov.h"
#include "subproblem/krylov_space.h"

namespace cubimax {
namespace {

class LanczosSubproblem final : public Subproblem {
 public:
  LanczosSubproblem(std::uint64_t seed, bool convex) : seed_(seed), convex_(convex) {}

  CubicStep solve(const CubicProblem& p) const override {
    // Up to this size, an exact solve and a search for negative curvature at every step cost next to nothing.
    constexpr Index kSmall = 32;
    if (convex_ || p.escape != nullptr || p.g.size() > kSmall) {
      return lanczos_step(p.g, p.op, p.eta, p.limit, p.escape, p.doubtful);
    }
    const InnerLimit exhaustive{p.limit.steps, 0};
    const Vector start = random_vector(p.g.size(), {seed_, Purpose::krylov_start, p.iteration});
    const Vector lowest = lowest_direction(p.op, start, p.limit.steps);
    return lanczos_step(p.g, p.op, p.eta, exhaustive, &lowest, p.doubtful);
  }

 private:
  std::uint64_t seed_;
  bool convex_;
};

class ConjugateGradientSubproblem final : public Subproblem {
 public:
  CubicStep solve(const CubicProblem& p) const override {
    if (p.escape != nullptr) return lanczos_step(p.g, p.op, p.eta, {1, 0}, p.escape);
    return conjugate_gradient_step(p.g, p.op, p.eta, p.limit);
  }
};

class DenseSubproblem final : public Subproblem {
 public:
  CubicStep solve(const CubicProblem& p) const override {
    const Index n = p.g.size();
    Matrix schur(n, n);
    Vector errors(n);
    for (Index k = 0; k < n; ++k) {
      const Product product = p.op(Vector::Unit(n, k));
      schur.col(k) = product.value;
      errors[k] = product.error;
    }
    if (!schur.allFinite()) throw numerical_error("a Hessian-vector product is not finite");
    const auto error_along = [&](const Vector& v) {
      if (p.doubtful) return HUGE_VAL;
      return errors.isZero(0) ? 0 : p.op(v).error;
    };
    CubicStep step = minimize_cubic_model(p.g, trusted(symmetric_spectrum(schur), error_along), p.eta);
    step.curvature_error =
        errors.allFinite() ? errors.dot(step.s.normalized().cwiseAbs2()) : errors.maxCoeff();
    return step;
  }
};

/// Algorithms 2 and 3. With a Chebyshev inverse they are IMCN's solvers.
class GradientSubproblem final : public Subproblem {
 public:
  explicit GradientSubproblem(const SubproblemOptions& options) : options_(options) {}

  InverseKind inverse() const override {
    return options_.kind == SubproblemKind::chebyshev ? InverseKind::chebyshev : InverseKind::gradient;
  }

  CubicStep solve(const CubicProblem& p) const override {
    return gda_cubic_step(p.g, p.op, p.eta, options_.perturbation * on_unit_sphere(p), settings(p));
  }

  CubicStep finish(const CubicProblem& p, CubicStep /*solved*/, double goal) const override {
    return gda_final_step(p.g, p.op, p.eta, goal, settings(p));
  }

 private:
  Vector on_unit_sphere(const CubicProblem& p) const {
    return random_direction(p.g.size(), {options_.seed, Purpose::perturbation, p.iteration});
  }

  GradientSolverSettings settings(const CubicProblem& p) const {
    if (options_.smoothness) return {p.limit, *options_.smoothness, options_.rate};
    // A few Lanczos steps find the largest eigenvalue from below, and the descent is stable up to twice that.
    KrylovSpace space(p.op, on_unit_sphere(p));
    while (space.dimension() < 5 && space.extend()) {
    }
    return {p.limit, std::max(space.projection().greatest(), -space.projection().least()), options_.rate};
  }

  SubproblemOptions options_;
};

}  // namespace

std::unique_ptr<Subproblem> make_subproblem(const SubproblemOptions& options, Index variables) {
  if (options.kind == SubproblemKind::lanczos) {
    return std::make_unique<LanczosSubproblem>(options.seed, options.convex);
  }
  if (options.kind == SubproblemKind::cg) return std::make_unique<ConjugateGradientSubproblem>();
  if (options.kind != SubproblemKind::dense) return std::make_unique<GradientSubproblem>(options);
  if (variables <= kLargestDense) return std::make_unique<DenseSubproblem>();
  throw input_error(
      "--subproblem dense forms the Hessian, with one product per variable at every step. This problem has "
      "{} variables, and the limit is {}. Use --subproblem lanczos.",
      variables, kLargestDense);
}

}  // namespace cubimax
