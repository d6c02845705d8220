#include "io/row_stream.h"

#include <thread>

#include "support/streams.h"

namespace cubimax {
namespace {

void expect_tiling(const std::vector<Range>& parts, Range whole) {
  Index next = whole.begin;
  for (const Range& part : parts) {
    ASSERT_EQ(part.begin, next);
    ASSERT_GT(part.size(), 0);
    next = part.end;
  }
  EXPECT_EQ(next, whole.end);
}

TEST(BlockPlan, CoversTheShardInAlignedBlocksWithinTheMemory) {
  const Shard shape = random_shard(Communicator::self(), 1, {10}, 2);
  for (unsigned seed = 0; seed < 200; ++seed) {
    SCOPED_TRACE(seed);
    Dice dice(seed);
    const MemoryRows source(shape, seed % 2 == 0 ? 1 : dice.whole(2, 300));
    const Index first = dice.whole(0, 100000);
    const Range rows{first, first + dice.whole(2000, 1000000)};
    const Index memory = source.bytes(rows) / dice.whole(2, 100);
    const BlockPlan plan(source, rows, memory, seed);
    std::vector<Range> slices(plan.slices());
    for (Index k = 0; k < plan.slices(); ++k) slices[k] = plan.slice(k);
    expect_tiling(slices, rows);

    std::vector<Range> strata;
    Index window_bytes = 0;
    for (const Range& block : plan.window(dice.whole(0, 1000))) {
      const Range stratum = strata.emplace_back(plan.stratum(std::ssize(strata)));
      EXPECT_TRUE(stratum.contains(block.begin) && stratum.contains(block.end - 1));
      EXPECT_EQ(plan.stratum_of(stratum.begin), std::ssize(strata) - 1);
      EXPECT_EQ(plan.stratum_of(stratum.end - 1), std::ssize(strata) - 1);
      EXPECT_TRUE(plan.splits_chunks() || block.begin == first || block.begin % source.chunk_rows() == 0);
      window_bytes += source.bytes(block);
    }
    expect_tiling(strata, rows);
    EXPECT_LE(2 * window_bytes + 2 * source.bytes(std::ranges::max(slices, {}, &Range::size)), memory);
  }
}

TEST(BlockPlan, NamesAMemoryThatWouldDo) {
  const Shard shape = random_shard(Communicator::self(), 1, {1000}, 2);
  const MemoryRows source(shape);
  EXPECT_NE(error_of([&] { BlockPlan(source, {0, 100}, 20000, 0); }).find("at least 95K"), std::string::npos);
  EXPECT_GT(BlockPlan(source, {0, 100}, Index{95} * 1024, 0).strata(), 1);
}

TEST(RowStream, ReadsTheNextSliceUnaskedAndReportsItsErrorOnlyWhenItIsNeeded) {
  const Shard shard = random_shard(Communicator::self(), 1000, {2}, 2);
  auto owned = std::make_unique<MemoryRows>(shard);
  MemoryRows& source = *owned;
  RowStream stream(std::move(owned), shard.rows, source.bytes(shard.rows) / 2, 0);
  source.bad_row = stream.plan().slice(2).begin;
  stream.hold_slice(0);
  const Index both = stream.plan().slice(1).end;
  for (int i = 0; i < 60000 && source.rows_read < both; ++i) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  EXPECT_EQ(source.rows_read, both);
  stream.hold_slice(1);
  EXPECT_EQ(source.rows_read, both);
  EXPECT_EQ(error_of([&] { stream.hold_slice(2); }), fmt::format("row {} is bad", source.bad_row));
}

}  // namespace
}  // namespace cubimax
