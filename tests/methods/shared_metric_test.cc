#include "methods/shared_metric.h"

#include "support/fixtures.h"

namespace cubimax {
namespace {

TEST(DistributedSharedMetric, HasTheBitsAndTheStoredStateOfOneOnASingleRank) {
  Communicator world = Communicator::world();
  const auto kernels = simd_kernels();
  const Network network({Model::mlp, {260, 260, 260}, Activation::relu, {260}, 3}, *kernels);
  SharedMetric shared(world, network.layouts(), *kernels);
  EXPECT_EQ(shared.ranks(), world.size());
  if (!world.is_root()) return shared.meet();

  KroneckerMetric alone(network.layouts(), *kernels);
  Dice dice(0);
  const auto state_of = [](Metric& metric) {
    State state;
    metric.persist(Archive::saving_to(state));
    return state;
  };
  for (int i = 0; i < 90; ++i) alone.update(dice.vector(network.parameters()));
  const State start = state_of(alone);
  shared.persist(Archive::loading_from(start));
  for (int i = 0; i < 30; ++i) {
    const Vector g = dice.vector(network.parameters());
    std::array<Vector, 2> images;
    for (Metric* metric : std::array<Metric*, 2>{&alone, &shared}) {
      Vector& image = images[metric == &alone ? 0 : 1];
      metric->update(g);
      metric->apply_twice(g, image);
      metric->apply(image, image);
    }
    EXPECT_EQ(images[0], images[1]);
  }
  EXPECT_TRUE(state_of(shared) == state_of(alone));
  shared.meet();
}

}  // namespace
}  // namespace cubimax
