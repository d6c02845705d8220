#include "parallel/exact_auc.h"

#include "support/fixtures.h"

namespace cubimax {
namespace {

/// The first `positives` rows are, so that a rank may hold one class.
double auc_over_ranks(const Vector& scores, Index positives, Index most_held) {
  Communicator world = Communicator::world();
  const Range own = Partition(scores.size(), world.size()).rows_of(world.rank());
  return exact_auc(world, scores.size(), most_held, [&](const auto& use) {
    for (Index row = own.begin; row < own.end; ++row) use(scores[row], row < positives);
  });
}

TEST(DistributedAuc, IsTheCountOverAllPairsWithAnyTiesAndMemory) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    Dice dice(seed);
    const Index rows = dice.whole(2, 400);
    const Index positives = dice.whole(1, rows - 1);
    const Vector scores = (dice.vector(rows) * std::array{0.0, 1.0, 10.0, 1e9}[seed % 4]).array().round();
    double wins = 0;
    for (const double positive : scores.head(positives)) {
      for (const double negative : scores.tail(rows - positives)) {
        wins += positive == negative ? 0.5 : static_cast<double>(positive > negative);
      }
    }
    for (const Index most_held : {20, 1000}) {
      EXPECT_EQ(auc_over_ranks(scores, positives, most_held),
                wins / static_cast<double>(positives * (rows - positives)))
          << seed;
    }
  }
}

TEST(DistributedAuc, IsUndefinedWithoutAPairOrAScore) {
  EXPECT_TRUE(std::isnan(auc_over_ranks(Vector::Ones(5), 0, 100)));
  EXPECT_TRUE(std::isnan(auc_over_ranks(Eigen::Vector3d(1, 2, std::nan("")), 1, 100)));
}

}  // namespace
}  // namespace cubimax
