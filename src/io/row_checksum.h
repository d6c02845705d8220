#pragma once

#include <optional>

#include "io/shard.h"
#include "parallel/communicator.h"

namespace cubimax {

/// It covers the row's number. Rows' checksums are added, so that the order of ranks doesn't matter.
std::uint32_t row_checksum(const RowBlock& block, Index row);
std::uint32_t sum_of_checksums(Communicator& communicator, const std::function<std::uint32_t()>& own);
/// Of all ranks' rows. Empty if any shard is streamed. Collective.
std::optional<std::uint32_t> whole_checksum(Communicator& communicator, const Shard& shard);

}  // namespace cubimax
