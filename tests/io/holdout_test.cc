#include "io/holdout.h"

#include "io/memory_data.h"
#include "support/fixtures.h"

namespace cubimax {
namespace {

TEST(Holdout, PartsTheRowsInOrderWithNoneLostOrShared) {
  Dice dice(1);
  for (std::uint64_t seed = 0; seed < 200; ++seed) {
    const Index total = dice.whole(2, 60);
    const Index held = dice.whole(1, total - 1);
    std::vector<int> owners(total);
    for (const Holdout& part : {Holdout{total, held, seed, false}, Holdout{total, held, seed, true}}) {
      Index next = 0;
      for (Index row = 0; row < total; ++row) {
        if (!part.takes(row)) continue;
        EXPECT_EQ(part.file_row(next++), row);
        ++owners[row];
      }
      EXPECT_EQ(next, part.rows());
    }
    EXPECT_EQ(std::ranges::count(owners, 1), total);
  }
}

TEST(Holdout, DoesNotFallInStepWithLabelsThatRepeat) {
  const Holdout part{10000, 1000, 0, true};
  std::array<int, 10> sizes{};
  for (Index row = 0; row < part.rows(); ++row) ++sizes[part.file_row(row) % 10];
  EXPECT_GT(std::ranges::min(sizes), 60);
}

TEST(DistributedHoldout, ATableInMemorySendsEachPartToItsShards) {
  Communicator ranks = Communicator::world();
  const Range given = Partition(50, ranks.size(), 7).rows_of(ranks.rank());
  std::vector<double> features;
  std::vector<double> labels;
  for (Index row = given.begin; row < given.end; ++row) {
    features.push_back(static_cast<double>(row));
    labels.push_back(row < 20 ? 0 : 1);
  }
  MemoryData data(ranks, {{{.shape = {1}, .values = features, .labels = {labels}}}});
  for (const Holdout& part : {Holdout{40, 10, 3, false}, Holdout{40, 10, 3, true}}) {
    const Selection selection{.split = "train", .rows = part.rows(), .classes = data.classes(), .part = part};
    EXPECT_EQ(data.class_sizes(selection), std::vector<Index>(2, part.rows() / 2));
    const Shard shard = data.read(selection, 0, 0);
    for (Index row = shard.rows.begin; row < shard.rows.end; ++row) {
      EXPECT_EQ(row_of(shard, row)[0], part.file_row(row));
      EXPECT_EQ(shard.label(row), part.file_row(row) < 20 ? 0 : 1);
    }
  }
}

}  // namespace
}  // namespace cubimax
