#pragma once

#include <memory>

#include "subproblem/cubic_model.h"

namespace cubimax {

enum class SubproblemKind { lanczos, dense, gda, chebyshev, cg };

constexpr Index kLargestDense = 1000;

struct SubproblemOptions {
  SubproblemKind kind = SubproblemKind::lanczos;
  std::uint64_t seed = 0;
  /// For gda and chebyshev: σ, η_s, and a bound on ‖G‖. The last two are measured if unset.
  double perturbation = 0;
  std::optional<double> rate;
  std::optional<double> smoothness;
  bool convex = false;  ///< There is no negative curvature to search for.
};

/// One iteration's cubic model.
struct CubicProblem {
  const Vector& g;
  const Operator& op;
  double eta;
  InnerLimit limit;
  Index iteration;
  const Vector* escape;   ///< A direction of negative curvature, if one is known.
  bool doubtful = false;  ///< Negative curvature is never to be followed, however clear it looks.
};

/// A solver of the cubic model.
class Subproblem {
 public:
  virtual ~Subproblem() = default;
  /// How its operator should apply H22⁻¹.
  virtual InverseKind inverse() const { return InverseKind::direct; }
  virtual CubicStep solve(const CubicProblem& problem) const = 0;
  /// The step that ends a run, in place of `solved`, with a model gradient of at most `goal`.
  virtual CubicStep finish(const CubicProblem& /*problem*/, CubicStep solved, double /*goal*/) const {
    return solved;
  }
};

/// Refuses a solver that can't take this many variables.
std::unique_ptr<Subproblem> make_subproblem(const SubproblemOptions& options, Index variables);

}  // namespace cubimax
