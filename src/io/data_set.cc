#include "io/data_set.h"

#include "base/text.h"
#include "parallel/partition.h"

namespace cubimax {

std::string SplitInfo::origin() const {
  const std::string own = "/" + name + "/";
  const std::string notes =
      fmt::format("{}{}{}{}", files > 1 ? fmt::format(" in {} files", files) : "",
                  turned ? " (a sample in each column)" : "", channels_moved ? " (channels last)" : "",
                  packed ? " (with scale_factor and add_offset applied)" : "");
  if (paths.features == own + "features" && (!labelled() || paths.labels == own + "labels") && notes.empty())
    return "";
  return paths.features + notes + (labelled() ? ", labelled by " : "") + paths.labels;
}

bool DataSet::has_split(const std::string& split) const {
  return std::ranges::find(splits_, split, &SplitInfo::name) != splits_.end();
}

const SplitInfo& DataSet::split(const std::string& split) const {
  const auto found = std::ranges::find(splits_, split, &SplitInfo::name);
  if (found != splits_.end()) return *found;
  throw input_error(
      "{}: has no rows at /{}/features. Store them there, or name their array with --{}features.", name(),
      split, split == "test" ? "test-" : "");
}

void DataSet::move_channels_first() {
  constexpr Index kMostChannels = 4;
  for (SplitInfo& info : splits_) {
    std::vector<Index>& shape = info.sample_shape;
    if (shape.size() != 3 || shape[2] > kMostChannels || shape[0] <= kMostChannels) continue;
    shape = {shape[2], shape[0], shape[1]};
    info.channels_moved = true;
  }
}

Range DataSet::rows_of(int rank, Index rows) const {
  return Partition(rows, communicator_.size(), fixed_blocks_).rows_of(rank);
}

ClassCollector DataSet::all_labels(const ClassCollector& own, const std::string& where) {
  const std::string between(1, '\0');
  const auto collected = [&](const std::string& spellings) {
    ClassCollector collector(where);
    for (const std::string_view spelling : cubimax::split(spellings, between.front())) {
      if (!spelling.empty()) collector.add(spelling);
    }
    return collector;
  };
  const auto merge = [&](const std::string& first, const std::string& second) {
    return join(collected(first + between + second).spellings(), between);
  };
  return collected(communicator_.merged(join(own.spellings(), between), merge));
}

}  // namespace cubimax
