#include "io/data_file.h"

#include <algorithm>
#include <cmath>

#include "base/text.h"
#include "io/feature_array.h"
#include "io/row_checksum.h"

namespace cubimax {
namespace {

/// One split of a file, which it keeps open.
class FileRows final : public RowSource {
 public:
  FileRows(std::shared_ptr<const Hdf5File> file, SplitInfo info, std::optional<LabelArray> labels,
           bool numbers, std::optional<LabelArray> groups, bool any_thread)
      : file_(std::move(file)),
        info_(std::move(info)),
        features_(FeatureArray::open(*file_, info_.paths.features, info_.rows)),
        labels_(std::move(labels)),
        numbers_(numbers),
        groups_(std::move(groups)),
        any_thread_(any_thread) {}

  void read(Range rows, RowBlock& block) const override {
    features_->read(rows, block);
    block.width = element_count(info_.sample_shape);
    if (info_.channels_moved)
      std::visit([&](auto& values) { move_channels(values, block.width); }, block.values);
    if (labels_) numbers_ ? labels_->read_numbers(rows, block.numbers) : labels_->read(rows, block.labels);
    if (groups_) groups_->read(rows, block.groups);
  }

  bool reads_on_any_thread() const override { return any_thread_; }
  Index chunk_rows() const override { return features_->chunk_rows(); }
  Index largest_bytes(Range rows, Index step) const override {
    return features_->largest_bytes(rows, step) + kBytesBesideRow * std::min(step, rows.size());
  }

 private:
  template <class T>
  void move_channels(std::vector<T>& values, Index width) const {
    const Index channels = info_.sample_shape[0];
    const Index pixels = width / channels;
    std::vector<T> image(width);
    for (auto out = values.begin(); out != values.end();) {
      std::copy_n(out, width, image.begin());
      for (Index channel = 0; channel < channels; ++channel) {
        for (Index pixel = 0; pixel < pixels; ++pixel) *out++ = image[pixel * channels + channel];
      }
    }
  }

