#include "cubimax/formula.h"
#include "problems/user/oracle.h"
#include "support/fixtures.h"

namespace cubimax {
namespace {

struct ShiftedLogistic {
  Index* calls;

  template <class T>
  T operator()(Vec<T> x, Vec<T> y, const Sample& sample) const {
    ++*calls;
    return softplus(dot(x, sample) + dot(x, y)) - 3 * squared_norm(y);
  }
  static Dimensions dimensions(const DataInfo& data) { return {data.columns, data.columns}; }
};

/// The solver calls its members, as it does those of a Problem by hand.
struct ShiftedByHand final : Formula<ShiftedLogistic> {
  using Formula::Formula;
  bool skips_empty_spans() const override { return skips; }
  void add_product(const Minibatch& at, Vec<double> v, Vec<double> u, std::span<double> out_x,
                   std::span<double> out_y) override {
    empty_spans += v.empty() || u.empty() || out_x.empty() || out_y.empty() ? 1 : 0;
    Formula::add_product(at, v, u, out_x, out_y);
  }

  bool skips = false;
  Index empty_spans = 0;
};

class UserOracleTest : public testing::Test {
 protected:
  static constexpr Index kRows = 150;
  static constexpr Index kColumns = 6;

  /// At two points, a gradient and two products. `calls_` is left at those of the last product.
  Matrix derivatives(Problem& problem, Index cache_bytes = Index{1} << 26U) {
    const UserOracle oracle(problem, shard_, {kColumns, kColumns});
    PerSampleEnvelope envelope(communicator_, sampler_for(communicator_, kRows), 0, oracle, cache_bytes);
    Dice dice(1);
    Matrix all(kColumns, 6);
    for (Index k = 0; k < all.cols(); k += 3) {
      all.col(k) =
          envelope.gradient(dice.vector(kColumns), {Purpose::gradient_batch, k, kRows}, kFullEffort).g;
      for (const Index j : {k + 1, k + 2}) {
        calls_ = 0;
        all.col(j) =
            envelope.product(dice.vector(kColumns), {Purpose::hessian_batch, k, kRows}, kFullEffort).value;
      }
    }
    return all;
  }

  Communicator communicator_ = Communicator::self();
  Shard shard_ = random_shard(communicator_, kRows, {kColumns}, 1);
  Index calls_ = 0;
  Formula<ShiftedLogistic> formula_{{&calls_}, {.y_per_sample = true}};
};

TEST_F(UserOracleTest, KeptRecordsGiveTheSameProductsWithoutCallingTheFormula) {
  const Matrix fresh = derivatives(formula_, 0);
  EXPECT_EQ(calls_, kRows);
  EXPECT_EQ(derivatives(formula_), fresh);
  EXPECT_EQ(calls_, 0);
}

TEST_F(UserOracleTest, OnlyAProblemThatSkipsEmptySpansGetsThem) {
  for (const bool skips : {false, true}) {
    ShiftedByHand problem({&calls_}, {.y_per_sample = true});
    problem.skips = skips;
    EXPECT_LT(relative_gap(derivatives(problem), derivatives(formula_)), 1e-12);
    EXPECT_EQ(problem.empty_spans > 0, skips);
  }
}

}  // namespace
}  // namespace cubimax
