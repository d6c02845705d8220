#include "methods/certificate.h"

#include "envelope/coordinator.h"
#include "support/quadratic_problem.h"

namespace cubimax {
namespace {

TEST(Conditions, TheVerdictIsTheFirstThatHolds) {
  const auto verdict = [](double gradient, double lowest, double inner) {
    return std::string(verdict_name(Conditions{1e-4, 1, 1, gradient, lowest, 0, inner}.verdict()));
  };
  EXPECT_EQ(verdict(1, -1, 0), "not-concave");
  EXPECT_EQ(verdict(2e-4, -1, -1), "not-stationary");
  EXPECT_EQ(verdict(1e-4, -0.011, -1), "saddle");
  EXPECT_EQ(verdict(0, -0.009, -1), "degenerate");
  EXPECT_EQ(verdict(0, 0.009, -1), "degenerate");
  EXPECT_EQ(verdict(0, 0.011, -1), "local-minimax");
}

TEST(Conditions, MatchesDenseEigenvalues) {
  QuadraticSetup setup(6, 45, 5);
  const Conditions certificate = certify(setup.envelope, setup.x, QuadraticSetup::kRows, 1e-12, 100, 0);
  EXPECT_NEAR(certificate.min_eigenvalue, symmetric_spectrum(setup.problem.schur()).values[0], 1e-9);
  EXPECT_LE(certificate.eigen_residual, 1e-7);
  EXPECT_NEAR(certificate.max_inner_eigenvalue, -1, 1e-12);
  EXPECT_NEAR(certificate.gradient_norm,
              setup.problem.gradient(setup.x, setup.problem.maximiser(setup.x)).head(45).norm(), 1e-10);
}

TEST(DistributedCertificate, EqualsOneRanks) {
  const NetworkSpec spec{Model::mlp, {4}, Activation::softplus, {5}, 3};
  for (const Index rows : {2, 37}) {
    AdversarialSetup spread(spec, {.rows = rows, .communicator = Communicator::world()});
    AdversarialSetup alone(spec, {.rows = rows});
    coordinate(spread.communicator, spread.envelope, [&](Envelope& envelope) {
      const Conditions expected = certify(alone.envelope, alone.x, rows, 1e-6, 100, 0);
      const Conditions actual = certify(envelope, alone.x, rows, 1e-6, 100, 0);
      EXPECT_NEAR(actual.min_eigenvalue, expected.min_eigenvalue, 1e-5);
      EXPECT_EQ(actual.max_inner_eigenvalue, expected.max_inner_eigenvalue);
    });
  }
}

}  // namespace
}  // namespace cubimax
