#include "parallel/ordered_sums.h"

#include "support/fixtures.h"

namespace cubimax {
namespace {

Vector ordered_total(Communicator communicator, const Matrix& terms, Index blocks) {
  const Partition partition(terms.cols(), communicator.size(), blocks);
  OrderedSums sums(partition, communicator.rank());
  sums.reset(terms.rows());
  sums.reduce(communicator, [&] {
    const Range rows = partition.rows_of(communicator.rank());
    for (Index row = rows.begin; row < rows.end; ++row) {
      sums.select(row);
      Eigen::Map<Vector>(sums.current(), terms.rows()) += terms.col(row);
    }
  });
  return sums.total();
}

TEST(DistributedOrderedSums, HaveTheBitsOfOneRankAndTheAccuracyOfFloat64) {
  for (unsigned seed = 0; seed < 50; ++seed) {
    Dice dice(seed);
    Matrix terms(40, dice.whole(1, 200));
    for (Index i = 0; i < terms.rows(); ++i) {
      for (double& term : terms.row(i))
        term = std::ldexp(dice.real(i % 2 == 0 ? -1 : 0.9, 1), static_cast<int>(30 * i - 600));
    }
    const Index blocks = dice.whole(1, 64);
    const Vector total = ordered_total(Communicator::world(), terms, blocks);
    EXPECT_EQ(total, ordered_total(Communicator::self(), terms, blocks)) << seed;
    const Vector exact = terms.cast<long double>().rowwise().sum().cast<double>();
    EXPECT_LT((total - exact).cwiseQuotient(terms.cwiseAbs().rowwise().sum()).cwiseAbs().maxCoeff(), 1e-12);
  }
}

TEST(DistributedCommunicator, AllRanksHearOfTheLastOnesWishToStop) {
  Communicator world = Communicator::world();
  std::atomic<bool> flag = false;
  world.obey(flag);
  std::array<double, 2> values{};
  for (const bool wish : {false, true}) {
    flag = wish && world.rank() == world.size() - 1;
    world.sum(values, [] {});
    EXPECT_EQ(world.stop_requested(), wish);
  }
}

TEST(DistributedCommunicator, MergesAllRanksTexts) {
  Communicator world = Communicator::world();
  EXPECT_EQ(world.merged(std::to_string(world.rank()), std::plus<>()),
            std::string("012").substr(0, world.size()));
}

}  // namespace
}  // namespace cubimax
