#pragma once

#include "subproblem/cubic_model.h"

// The paper's GDA-Cubic solvers. Their inner ascent on v lives in the operator, as InverseKind::gradient.

namespace cubimax {

struct GradientSolverSettings {
  InnerLimit limit;
  /// A bound on ‖G‖, which is the paper's L1 κ.
  double smoothness = 0;
  /// η_s. If unset, each step takes one over the model's smoothness where it stands.
  std::optional<double> rate;
};

/// The model's minimiser along −g.
CubicStep cauchy_step(const Vector& g, const Operator& op, double eta);

/// Algorithm 2: the Cauchy step if ‖g‖ ≥ 4 smoothness² η, and otherwise gradient descent from 0 on the model
/// with g + `perturbation`, which leads out of the hard case.
CubicStep gda_cubic_step(const Vector& g, const Operator& op, double eta, const Vector& perturbation,
                         const GradientSolverSettings& settings);

/// Algorithm 3: gradient descent from 0 on the model itself, until its gradient is at most `goal`.
CubicStep gda_final_step(const Vector& g, const Operator& op, double eta, double goal,
                         const GradientSolverSettings& settings);

}  // namespace cubimax
