#include <numeric>
#include <thread>

#include "support/fixtures.h"

namespace cubimax {
namespace {

/// Runs `body` on teams of one to four threads in each of the world's ranks.
void in_teams(const std::function<void(Communicator&)>& body) {
  Communicator world = Communicator::world();
  for (int threads = 1; threads <= 4; ++threads) world.with_threads(threads, body);
}

TEST(DistributedTeam, SumsAndMaximaCoverEveryThread) {
  in_teams([](Communicator& team) {
    const double members = team.size();
    for (const Index size : {1, 7, 1025, 9000}) {
      const Vector ramp = Vector::LinSpaced(size, 1, static_cast<double>(size));
      Vector sum(size + 1);
      team.sum(span_of(sum), [&] { sum.head(size) = (team.rank() + 1) * ramp; });
      EXPECT_EQ(sum.head(size), members * (members + 1) / 2 * ramp);
      std::vector<float> ones(size, 1);
      team.add(ones);
      EXPECT_EQ(ones, std::vector(size, static_cast<float>(members)));
      Vector largest = team.rank() * ramp;
      team.maximum(span_of(largest));
      EXPECT_EQ(largest, (members - 1) * ramp);
      EXPECT_EQ(team.minimum(size - team.rank()), size - (team.size() - 1));
    }
  });
}

TEST(DistributedTeam, GathersMergesAndExchangesInRankOrder) {
  in_teams([](Communicator& team) {
    std::string all;
    std::vector<std::vector<double>> parts;
    std::vector<double> expected;
    const auto text_of = [](int rank) { return std::string(rank, static_cast<char>('a' + rank)); };
    for (int rank = 0; rank < team.size(); ++rank) {
      all += text_of(rank);
      parts.emplace_back((rank + team.rank()) % 3, 100 * team.rank() + rank);
      expected.insert(expected.end(), (rank + team.rank()) % 3, 100 * rank + team.rank());
    }
    EXPECT_EQ(team.gather(text_of(team.rank())), all);
    EXPECT_EQ(team.merged(text_of(team.rank()), std::plus()), all);
    EXPECT_EQ(team.exchange(parts), expected);
  });
}

TEST(DistributedTeam, EveryThreadHearsTheErrorOfAny) {
  in_teams([](Communicator& team) {
    for (int culprit = 0; culprit < team.size(); ++culprit) {
      std::string heard;
      try {
        team.agree([&] {
          if (team.rank() == culprit) throw input_error("from {}", culprit);
        });
      } catch (const AgreedError& error) {
        heard = error.what();
      }
      EXPECT_EQ(heard, fmt::format("from {}", culprit));
    }
  });
}

TEST(DistributedTeam, TheProcessesKnowAtOnceThatTheirThreadsHaveAgreedToStop) {
  for (const bool wish : {false, true}) {
    Communicator world = Communicator::world();
    const std::atomic<bool> flag = wish && world.rank() == world.size() - 1;
    world.obey(flag);
    world.with_threads(3, [&](Communicator& team) {
      double flags = 0;
      team.sum({&flags, 1}, [] {});
      team.agree([] {});  // The first thread has now left the sum.
      EXPECT_EQ(world.stop_requested(), wish);
    });
  }
}

TEST(Team, WhatIsSharedIsMadeOnceForEachNameAndTeam) {
  Communicator alone = Communicator::self();
  std::atomic<int> made = 0;
  const auto make = [&] { return std::make_shared<const int>(++made); };
  for (const int before : {0, 2}) {
    alone.with_threads(4, [&](Communicator& team) {
      EXPECT_EQ(*team.shared("first", make), before + 1);
      EXPECT_EQ(*team.shared("second", make), before + 2);
    });
  }
  EXPECT_EQ(made, 4);
}

TEST(Team, AThreadThatThrowsOutsideAnAgreementFreesTheOthers) {
  Communicator alone = Communicator::self();
  for (int culprit = 0; culprit < 3; ++culprit) {
    const auto body = [&](Communicator& team) {
      if (team.rank() == culprit) throw std::out_of_range("lost");
      int value = 0;
      if (team.rank() == 1) team.receive(std::span(&value, 1), culprit);
      team.broadcast(std::span(&value, 1));
    };
    EXPECT_THROW(alone.with_threads(3, body), std::out_of_range);
  }
}

TEST(Team, TheCallerIsTheFirstThread) {
  const std::thread::id caller = std::this_thread::get_id();
  Communicator::self().with_threads(
      3, [&](Communicator& team) { EXPECT_EQ(std::this_thread::get_id() == caller, team.is_root()); });
}

}  // namespace
}  // namespace cubimax
