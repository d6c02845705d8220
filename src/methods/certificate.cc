#include "methods/certificate.h"

#include "inner/inner_solver.h"
#include "parallel/communicator.h"
#include "subproblem/krylov_space.h"

namespace cubimax {
namespace {

constexpr double kRoundingFactor = 16;  ///< An eigenvalue's error, in those of one product

}  // namespace

Verdict Conditions::verdict() const {
  if (max_inner_eigenvalue >= 0) return Verdict::not_concave;
  // On a kink no ascent finishes, and the gradient is that of the piece where it ended.
  if (gradient_norm > tolerance && (unfinished_ascents == 0 || !smooth)) return Verdict::not_stationary;
  if (unfinished_ascents > 0 || unfinished_solves > 0) return Verdict::undecided;
  if (curves_down() && weakly_bound == 0) return Verdict::saddle;
  if (!is_converged()) return Verdict::undecided;
  if (min_eigenvalue + rounding <= border() && weakly_bound == 0) return Verdict::degenerate;
  return lower_bound > border() ? Verdict::local_minimax : Verdict::undecided;
}

double Conditions::stationarity(double lipschitz_phi) const {
  return std::max(std::sqrt(gradient_norm), -min_eigenvalue / std::sqrt(33 * lipschitz_phi));
}

Certifier::Certifier(Envelope& envelope, const Draw& draw, double tolerance, std::uint64_t seed)
    : envelope_(envelope),
      draw_(draw),
      effort_(exact_effort(envelope.properties())),
      seed_(seed),
      conditions_{tolerance, draw.size, envelope.total_rows(), envelope.properties().smooth,
                  envelope.properties().searched} {}

const Gradient& Certifier::measure_gradient(const Vector& x) {
  const ScopedValue stage(envelope_.watch().stage, "Testing the gradient");
  const Gradient& gradient = envelope_.gradient(x, draw_, effort_);
  conditions_.gradient_norm = gradient.norm;
  conditions_.unfinished_ascents = gradient.unfinished;
  if (envelope_.properties().convex) conditions_.lower_bound = 0;
  if (draw_.purpose == Purpose::gradient_batch) draw_.purpose = Purpose::hessian_batch;
  return gradient;
}

void Certifier::measure_concavity() {
  const ScopedValue stage(envelope_.watch().stage, "Testing the concavity in y");
  const Properties& problem = envelope_.properties();
  const InnerBounds inner = problem.quadratic_in_y || (problem.closed_form && !problem.searched)
                                ? InnerBounds{problem.concavity, problem.concavity, problem.concavity > 0}
                                : envelope_.inner_bounds(draw_, effort_);
  conditions_.max_inner_eigenvalue = 0 - inner.least;
  conditions_.is_concave = inner.proved;
}

void Certifier::try_congruence(Metric& metric) {
  const ScopedValue stage(envelope_.watch().stage, "Testing the curvature");
  const double precision = envelope_.properties().precision;
  Vector v;
  const Operator turned = [&](const Vector& z) {
    metric.apply(z, v);
    Product product = envelope_.product(v, draw_, effort_);
    product.rounding += precision * v.cwiseAbs().dot(product.value.cwiseAbs());
    metric.apply_transposed(product.value + conditions_.border() * v, product.value);
    return product;
  };
  const Index n = envelope_.size();
  KrylovSpace space(turned, random_direction(n, {seed_, Purpose::congruence_start, draw_.iteration}));
  while (space.dimension() < n / 2 && space.extend() && space.products().unfinished == 0) {
    // The metric's own condition costs up to half of the digits.
    const double margin =
        kRoundingFactor * (std::sqrt(precision) * space.projection().norm() + space.products().rounding);
    if (space.projection().least() <= margin) return;
    if (!space.projection().excludes(margin, least_part(n, kHiddenChance))) continue;
    conditions_.lower_bound = -conditions_.border();
    return;
  }
}

Vector Certifier::measure_curvature(Index steps, const std::function<bool(const Conditions&)>& enough) {
  Conditions& c = conditions_;
  const ScopedValue stage(envelope_.watch().stage, "");
  const Operator schur = [&](const Vector& v) {
    envelope_.watch().stage = fmt::format("Testing the curvature, step {} of at most {}", c.steps + 1, steps);
    return envelope_.product(v, draw_, effort_);
  };
  const Index n = envelope_.size();
  KrylovSpace space(schur, random_direction(n, {seed_, Purpose::krylov_start, draw_.iteration}),
                    Lanczos::kBasisBytes);
  Tridiagonal& projection = space.projection();
  while (c.steps < steps && !c.exhausted && space.extend()) {
    ++c.steps;
    // The bounds cost as much as the steps so far are many.
    if (c.steps % (1 + c.steps / 64) != 0 && c.steps < steps && projection.next() > 0) continue;
    const double lowest = projection.lower_bound(least_part(n, kHiddenChance));
    c.min_eigenvalue = projection.least();
    c.eigen_residual = projection.next() * std::abs(projection.least_vector(c.min_eigenvalue).back());
    c.rounding =
        kRoundingFactor * (envelope_.properties().precision * projection.norm() + space.products().rounding);
    c.lower_bound = std::max(envelope_.properties().convex ? 0 : -HUGE_VAL, lowest - c.rounding);
    c.unfinished_solves = space.products().unfinished;
    c.weakly_bound = space.products().weakly_bound;
    c.exhausted = c.min_eigenvalue - lowest <= c.rounding / kRoundingFactor;
    if (enough(c)) break;
  }
  if (!c.curves_down() || draw_.purpose == Purpose::final_batch) return {};
  return space.vector_at(to_vector(projection.least_vector(c.min_eigenvalue))).normalized();
}

Conditions certify(Envelope& envelope, const Vector& x, Index samples, double tolerance,
                   std::optional<Index> steps, std::uint64_t seed) {
  // A random vector has so little of any one eigenvector that its first residuals can be small by chance.
  constexpr Index kFewestSteps = 20;
  const Index refining_steps = steps.value_or(100);
  Certifier certifier(envelope, {Purpose::final_batch, 0, samples}, tolerance, seed);
  try {
    if (!std::isfinite(certifier.measure_gradient(x).norm)) {
      throw numerical_error(
          "the gradient at the run's x is not finite, so nothing can be certified. Solve again.");
    }
    certifier.measure_concavity();
    // Products that hold y still are not those of ∇²Φ.
    if (envelope.properties().searched) return certifier.conditions();
    certifier.measure_curvature(
        steps.value_or(default_curvature_steps(envelope.size())), [&](const Conditions& c) {
          const bool refined =
              c.steps >= refining_steps || (c.steps >= kFewestSteps && c.eigen_residual <= 0.1 * c.border());
          return refined && (c.verdict() != Verdict::undecided || !c.has_sound_inner_part());
        });
  } catch (const Halted&) {
    Conditions so_far = certifier.conditions();
    so_far.out_of_time = true;
    return so_far;
  }
  return certifier.conditions();
}

}  // namespace cubimax
