#include "support/fixtures.h"

namespace cubimax {
namespace {

TEST(DistributedCommunicator, SumsAndGathers) {
  Communicator world = Communicator::world();
  std::array<double, 2> values{};
  world.sum(values, [&] { values[0] = world.rank() + 1; });
  EXPECT_EQ(values[0], world.size() * (world.size() + 1) / 2);

  std::vector<double> expected;
  for (int rank = 0; rank < world.size(); ++rank) expected.insert(expected.end(), rank, rank);
  EXPECT_EQ(world.gather(std::vector<double>(world.rank(), world.rank())), expected);
}

TEST(DistributedCommunicator, ASumOfSeveralPiecesMissesNoEntry) {
  Communicator world = Communicator::world();
  const Vector ramp = Vector::LinSpaced(1600001, 0, 1600000);
  Vector values = Vector::Zero(ramp.size() + 1);
  world.sum(span_of(values), [&] { values.head(ramp.size()) = ramp; });
  EXPECT_TRUE(values.head(ramp.size()) == world.size() * ramp);
}

TEST(DistributedCommunicator, AllRanksGetTheLowestFailedRanksErrorAndStatus) {
  Communicator world = Communicator::world();
  const int first = world.size() / 2;
  try {
    world.agree([&] {
      if (world.rank() >= first) throw numerical_error("rank {}", world.rank());
    });
    ADD_FAILURE() << "no error";
  } catch (const AgreedError& error) {
    EXPECT_EQ(error.what(), fmt::format("rank {}", first));
    EXPECT_EQ(error.status(), ExitStatus::numerical);
  }
}

}  // namespace
}  // namespace cubimax
