#include "import/cell.h"

#include <bit>

#include "support/fixtures.h"

namespace cubimax {
namespace {

TEST(Cell, EveryFloat64ComesBackExactlyUnderEitherMark) {
  Dice dice(0);
  for (int i = 0; i < 20000; ++i) {
    const auto value =
        i % 2 == 0 ? std::bit_cast<double>(dice.whole(0, 0x7FEFFFFFFFFFFFFF)) : dice.real(-1e4, 1e4);
    std::string text = i % 3 == 0 ? fmt::format("{:+.17E}", value) : fmt::format("{}", value);
    ASSERT_EQ(read_number(text).with_point, value) << text;
    std::ranges::replace(text, '.', ',');
    ASSERT_EQ(read_number(text).with_comma, value) << text;
  }
}

TEST(Cell, KnowsWhichMarksAFormAllows) {
  const double none = std::nan("");
  for (const auto& [text, point, comma] :
       std::vector<std::tuple<std::string, double, double>>{{"1,234", 1234, 1.234},
                                                            {"1.234", 1.234, 1234},
                                                            {"0,234", none, 0.234},
                                                            {"1,234.5", 1234.5, none},
                                                            {"1.234.567,5", none, 1234567.5},
                                                            {"1 234,5", none, 1234.5},
                                                            {"1'234.5", 1234.5, none},
                                                            {"−2", -2, -2},
                                                            {"1.5D+2", 150, none},
                                                            {"TRUE", 1, 1},
                                                            {"1e-999", 0, 0},
                                                            {"1234,567", none, 1234.567},
                                                            {"1,23,4", none, none},
                                                            {"0x10", none, none},
                                                            {"12 kg", none, none},
                                                            {"1 2", none, none},
                                                            {"2024-01-02", none, none},
                                                            {"+-1", none, none}}) {
    const CellNumber number = read_number(text);
    EXPECT_EQ(fmt::format("{} {}", number.with_point, number.with_comma), fmt::format("{} {}", point, comma))
        << text;
  }
}

}  // namespace
}  // namespace cubimax
