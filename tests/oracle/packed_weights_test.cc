#include "oracle/packed_weights.h"

#include <cmath>

#include "support/allocations.h"
#include "support/fixtures.h"

namespace cubimax {
namespace {

/// Its packed form is the plain one backwards.
class Packing : public testing::Test {
 protected:
  static constexpr Index kSize = 2500;

  void hold(const Vector& values, PackedWeights& held) {
    const auto pack = [this](const float* plain, float* packed) {
      ++packings_;
      std::reverse_copy(plain, plain + kSize, packed);
    };
    store_.hold(span_of(values), pack, held);
  }

  static bool has(const PackedWeights& held, const Vector& values) {
    return Eigen::VectorXf::Map(held.data(), kSize) == values.cast<float>().reverse();
  }

  PackedStore store_{kSize};
  std::atomic<int> packings_ = 0;
  Vector ramp_ = Vector::LinSpaced(kSize, 1, kSize);
};

TEST_F(Packing, OnlyValuesWithTheSameRoundedBitsShareACopy) {
  ramp_[7] = std::nan("");
  ramp_[kSize - 1] = 0;
  PackedWeights first;
  PackedWeights second;
  hold(ramp_, first);
  hold(ramp_ * (1 + 1e-12), second);
  EXPECT_EQ(second.data(), first.data());
  ramp_[kSize - 1] = -0.0;
  hold(ramp_, second);
  EXPECT_FALSE(std::signbit(first.data()[0]));
  EXPECT_TRUE(std::signbit(second.data()[0]));
}

TEST_F(Packing, HoldersThatMoveOnInTurnAllocateNothing) {
  std::array<PackedWeights, 3> holders;
  std::size_t allocations = 0;
  for (int round = 0; round < 10; ++round) {
    if (round == 2) allocations = allocations_so_far();
    ramp_ *= 2;
    for (PackedWeights& held : holders) hold(ramp_, held);
  }
  EXPECT_EQ(allocations_so_far(), allocations);
  EXPECT_EQ(packings_, 10);
  EXPECT_TRUE(has(holders.back(), ramp_));
}

TEST_F(Packing, ThreadsPackEachPointAndDirectionOnce) {
  constexpr int kRounds = 200;
  Communicator::self().with_threads(4, [&](Communicator& team) {
    PackedWeights x;
    PackedWeights v;
    for (int round = 1; round <= kRounds; ++round) {
      hold(round * ramp_, x);
      hold(-round * ramp_, v);
      EXPECT_TRUE(has(x, round * ramp_) && has(v, -round * ramp_));
      const std::vector<const float*> all = team.gather(std::vector{x.data()});
      EXPECT_EQ(std::ranges::count(all, x.data()), team.size());
    }
  });
  EXPECT_EQ(packings_, 2 * kRounds);
}

TEST_F(Packing, AHoldOutlastsItsStore) {
  PackedWeights held;
  PackedStore(kSize).hold(
      span_of(ramp_),
      [](const float* plain, float* packed) { std::reverse_copy(plain, plain + kSize, packed); }, held);
  EXPECT_TRUE(has(held, ramp_));
}

}  // namespace
}  // namespace cubimax
