#include "support/quadratic_problem.h"

namespace cubimax {
namespace {

TEST(SharedAscent, EveryKindReachesTheMaximiserAndTheBetterOnesSooner) {
  std::vector<double> steps;
  for (const AscentKind kind :
       {AscentKind::gradient, AscentKind::nesterov, AscentKind::newton, AscentKind::stochastic}) {
    QuadraticSetup setup(1, 3, 4);
    steps.push_back(
        setup.envelope.gradient(setup.x, QuadraticSetup::kAll, {.ascent = {5000, 1e-9}, .ascent_kind = kind})
            .ascent_steps);
    EXPECT_LT(relative_gap(setup.envelope.shared_y(), setup.problem.maximiser(setup.x)),
              kind == AscentKind::stochastic ? 1e-4 : 1e-7);
  }
  EXPECT_LT(steps[1], steps[0] / 2);
  EXPECT_EQ(steps[2], 1);
}

TEST(SharedAscent, TheStochasticOneIsAlgorithmFivesWithItsStepCapped) {
  QuadraticSetup setup(2, 3, 4);
  setup.envelope.gradient(
      setup.x, QuadraticSetup::kAll,
      {.ascent = {30, 0}, .ascent_kind = AscentKind::stochastic, .mu = 1, .lipschitz1 = 9});
  Vector iterate = Vector::Zero(4);
  Vector mean = iterate;
  for (int k = 0; k < 30; ++k) {
    iterate += std::min(1.0 / 9, 2.0 / (k + 1)) * setup.problem.gradient(setup.x, iterate).tail(4);
    mean += 2.0 * (k + 1) / (31 * 30) * iterate;
  }
  EXPECT_LT(relative_gap(setup.envelope.shared_y(), mean), 1e-13);
}

TEST(SharedEnvelope, SeparateBatchesGiveEachBlockItsOwnAndStaySymmetric) {
  QuadraticSetup setup(4, 3, 2, 0.1);
  const auto weight = [&](Purpose purpose) {
    Batch batch;
    sampler_for(setup.communicator, QuadraticSetup::kRows).draw({purpose, 1, 3}, 2, batch);
    return setup.problem.weight(batch.rows) / 3;
  };
  ASSERT_NE(weight(Purpose::mixed_batch), weight(Purpose::inner_batch));
  const Matrix expected = weight(Purpose::hessian_batch) * setup.problem.h11() +
                          std::pow(weight(Purpose::mixed_batch), 2) / weight(Purpose::inner_batch) *
                              (setup.problem.schur() - setup.problem.h11());
  setup.envelope.gradient(setup.x, QuadraticSetup::kAll, kFullEffort);
  for (Index k = 0; k < 3; ++k) {
    const Product product = setup.envelope.product(Vector::Unit(3, k), {Purpose::hessian_batch, 1, 3},
                                                   {.separate_batches = true});
    EXPECT_LT(relative_gap(product.value, expected.col(k)), 1e-13);
  }
}

}  // namespace
}  // namespace cubimax
