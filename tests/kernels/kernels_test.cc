#include <thread>

#include "support/twins.h"

namespace cubimax {
namespace {

class KernelTwins : public Twins {};

TEST(Dispatch, ThreadsGetTheInstructionSetsThatTheyAskFor) {
  std::vector<std::jthread> threads;
  for (const std::string& name : instruction_sets()) {
    threads.emplace_back([name] {
      for (int turn = 0; turn < 2000; ++turn) ASSERT_EQ(simd_kernels(name)->name(), name);
    });
  }
}

ConvShape random_conv_shape(Dice& dice) {
  return {.channels = dice.whole(1, 15),
          .height = dice.whole(6, 15),
          .width = dice.whole(6, 19),
          .filters = dice.whole(1, 23)};
}

Tile whole_tile(Dice& dice, Index size, Index low, Index high) {
  Tile tile(size);
  for (float& value : tile) value = static_cast<float>(dice.whole(low, high));
  return tile;
}

TEST_P(KernelTwins, AreTheNamedInstructionSet) { EXPECT_EQ(simd_->name(), GetParam()); }

/// Random weights, packed as these kernels want them.
struct RandomConvolution {
  RandomConvolution(const ConvShape& shape, const Kernels& kernels, Dice& dice)
      : packed(kernels.conv_packed_size(shape)),
        scratch(kernels.conv_scratch_size(shape) * kernels.lanes(), std::nanf("")),
        conv{shape, packed.data(), scratch.data()} {
    kernels.conv_pack(shape, dice.tile(shape.filters * shape.filter_size()).data(), packed.data());
  }
  Tile packed;
  Tile scratch;
  Convolution conv;
};

TEST_P(KernelTwins, ConvolutionAndPoolingForward) {
  expect_twins_agree(24, [](const Kernels& kernels, Dice& dice) {
    const ConvShape shape = random_conv_shape(dice);
    const RandomConvolution random(shape, kernels, dice);
    const Tile bias = dice.tile(shape.filters);
    const Tile in = dice.tile(shape.inputs() * kernels.lanes());
    Tile out(shape.outputs() * kernels.lanes());
    Tile choice(out.size());
    const float floor = dice.whole(0, 1) == 0 ? 0 : -std::numeric_limits<float>::infinity();
    kernels.conv_forward(random.conv, bias.data(), floor, in.data(), out.data(), choice.data());
    // Rounding may decide a near tie either way, so a choice is judged by the entry that it points to.
    Tile chosen(out.size());
    kernels.conv_tangent(random.conv, in.data(), choice.data(), chosen.data());
    return std::vector{out, chosen};
  });
}

std::vector<Tile> convolution_derivatives(const ConvShape& shape, const Kernels& kernels, Dice& dice) {
  const Index lanes = kernels.lanes();
  const RandomConvolution random(shape, kernels, dice);
  const Convolution& conv = random.conv;
  Tile in = dice.tile(shape.inputs() * lanes);
  Tile delta = dice.tile(shape.outputs() * lanes);
  for (float& value : delta) value = std::max(value + 0.5F, 0.0F);
  const Tile choice = whole_tile(dice, shape.outputs() * lanes, 0, 3);
  Tile tangent = delta;
  kernels.conv_tangent(conv, in.data(), choice.data(), tangent.data());

  Tile gradient = dice.tile(shape.filters * shape.filter_size());
  Tile lane_gradients = dice.tile(std::ssize(gradient) * lanes);
  kernels.conv_lane_gradients(shape, conv.scratch, in.data(), delta.data(), choice.data(),
                              lane_gradients.data());
  Tile samples(kernels.conv_sample_size(shape) * lanes);
  kernels.conv_to_samples(shape, in.data(), samples.data());
  kernels.conv_weight_gradient(shape, conv.scratch, samples.data(), delta.data(), choice.data(),
                               {dice.whole(0, lanes - 1), lanes}, gradient.data());
  kernels.conv_backward(conv, delta.data(), choice.data(), in.data());
  return {tangent, lane_gradients, gradient, in};
}

TEST_P(KernelTwins, ConvolutionDerivatives) {
  expect_twins_agree(12, [](const Kernels& kernels, Dice& dice) {
    return convolution_derivatives(random_conv_shape(dice), kernels, dice);
  });
}

TEST_P(KernelTwins, ConvolutionDerivativesOfALargeImage) {
  expect_twins_agree(1, [](const Kernels& kernels, Dice& dice) {
    return convolution_derivatives({1, 131, 127, 2}, kernels, dice);
  });
}

TEST_P(KernelTwins, MatrixProduct) {
  expect_twins_agree(40, [](const Kernels& kernels, Dice& dice) {
    const Index rows = dice.whole(1, 29);
    const Index depth = dice.whole(0, 700);
    const Index columns = dice.whole(1, 150);
    const Tile a = dice.tile(rows * depth + rows);
    const Tile b = dice.tile(depth * columns + columns);
    Tile c = dice.tile(rows * columns);
    const StridedMatrix view =
        dice.whole(0, 1) == 0 ? StridedMatrix{a.data(), depth, 1} : StridedMatrix{a.data(), 1, rows};
    kernels.multiply({rows, depth, columns, view, b.data(), c.data(), dice.whole(0, 1) == 0});
    return std::vector<Tile>{c};
  });
}

TEST_P(KernelTwins, CrossEntropy) {
  expect_twins_agree(12, [](const Kernels& kernels, Dice& dice) {
    const Index classes = dice.whole(2, 30);
    const Tile logits = dice.tile(classes * kernels.lanes(), dice.whole(0, 1) == 0 ? 3 : 500);
    const Tile labels = whole_tile(dice, kernels.lanes(), 0, classes - 1);
    Tile probabilities(logits.size());
    Tile delta(logits.size());
    Tile loss(kernels.lanes());
    Tile tangent = dice.tile(classes * kernels.lanes());
    kernels.cross_entropy(classes, logits.data(), labels.data(), probabilities.data(), loss.data(),
                          delta.data());
    kernels.cross_entropy_curvature(classes, probabilities.data(), tangent.data());
    return std::vector{probabilities, loss, delta, tangent};
  });
}

TEST_P(KernelTwins, LaneArithmetic) {
  expect_twins_agree(8, [](const Kernels& kernels, Dice& dice) {
    const Index features = dice.whole(1, 50);
    Tile a = dice.tile(features * kernels.lanes());
    Tile b = dice.tile(features * kernels.lanes());
    const Tile alpha = dice.tile(kernels.lanes());
    Tile dots(kernels.lanes());
    kernels.lane_dot(features, a.data(), b.data(), dots.data());
    kernels.lane_combine(features, alpha.data(), a.data(), dots.data(), b.data(), b.data());
    Tile transposed(a.size());
    kernels.to_tile(features, dice.whole(1, kernels.lanes()), a.data(), transposed.data());
    return std::vector{dots, b, transposed};
  });
}

TEST_P(KernelTwins, ElementaryFunctionsInFloat64) {
  for (const Elementary function : {Elementary::exp, Elementary::expm1, Elementary::log1p}) {
    std::vector<double> actual = {0, 1e-300, 1e-17, 1e-9, 0.3, 0.35, 1, 20, 700};
    if (function != Elementary::log1p) actual.insert(actual.end(), {-1e-12, -0.5, -40, -700});
    std::vector<double> expected = actual;
    simd_->apply(function, actual);
    plain_kernels(simd_->lanes())->apply(function, expected);
    for (std::size_t i = 0; i < actual.size(); ++i)
      EXPECT_NEAR(actual[i], expected[i], 2e-15 * std::abs(expected[i])) << "entry " << i;
  }
}

INSTANTIATE_TEST_SUITE_P(InstructionSets, KernelTwins, testing::ValuesIn(instruction_sets()),
                         [](const auto& test) { return test.param; });

}  // namespace
}  // namespace cubimax