  std::shared_ptr<const Hdf5File> file_;
  SplitInfo info_;
  std::unique_ptr<FeatureArray> features_;
  std::optional<LabelArray> labels_;
  bool numbers_;
  std::optional<LabelArray> groups_;
  bool any_thread_;
};

std::optional<double> stored_scale(const Hdf5Object& features) {
  const std::optional<double> scale = features.number_attribute("scale");
  if (!scale || (std::isfinite(*scale) && *scale != 0)) return scale;
  throw input_error("{}: the attribute \"scale\" is {}. Store a finite factor other than 0.",
                    features.where(), *scale);
}

}  // namespace

DataFile::DataFile(Communicator& communicator, const std::filesystem::path& path, const DataOptions& options)
    : DataSet(communicator) {
  communicator_.agree([&] {
    feature_file_ = file_ = std::make_shared<Hdf5File>(Hdf5File::open(path));
    if (options.driver == FileDriver::mpi_io) {
      feature_file_ = std::make_shared<Hdf5File>(Hdf5File::open_through_mpi_io(path));
    }
    const ArrayPaths paths = find_arrays(*file_, options.paths);
    train_labels_ = paths.train.labels;
    for (const auto& [split, arrays] : {std::pair("train", paths.train), std::pair("test", paths.test)}) {
      if (arrays.features.empty()) continue;
      if (SplitInfo info = describe(split, arrays, options.scale); info.rows > 0)
        splits_.push_back(std::move(info));
    }
    if (splits_.empty()) {
      throw input_error("{}: has no rows at {}. Store them there, or make the file with `cubimax import`.",
                        name(), paths.train.features.empty() ? paths.test.features : paths.train.features);
    }
    widen(element_count(splits_.front().sample_shape));
    if (splits_.front().sample_shape != splits_.back().sample_shape) {
      throw input_error("{}: training rows have shape [{}], and test rows [{}]. Store both alike.", name(),
                        join(splits_.front().sample_shape, ", "), join(splits_.back().sample_shape, ", "));
    }
  });
}

SplitInfo DataFile::describe(const std::string& split, const SplitPaths& paths,
                             std::optional<double> scale) const {
  std::optional<LabelArray> labels;
  if (!paths.labels.empty()) labels.emplace(*file_, paths.labels);
  const auto features =
      FeatureArray::open(*file_, paths.features, labels ? std::optional(labels->rows()) : std::nullopt);
  SplitInfo info{.name = split,
                 .paths = paths,
                 .rows = features->rows(),
                 .sample_shape = features->sample_shape(),
                 .type = features->values().type_name(),
                 .nonzeros = features->nonzeros(),
                 .numeric_labels = labels && labels->are_numbers(),
                 .turned = features->values().turned()};
  if (labels && labels->rows() != info.rows) {
    throw input_error("{}: has {} labels for {} rows of features. Store one label per row.", labels->where(),
                      labels->rows(), info.rows);
  }
  if (!paths.groups.empty()) {
    if (const LabelArray groups(*file_, paths.groups); groups.rows() != info.rows) {
      throw input_error("{}: has {} entries for {} rows of features. Store one group per row.",
                        groups.where(), groups.rows(), info.rows);
    }
  }

  if (!scale)
    scale = info.nonzeros ? stored_scale(file_->group(paths.features)) : stored_scale(features->values());
  if (scale) {
    info.scale = *scale;
  } else if (!splits_.empty() && splits_.front().type == info.type) {
    info.scale = splits_.front().scale;  // Test rows are scaled like the training rows.
    info.scale_assumed = splits_.front().scale_assumed;
  } else if (info.type == "uint8" && info.sample_shape.size() > 1) {
    info.scale = 1.0 / 255;
    info.scale_assumed = true;
  }
  return info;
}

void DataFile::move_channels_first() {
  constexpr Index kMostChannels = 4;
  for (SplitInfo& info : splits_) {
    std::vector<Index>& shape = info.sample_shape;
    if (shape.size() != 3 || shape[2] > kMostChannels || shape[0] <= kMostChannels) continue;
    shape = {shape[2], shape[0], shape[1]};
    info.channels_moved = true;
  }
}

void DataFile::widen(Index columns) {
  for (SplitInfo& info : splits_) {
    if (info.nonzeros) info.sample_shape[0] = std::max(info.sample_shape[0], columns);
  }
}

LabelArray DataFile::label_array(const std::string& split_name) const {
  const SplitInfo& info = split(split_name);
  if (!info.labelled()) {
    throw input_error(
        "{}: this problem needs labels, and there is no /{}/labels or plain stand-in for it. The file holds "
        "{}. "
        "Name the array with --{}labels.",
        name(), split_name, list_arrays(*file_), split_name == "test" ? "test-" : "");
  }
  LabelArray labels(*file_, info.paths.labels);
  if (!train_labels_.empty()) labels.inherit_names(LabelArray(*file_, train_labels_));
  return labels;
}

Classes DataFile::classes() {
  std::optional<Classes> named;
  std::string where;
  ClassCollector collector(where);
  communicator_.agree([&] {
    const LabelArray labels = label_array("train");
    where = labels.where();
    named = labels.names();
    collector = ClassCollector(where);
    if (!named) labels.collect(own_rows(labels.rows()), collector);
  });
  return named ? *named : all_labels(collector, where).sorted();
}

std::vector<Index> DataFile::count_names(const std::function<LabelArray()>& open, const Classes& names,
                                         const Selection& selection) {
  std::vector<double> sizes(names.size() + 1);
  communicator_.sum(sizes, [&] {
    LabelArray labels = open();
    labels.use(names);
    std::vector<std::int32_t> positions;
    for_each_step(selection.part.file_rows(own_rows(selection.rows)), Index{1} << 18U, [&](Range some) {
      labels.read(some, positions);
      for (Index row = some.begin; row < some.end; ++row)
        sizes[positions[row - some.begin]] += selection.part.takes(row) ? 1 : 0;
    });
  });
  return {sizes.begin(), sizes.end() - 1};
}

std::vector<Index> DataFile::class_sizes(const Selection& selection) {
  return count_names([&] { return label_array(selection.split); }, selection.classes, selection);
}

LabelArray DataFile::group_array(const std::string& split_name) const {
  return {*file_, split(split_name).paths.groups};
}

Groups DataFile::groups(const Selection& selection) {
  if (split(selection.split).paths.groups.empty()) return {};
  std::optional<Classes> named;
  std::string where;
  ClassCollector collector(where);
  communicator_.agree([&] {
    const LabelArray array = group_array(selection.split);
    where = array.where();
    named = array.names();
    collector = ClassCollector(where);
    if (!named) array.collect(selection.part.file_rows(own_rows(selection.rows)), collector);
  });
  const Classes names = named ? *named : all_labels(collector, where).all_sorted();
  const std::vector<Index> sizes =
      count_names([&] { return group_array(selection.split); }, names, selection);
  Groups found;
  for (std::size_t g = 0; g < names.size(); ++g) {
    if (sizes[g] == 0) continue;
    found.names.push_back(names[g]);
    found.sizes.push_back(sizes[g]);
  }
  return found;
}

std::unique_ptr<RowSource> DataFile::source_of(const Selection& selection) const {
  std::optional<LabelArray> labels;
  if (!selection.classes.empty()) labels.emplace(label_array(selection.split)).use(selection.classes);
  if (selection.numbers) labels.emplace(label_array(selection.split));
  std::optional<LabelArray> row_groups;
  if (!selection.groups.empty()) row_groups.emplace(group_array(selection.split)).use(selection.groups);
  // MPI is called from the main thread only, and SimGrid's ranks have no threads.
  return rows_within(selection.part,
                     std::make_unique<FileRows>(feature_file_, split(selection.split), std::move(labels),
                                                selection.numbers, std::move(row_groups),
                                                feature_file_ == file_ && !Communicator::is_simulated()));
}

Index DataFile::shard_bytes(const Selection& selection) {
  double bytes = 0;
  communicator_.agree(
      [&] { bytes = static_cast<double>(source_of(selection)->bytes(own_rows(selection.rows))); });
  communicator_.maximum({&bytes, 1});
  return static_cast<Index>(bytes);
}

Shard DataFile::read(const Selection& selection, Index memory, std::uint64_t seed) {
  Shard shard{.total_rows = selection.rows, .rows = own_rows(selection.rows), .part = selection.part};
  communicator_.agree([&] {
    const SplitInfo& info = split(selection.split);
    shard.sample_shape = info.sample_shape;
    shard.scale = info.scale;
    std::unique_ptr<RowSource> source = source_of(selection);
    if (source->bytes(shard.rows) <= memory) return source->read(shard.rows, shard.held);
    try {
      shard.stream = std::make_unique<RowStream>(std::move(source), shard.rows, memory, seed);
    } catch (const Error& error) {
      throw input_error("{}: {}", name(), error.what());
    }
  });
  return shard;
}

std::uint32_t DataFile::sample_checksum(const Selection& selection) {
  constexpr Index kRows = 64;
  return sum_of_checksums(communicator_, [&] {
    const std::unique_ptr<RowSource> source = source_of(selection);
    std::uint32_t sum = 0;
    RowBlock block;
    for (Index k = 0; k < kRows; ++k) {
      const Index row = scaled_floor(k, selection.rows - 1, 0, kRows - 1);
      if (!own_rows(selection.rows).contains(row)) continue;
      source->read({row, row + 1}, block);
      sum += row_checksum(block, row);
    }
    return sum;
  });
}

}  // namespace cubimax
