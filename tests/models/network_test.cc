#include "support/fixtures.h"

namespace cubimax {
namespace {

TEST(Network, ThePapersCnnHasItsShapes) {
  const auto kernels = plain_kernels(1);
  const Network network({.model = Model::cnn, .sample_shape = {28, 28}, .classes = 10}, *kernels);
  std::vector<std::pair<std::string, std::vector<Index>>> shapes;
  for (const LayerLayout& layout : network.layouts()) shapes.emplace_back(layout.name, layout.weight_shape);
  const decltype(shapes) expected = {
      {"conv1", {10, 1, 5, 5}}, {"conv2", {20, 10, 5, 5}}, {"fc1", {50, 320}}, {"fc2", {10, 50}}};
  EXPECT_EQ(shapes, expected);
  EXPECT_EQ(network.parameters(), 21840);
}

TEST(Network, TheCnnTakesSixteenPixelsAndNoFewer) {
  const auto kernels = plain_kernels(1);
  const auto build = [&](const std::vector<Index>& shape) {
    return error_of(
        [&] { const Network network({.model = Model::cnn, .sample_shape = shape, .classes = 2}, *kernels); });
  };
  EXPECT_EQ(build({16, 16}), "no error");
  EXPECT_NE(build({3, 15, 40}).find("too small"), std::string::npos);
  EXPECT_NE(build({784}).find("needs images"), std::string::npos);
}

}  // namespace
}  // namespace cubimax
