#include "methods/constants.h"
#include "support/history.h"

namespace cubimax {
namespace {

TEST(AlgorithmOne, ThePotentialFallsAtEveryIterationWithTheTheoremsConstants) {
  SyntheticSetup setup(30);
  SolverOptions options = options_for(MethodKind::cubic_exact, 100, setup.envelope);
  options.effort.mu = 0.05;
  options.effort.lipschitz1 = 5.42;
  options.lipschitz2 = 2;
  options.epsilon = 0.01;
  options.eta = theorem_eta(options);
  const double lipschitz = 2 * std::pow(1 + 5.42 / 0.05, 3);
  ASSERT_DOUBLE_EQ(options.eta, 1 / (55 * lipschitz));
  const Vector start = Eigen::Vector3d(0.1, 0.1, 1);
  History history;
  ASSERT_EQ(run_method(options, setup.envelope, start, history).iterations, 100);

  // H_t = Φ(x_t) + 6 L_Φ ‖s_t‖³ falls by at least 3 L_Φ (‖s_{t+1}‖³ + ‖s_t‖³).
  const auto phi = [&](const Vector& x) {
    return setup.envelope.gradient(x, {Purpose::final_batch, 0, 30}, kFullEffort).phi;
  };
  double cube = std::pow(short_step(options), 3);
  double potential = phi(start) + 6 * lipschitz * cube;
  for (std::size_t t = 0; t < 100; ++t) {
    const double earlier_cube = std::exchange(cube, std::pow(history.records[t].step_norm, 3));
    const double earlier = std::exchange(potential, phi(history.points[t]) + 6 * lipschitz * cube);
    EXPECT_LT(potential - earlier, -3 * lipschitz * (cube + earlier_cube)) << t;
  }
}

TEST(PaperCubic, StopsOnTheFirstTwoShortStepsAndShortensItsAscentOnTheWay) {
  for (const MethodKind method : {MethodKind::cubic_exact, MethodKind::cubic_inexact}) {
    SyntheticSetup setup(30);
    SolverOptions options = options_for(method, 100, setup.envelope);
    options.tolerance = 1e-14;
    options.epsilon = 0.3;
    History history;
    EXPECT_EQ(run_method(options, setup.envelope, Eigen::Vector3d(0.1, 0.1, 1), history).status,
              Status::stopped);
    const auto& records = history.records;
    const std::size_t n = records.size();
    EXPECT_LE(std::max(records[n - 1].step_norm, records[n - 2].step_norm), short_step(options));
    EXPECT_GT(records[n - 3].step_norm, short_step(options));
    // N_t for κ = 100 and L1 = 5.
    for (std::size_t t = 2; t < n; ++t) {
      const double distance = 5 * (202 * records[t - 2].step_norm + 201 * records[t - 1].step_norm);
      EXPECT_NEAR(records[t].ascent_steps,
                  100 * std::log(distance * options.eta / std::pow(short_step(options), 2)), 1);
    }
    EXPECT_LT(records[n - 1].ascent_steps, records[2].ascent_steps);
  }
}

TEST(PaperCubic, AStepThatItsSolverCutShortDoesNotStopIt) {
  SyntheticSetup setup(30);
  SolverOptions options = options_for(MethodKind::cubic_inexact, 20, setup.envelope);
  options.subproblem_limit.steps = 2;
  options.subproblem_rate = 1e-9;
  History history;
  EXPECT_EQ(run_method(options, setup.envelope, Eigen::Vector3d(0.1, 0.1, 1), history).status,
            Status::budget);
  EXPECT_LT(history.records.back().step_norm, short_step(options));
}

}  // namespace
}  // namespace cubimax
