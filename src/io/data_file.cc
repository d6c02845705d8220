#include "io/data_file.h"

#include <algorithm>

#include "base/text.h"
#include "io/array_chain.h"
#include "io/array_search.h"
#include "io/data_layout.h"
#include "io/data_paths.h"
#include "io/hdf5_visit.h"
#include "io/row_checksum.h"
#include "io/unicode.h"
#include "parallel/mpi_library.h"

namespace cubimax {
namespace {

/// The selected arrays of one split.
class FileRows final : public RowSource {
 public:
  FileRows(std::shared_ptr<const FeatureChain> features, std::shared_ptr<const LabelChain> labels,
           std::shared_ptr<const LabelChain> groups, SplitInfo info, const Selection& selection,
           bool any_thread)
      : features_(std::move(features)),
        labels_(std::move(labels)),
        groups_(std::move(groups)),
        info_(std::move(info)),
        class_index_(selection.classes),
        group_index_(selection.groups),
        numbers_(selection.numbers),
        any_thread_(any_thread) {}

  void read(Range rows, RowBlock& block) const override {
    features_->read(rows, block);
    if (info_.channels_moved) block.move_channels_first(info_.sample_shape[0]);
    if (labels_)
      numbers_ ? labels_->read_numbers(rows, block.numbers) : labels_->read(rows, class_index_, block.labels);
    if (groups_) groups_->read(rows, group_index_, block.groups);
  }

  bool reads_on_any_thread() const override { return any_thread_; }
  Index chunk_rows() const override { return features_->chunk_rows(); }
  Index largest_bytes(Range rows, Index step) const override {
    return features_->largest_bytes(rows, step) + kBytesBesideRow * std::min(step, rows.size());
  }

