#include "support/fixtures.h"

namespace cubimax {
namespace {

/// The groups of all ranks, in order.
std::vector<std::vector<Index>> groups_over_ranks(Index rows, int ranks, const Draw& draw,
                                                  Sampling sampling = Sampling::stratified) {
  const Partition partition(rows, ranks);
  std::vector<std::vector<Index>> groups;
  for (int rank = 0; rank < ranks; ++rank) {
    Batch batch;
    Sampler(partition, rank, 1, sampling).draw(draw, 10, batch);
    const Range own = partition.rows_of(rank);
    for (const Index row : batch.rows) EXPECT_TRUE(row >= own.begin && row < own.end);
    for (const auto [begin, middle, end, evens, odds] : batch.pairs) {
      EXPECT_EQ(std::pair(evens, odds), std::pair(middle - begin, end - middle));
      groups.emplace_back(batch.rows.begin() + begin, batch.rows.begin() + middle);
      groups.emplace_back(batch.rows.begin() + middle, batch.rows.begin() + end);
    }
  }
  return groups;
}

std::vector<Index> sorted_rows(Index rows, int ranks, const Draw& draw) {
  std::vector<Index> all;
  for (const auto& group : groups_over_ranks(rows, ranks, draw)) {
    all.insert(all.end(), group.begin(), group.end());
  }
  std::ranges::sort(all);
  return all;
}

TEST(Sampler, DrawsOneRowFromEachStratumAtEveryRankCount) {
  Dice dice(2);
  for (Index trial = 0; trial < 200; ++trial) {
    const Index rows = dice.whole(1, 300);
    const Draw draw{Purpose::gradient_batch, trial, dice.whole(1, rows)};
    const std::vector<Index> batch = sorted_rows(rows, 1, draw);
    ASSERT_EQ(std::ssize(batch), draw.size);
    for (Index j = 0; j < draw.size; ++j) {
      EXPECT_TRUE((batch[j] + 1) * draw.size > j * rows && batch[j] * draw.size < (j + 1) * rows);
    }
    for (const int ranks : {4, 7, 500}) EXPECT_EQ(sorted_rows(rows, ranks, draw), batch);
    for (const int ranks : {2, 3, 6}) {
      EXPECT_EQ(groups_over_ranks(rows, ranks, draw), groups_over_ranks(rows, 1, draw));
    }
  }
}

TEST(Sampler, GivesEveryRowTheSameChance) {
  constexpr Index kDraws = 20000;
  Vector counts = Vector::Zero(10);
  for (Index iteration = 0; iteration < kDraws; ++iteration) {
    for (const Index row : sorted_rows(10, 1, {Purpose::gradient_batch, iteration, 3})) ++counts[row];
  }
  EXPECT_LT((counts.array() / kDraws - 0.3).abs().maxCoeff(), 0.015);
}

TEST(Sampler, WithReplacementCountsAreBinomialAtEveryRankCount) {
  constexpr Index kDraws = 3000;
  Eigen::ArrayXd in_first_half = Eigen::ArrayXd::Zero(kDraws);
  for (Index i = 0; i < kDraws; ++i) {
    const Draw draw{Purpose::gradient_batch, i, 20};
    const auto groups = groups_over_ranks(100, 1, draw, Sampling::replacement);
    ASSERT_EQ(groups, groups_over_ranks(100, 3, draw, Sampling::replacement));
    for (const auto& group : groups) {
      in_first_half[i] +=
          static_cast<double>(std::ranges::count_if(group, [](Index row) { return row < 50; }));
    }
  }
  EXPECT_NEAR(in_first_half.mean(), 10, 0.15);
  EXPECT_NEAR((in_first_half - 10).square().mean(), 5, 0.4);
}

TEST(Sampler, PurposesAndIterationsDiffer) {
  const auto batch = sorted_rows(1000, 1, {Purpose::gradient_batch, 1, 20});
  EXPECT_NE(batch, sorted_rows(1000, 1, {Purpose::hessian_batch, 1, 20}));
  EXPECT_NE(batch, sorted_rows(1000, 1, {Purpose::gradient_batch, 2, 20}));
}

TEST(Sampler, HandlesRowCountsWhoseProductsOverflow) {
  const Index rows = Index{1} << 60U;
  const std::vector<Index> batch = sorted_rows(rows, 3, {Purpose::gradient_batch, 1, 1024});
  ASSERT_EQ(batch.size(), 1024);
  for (Index j = 0; j < 1024; ++j) EXPECT_EQ(batch[j] / (rows / 1024), j);
}

}  // namespace
}  // namespace cubimax
