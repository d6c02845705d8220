#pragma once

#include "support/fixtures.h"

namespace cubimax {

/// Runs one recipe on the SIMD kernels and on their plain twins, with the same random inputs.
class Twins : public testing::TestWithParam<std::string> {
 protected:
  using Recipe = std::function<std::vector<Tile>(const Kernels&, Dice&)>;

  void expect_twins_agree(unsigned cases, const Recipe& recipe) {
    const auto plain = plain_kernels(simd_->lanes());
    for (unsigned seed = 0; seed < cases; ++seed) {
      Dice first(seed);
      Dice second(seed);
      const std::vector<Tile> actual = recipe(*simd_, first);
      const std::vector<Tile> expected = recipe(*plain, second);
      for (std::size_t i = 0; i < expected.size(); ++i) {
        const Eigen::Map<const Eigen::ArrayXf> a(actual[i].data(), std::ssize(actual[i]));
        const Eigen::Map<const Eigen::ArrayXf> e(expected[i].data(), std::ssize(expected[i]));
        EXPECT_TRUE(((a - e).abs() <= 5e-6F * (1 + e.abs().maxCoeff())).all())
            << "seed " << seed << ", result " << i;
      }
    }
  }

  std::unique_ptr<Kernels> simd_ = simd_kernels(GetParam());
};

}  // namespace cubimax
