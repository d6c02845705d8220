#include "fuzz/targets.h"

#include "support/fixtures.h"

namespace cubimax {
namespace {

TEST(Parsers, TakeTheirSeedsAndTakeOrRefuseSmallChanges) {
  Dice dice(0);
  for (const auto& [name, feed, seeds] : fuzz_targets()) {
    for (const std::string& seed : seeds) {
      EXPECT_TRUE(feed(seed)) << name << ": " << seed;
      for (int trial = 0; trial < 100; ++trial) {
        std::string input = seed;
        const auto place = [&] { return dice.whole(0, std::ssize(seed) - 1); };
        const Index from = place();
        input.replace(place(), trial % 3, seed.substr(from, trial % 4));
        EXPECT_NO_THROW(feed(input)) << name << ": " << input;
      }
    }
  }
}

}  // namespace
}  // namespace cubimax
