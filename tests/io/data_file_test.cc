#include "io/data_file.h"

#include "io/data_writer.h"
#include "support/fixtures.h"

namespace cubimax {
namespace {

TEST(DistributedDataFile, EachRankHoldsItsOwnRowsAsBytes) {
  Communicator world = Communicator::world();
  const ScratchFile file;  // Each rank writes an equal file of its own.
  {
    DataWriter writer(file.path(), false);
    const std::array<std::uint8_t, 8> pixels = {0, 1, 2, 3, 255, 5, 6, 7};
    const std::array<double, 2> labels = {10, -2};
    writer.file().create_array("/train/features", {2, 2, 2}, ElementType::uint8).write({0, 2}, pixels.data());
    writer.file().create_array("/train/labels", {2}, ElementType::float64).write({0, 2}, labels.data());
    writer.commit();
  }
  DataFile data(world, file.path());
  const Classes classes = data.classes();
  EXPECT_EQ(classes, Classes({"-2", "10"}));
  const Shard shard = data.read({"train", 2, classes}, 1000, 0);
  EXPECT_EQ(std::ssize(std::get<std::vector<std::uint8_t>>(shard.held.values)), 4 * shard.rows.size());
  EXPECT_EQ(shard.rows.size(),
            world.size() == 1 ? 2 : static_cast<Index>(world.size() == 2 || world.rank() > 0));
  for (Index row = shard.rows.begin; row < shard.rows.end; ++row) {
    EXPECT_DOUBLE_EQ(row_of(shard, row)[0], static_cast<double>(row));
    EXPECT_EQ(shard.label(row), 1 - row);
  }
}

}  // namespace
}  // namespace cubimax
