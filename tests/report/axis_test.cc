#include "report/axis.h"

#include <set>

#include "support/fixtures.h"

namespace cubimax {
namespace {

TEST(Axis, CoversAnyRangeWithAFewDistinctTicks) {
  Dice dice(9);
  for (int trial = 0; trial < 2000; ++trial) {
    const bool logarithmic = trial % 2 == 0;
    const double low =
        logarithmic ? std::pow(10, dice.real(-20, 10)) : dice.real() * std::pow(10, dice.whole(-9, 9));
    const double high = logarithmic ? low * std::pow(10, dice.real(1, 18))
                                    : low + (trial % 7 == 0 ? 0 : std::pow(10, dice.real(-9, 9)));
    const Axis axis(low, high, logarithmic);
    EXPECT_TRUE(axis.share(low) >= 0 && axis.share(high) <= 1);
    std::set<std::string> labels;
    for (const Axis::Tick& tick : axis.ticks()) labels.insert(tick.label);
    EXPECT_EQ(labels.size(), axis.ticks().size()) << low << " " << high;
    EXPECT_TRUE(labels.size() >= 2 && labels.size() <= 8) << low << " " << high;
  }
}

}  // namespace
}  // namespace cubimax
