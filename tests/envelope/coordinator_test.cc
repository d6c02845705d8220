#include "envelope/coordinator.h"

#include <thread>

#include "support/quadratic_problem.h"

namespace cubimax {
namespace {

/// Every figure that an iteration takes from the envelope.
Vector all_figures(Envelope& envelope, const Vector& x, Index batch, const Effort& effort, double threshold) {
  const Draw hessian{Purpose::hessian_batch, 3, (batch + 1) / 2, threshold};
  const Gradient gradient = envelope.gradient(x, {Purpose::gradient_batch, 3, batch, threshold}, effort);
  envelope.product(x, hessian, effort);
  const Product product = envelope.product(Dice(1).vector(x.size()), hessian, effort);
  const Change change = envelope.change(0.9 * x, hessian, effort);
  Vector figures(2 * x.size() + 8);
  figures << gradient.g, product.value, gradient.phi, gradient.ascent_steps, change.mean,
      batch > 20 ? gradient.variance : 0, batch > 20 ? product.error : 0,
      batch > 20 ? change.sampling_error : 0, static_cast<double>(envelope.work().gradient_samples),
      static_cast<double>(envelope.work().hvp_samples);
  return figures;
}

/// The float32 sums are the same, so the results may differ only by float64 rounding.
template <class Setup>
void expect_same_as_one_rank(Setup& spread, Setup& alone, const Vector& x, Index batch) {
  coordinate(spread.communicator, spread.envelope, [&](Envelope& envelope) {
    Effort effort{{4, 0.01}, {4, 0.01}};
    const auto compare = [&](const Vector& point, double threshold = 0) {
      const Eigen::ArrayXd expected = all_figures(alone.envelope, point, batch, effort, threshold);
      const Eigen::ArrayXd actual = all_figures(envelope, point, batch, effort, threshold);
      Index worst = 0;
      const double gap =
          ((actual - expected).abs() / (1 + expected.abs())).maxCoeff<Eigen::PropagateNaN>(&worst);
      EXPECT_LE(gap, 1e-12) << "batch " << batch << ", figure " << worst << " of " << actual.size();
    };
    compare(x);
    compare(x, 2);
    effort = {.ascent = effort.ascent,
              .solve = effort.solve,
              .ascent_kind = AscentKind::stochastic,
              .inverse = InverseKind::chebyshev,
              .mu = 1,
              .lipschitz1 = 5,
              .coupling = Coupling::total_derivative,
              .separate_batches = true};
    compare(1.1 * x);
    effort.ascent_kind = AscentKind::nesterov;
    effort.coupling = Coupling::follow_ridge;
    compare(1.2 * x);
  });
}

// With two rows, one of three ranks has none. With a batch of one, all but one have no sample.
const std::vector<std::pair<Index, Index>> kRowsAndBatches = {{2, 2}, {101, 1}, {101, 47}, {101, 101}};

TEST(DistributedEnvelope, SharedSumsEqualOneRanks) {
  for (const auto& [rows, batch] : kRowsAndBatches) {
    SyntheticSetup spread(rows, Communicator::world());
    SyntheticSetup alone(rows);
    expect_same_as_one_rank(spread, alone, Eigen::Vector3d(0.2, -0.4, 0.05), batch);
  }
}

TEST(DistributedEnvelope, PerSampleSumsEqualOneRanks) {
  for (const Model model : {Model::cnn, Model::mlp}) {
    for (const auto& [rows, batch] : kRowsAndBatches) {
      const NetworkSpec spec{model, {9}, Activation::relu, {2, 18, 20}, 3};
      AdversarialSetup spread(spec, {.rows = rows, .communicator = Communicator::world()});
      AdversarialSetup alone(spec, {.rows = rows});
      expect_same_as_one_rank(spread, alone, alone.x, batch);
    }
  }
}

TEST(DistributedEnvelope, TheLeadersErrorReachesAllRanks) {
  SyntheticSetup setup(10, Communicator::world());
  const auto lead = [](Envelope& envelope) {
    envelope.gradient(Vector::Ones(3), {Purpose::gradient_batch, 1, 5}, kFullEffort);
    throw input_error("from the leader");
  };
  EXPECT_EQ(error_of([&] { coordinate(setup.communicator, setup.envelope, lead); }), "from the leader");
}

struct FailsOnRowNine final : JointProblem {
  FailsOnRowNine() : JointProblem(1, 1) {}
  double value(const Vector& /*p*/, Index row) const override {
    return row != 9 ? 0 : throw std::runtime_error("nine");
  }
  Vector slope(const Vector& p, Index /*row*/) const override { return 0 * p; }
  Vector bend(const Vector& p, Index /*row*/, const Vector& /*direction*/) const override { return 0 * p; }
};

TEST(DistributedEnvelope, AnErrorInTheLastRanksSumReachesAllRanks) {
  ProblemSetup setup(FailsOnRowNine(), 10, Communicator::world());
  const auto lead = [](Envelope& envelope) {
    envelope.gradient(Vector::Ones(1), {Purpose::gradient_batch, 1, 10}, kFullEffort);
  };
  EXPECT_EQ(error_of([&] { coordinate(setup.communicator, setup.envelope, lead); }),
            "the sample in row 9 (from 0): nine.");
}

/// The rows from 100 on, which rank 0 of several doesn't have, take their time.
struct SlowQuadratic final : QuadraticProblem {
  SlowQuadratic() : QuadraticProblem(1, 3, 2, 0.01, true) {}
  Vector slope(const Vector& p, Index row) const override {
    if (row >= 100) std::this_thread::sleep_for(pause);
    return QuadraticProblem::slope(p, row);
  }
  std::chrono::microseconds pause{0};
};

TEST(DistributedEnvelope, ALongSumHasTheSameBitsAndAHaltedOneLeavesNoTrace) {
  ProblemSetup<SlowQuadratic, PerSampleEnvelope> setup({}, 200, Communicator::world());
  const Draw all{Purpose::gradient_batch, 1, 200};
  const Vector x = Vector::Ones(3);
  const Vector expected = setup.envelope.gradient(x, all, kFullEffort).g;
  setup.problem.pause = std::chrono::microseconds(3000);
  coordinate(setup.communicator, setup.envelope, [&](Envelope& envelope) {
    {
      const ScopedValue over(envelope.watch().is_over, [] { return true; });
      EXPECT_THROW(envelope.gradient(
                       x, all, {.ascent = {20, 0}, .ascent_kind = AscentKind::gradient, .ascent_rate = 0.01}),
                   Halted);
    }
    EXPECT_EQ(envelope.gradient(x, all, kFullEffort).g, expected);
  });
}

}  // namespace
}  // namespace cubimax