 private:
  std::shared_ptr<const FeatureChain> features_;
  std::shared_ptr<const LabelChain> labels_;
  std::shared_ptr<const LabelChain> groups_;
  SplitInfo info_;
  ClassIndex class_index_;
  ClassIndex group_index_;
  bool numbers_;
  bool any_thread_;
};

/// Unless the schema is a run's, to which they are `held`, training rows may lose no column on their way to
/// it.
std::shared_ptr<const ColumnMap> map_of(const StoredArray& features, const Schema& schema,
                                        const std::string& owner, bool held,
                                        std::vector<std::string>& notes) {
  const std::vector<Index> shape = features.header.sample_shape(features.turned, features.where);
  const bool sparse = features.header.nonzeros.has_value();
  const bool described =
      std::ssize(features.recipe->feature_names()) == element_count(shape) || features.recipe->fields.empty();
  auto map = std::make_shared<const ColumnMap>(described ? *features.recipe : Recipe(), element_count(shape),
                                               sparse, features.where, schema, owner, notes);
  if (!held && features.part == Part::train && !map->strangers().empty()) {
    throw input_error(
        "{}: has the columns {}, which {} lacks. Import the files in one command, so that they agree.",
        features.where, join_some(map->strangers(), 10), owner);
  }
  return map;
}

/// The shape that an array's rows have, once they are mapped.
std::vector<Index> mapped_shape(const StoredArray& features, const ColumnMap& map, const Schema& schema) {
  const bool fitted = map.matches_fields() || (features.header.nonzeros && schema.sample_shape.size() == 1);
  return fitted ? schema.shape_in_files() : features.header.sample_shape(features.turned, features.where);
}

std::string path_in(const std::vector<StoredArray>& arrays, const StoredArray& features) {
  if (arrays.empty()) return "";
  return (arrays.front().file == features.file ? "" : arrays.front().file + ":") + arrays.front().path;
}

/// The first file of features without labels, where the others have their own.
std::string unlabelled_file(const StoredSplit& split) {
  Index missing = 0;
  for (const StoredArray& features : split.features) missing += features.rows();
  for (const StoredArray& labels : split.labels) missing -= labels.rows();
  if (missing == 0 && !split.labels.empty()) return "";
  std::size_t i = 0;
  while (i < split.labels.size() && i + 1 < split.features.size() &&
         split.labels[i].file == split.features[i].file)
    ++i;
  return split.features[i].file;
}

}  // namespace

DataFile::DataFile(Communicator& communicator, const std::string& data, const DataOptions& options,
                   const HeldTo& held)
    : DataSet(communicator),
      name_(options.access.shown_as.empty() ? data_name(data) : options.access.shown_as),
      // MPI is called from the main thread only.
      any_thread_(options.access.driver == FileDriver::independent && may_start_threads() &&
                  Hdf5Visit::allows_other_threads()) {
  std::array<StoredSplit, 2> stored = scan_data(communicator, data, options, notes_);
  communicator_.agree([&] {
    orient(stored, held.schema);
    std::string first_path = "/train/features";
    if (!stored[0].features.empty() || !stored[1].features.empty()) {
      const StoredArray& first = stored[stored[0].features.empty() ? 1 : 0].features.front();
      first_path = first.path;
      schema_ = held.schema != nullptr ? *held.schema : schema_of_first(stored, options.scale);
      const HeldTo model{held.schema, held.schema != nullptr ? held.owner : first.where};
      // Test labels without names of their own are positions among the training labels' names.
      for (StoredArray& labels : stored[1].labels) {
        if (!labels.names && !stored[0].labels.empty()) labels.names = stored[0].labels.front().names;
      }
      add_split("train", std::move(stored[0]), options, model);
      add_split("test", std::move(stored[1]), options, model);
    }
    if (splits_.size() > 1 && held.schema == nullptr && splits_[0].sample_shape != splits_[1].sample_shape) {
      throw input_error("{}: training rows have shape [{}], and test rows [{}]. Store both alike.", name_,
                        join(splits_[0].sample_shape, ", "), join(splits_[1].sample_shape, ", "));
    }
    if (!splits_.empty()) return;
    throw input_error("{}: has no rows at {}. Store them there, or make the file with `cubimax import`.",
                      name_, first_path);
  });
}

void DataFile::add_split(const std::string& split, StoredSplit stored, const DataOptions& options,
                         const HeldTo& held) {
  if (std::ranges::count(stored.features, 0, &StoredArray::rows) == std::ssize(stored.features)) return;
  const StoredArray& first = stored.features.front();
  SplitInfo info{.name = split,
                 .paths = {first.path, path_in(stored.labels, first), path_in(stored.groups, first)},
                 .type = first.header.type,
                 .scale = scale_of(first, options.scale, schema_),
                 .numeric_labels = !stored.labels.empty() && stored.labels.front().numbers,
                 .turned = first.turned,
                 .packed = first.header.packed,
                 .files = std::ssize(stored.features)};
  info.scale_assumed =
      !options.scale && !first.header.scale && info.type == "uint8" && info.scale == 1.0 / 255 &&
      (splits_.empty() || splits_.front().scale_assumed || splits_.front().type != info.type);

  std::vector<std::shared_ptr<const ColumnMap>> maps;
  std::vector<std::string> notes;
  for (const StoredArray* before = nullptr; const StoredArray& features : stored.features) {
    const auto shape_of = [](const StoredArray& array) {
      return array.header.sample_shape(array.turned, array.where);
    };
    const bool alike =
        before != nullptr && before->recipe == features.recipe && shape_of(*before) == shape_of(features);
    maps.push_back(alike ? maps.back()
                         : map_of(features, schema_, held.owner, held.schema != nullptr, notes));
    if (before == nullptr) info.sample_shape = mapped_shape(features, *maps.back(), schema_);
    const auto differs = [&](const std::string& what) {
      return input_error("{}: {} than {}. Store all files alike.", features.where, what, first.where);
    };
    if (features.header.nonzeros.has_value() != first.header.nonzeros.has_value())
      throw differs("is of another kind, sparse or dense,");
    if (const std::vector<Index> shape = mapped_shape(features, *maps.back(), schema_);
        with_channels(shape) != with_channels(info.sample_shape))
      throw differs(fmt::format("has rows of another shape, [{}],", join(shape, ", ")));
    if (scale_of(features, options.scale, schema_) != info.scale)
      throw differs("has another scale, by its type or its attribute,");
    info.rows += features.rows();
    if (features.header.nonzeros) {
      info.nonzeros = info.nonzeros.value_or(0) + scaled_floor(*features.header.nonzeros, features.rows(), 0,
                                                               std::max<Index>(1, features.stored_rows()));
    }
    before = &features;
  }
  constexpr std::size_t kMostNotes = 2;
  if (split == "train" || splits_.empty() || first.recipe != chains_.front().features->links().front().recipe)
    notes_.insert(notes_.end(), notes.begin(),
                  notes.begin() + static_cast<Index>(std::min(notes.size(), kMostNotes)));
  if (first.choice) {
    notes_.push_back(
        fmt::format("{} {} rows are those that {} marks. --ignore-split takes all rows for training.",
                    info.rows, split == "train" ? "training" : "test", first.marked_by));
  }

  Chains chains{.unlabelled = unlabelled_file(stored)};
  if (!chains.unlabelled.empty()) info.paths.labels.clear();
  FileAccess for_labels = options.access;
  for_labels.driver = FileDriver::independent;
  chains.labels = std::make_shared<LabelChain>(std::move(stored.labels), for_labels);
  chains.groups = std::make_shared<LabelChain>(std::move(stored.groups), for_labels);
  chains.features = std::make_shared<FeatureChain>(std::move(stored.features), options.access,
                                                   std::move(maps), element_count(info.sample_shape));
  chains_.push_back(std::move(chains));
  splits_.push_back(std::move(info));
}

const std::shared_ptr<const LabelChain>& DataFile::label_chain(const std::string& split_name) const {
  const Chains& own = chains(split_name);
  if (own.unlabelled.empty()) return own.labels;
  throw input_error(
      "{}: this problem needs labels, and there is no /{}/labels or plain stand-in for it. The file holds "
      "{}. Name the array with --{}labels, as PATH or FILE:PATH.",
      own.unlabelled, split_name, list_arrays(Hdf5File::open(own.unlabelled)),
      split_name == "test" ? "test-" : "");
}

Classes DataFile::names_in(const LabelChain& chain, Range rows, Classes (ClassCollector::*order)() const) {
  const StoredArray& first = chain.links().front();
  const auto is_named_alike = [&](const StoredArray& link) {
    return link.names && (link.names == first.names || *link.names == *first.names);
  };
  if (first.names && std::ranges::all_of(chain.links(), is_named_alike)) {
    Classes names;
    std::set<std::string> seen;
    for (const std::string& name : *first.names) {
      if (seen.insert(composed(name)).second) names.push_back(composed(name));
    }
    return names;
  }
  ClassCollector collector(first.where);
  communicator_.agree([&] { chain.collect(rows, collector); });
  return (all_labels(collector, first.where).*order)();
}

Classes DataFile::classes() {
  communicator_.agree([&] { label_chain("train"); });
  const LabelChain& labels = *label_chain("train");
  return names_in(labels, own_rows(labels.rows()), &ClassCollector::sorted);
}

std::vector<Index> DataFile::count_names(const LabelChain& chain, const Classes& names,
                                         const Selection& selection) {
  std::vector<double> sizes(names.size() + 1);
  communicator_.sum(sizes, [&] {
    const ClassIndex index(names);
    std::vector<std::int32_t> positions;
    for_each_step(selection.part.file_rows(own_rows(selection.rows)), Index{1} << 18U, [&](Range some) {
      chain.read(some, index, positions);
      for (Index row = some.begin; row < some.end; ++row)
        sizes[positions[row - some.begin]] += selection.part.takes(row) ? 1 : 0;
    });
  });
  return {sizes.begin(), sizes.end() - 1};
}

std::vector<Index> DataFile::class_sizes(const Selection& selection) {
  communicator_.agree([&] { label_chain(selection.split); });
  return count_names(*label_chain(selection.split), selection.classes, selection);
}

Groups DataFile::groups(const Selection& selection) {
  const LabelChain& chain = *chains(selection.split).groups;
  if (chain.links().empty()) return {};
  const Classes names =
      names_in(chain, selection.part.file_rows(own_rows(selection.rows)), &ClassCollector::all_sorted);
  const std::vector<Index> sizes = count_names(chain, names, selection);
  Groups found;
  for (std::size_t g = 0; g < names.size(); ++g) {
    if (sizes[g] == 0) continue;
    found.names.push_back(names[g]);
    found.sizes.push_back(sizes[g]);
  }
  return found;
}

std::unique_ptr<RowSource> DataFile::source_of(const Selection& selection) const {
  const Chains& own = chains(selection.split);
  const bool labelled = !selection.classes.empty() || selection.numbers;
  return rows_within(selection.part, std::make_unique<FileRows>(
                                         own.features, labelled ? label_chain(selection.split) : nullptr,
                                         selection.groups.empty() ? nullptr : own.groups,
                                         split(selection.split), selection, any_thread_));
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
