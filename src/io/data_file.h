#pragma once

#include "io/data_set.h"
#include "io/schema.h"

namespace cubimax {

class FeatureChain;
class LabelChain;
struct StoredSplit;

/// [H, W] and [1, H, W] are the same images.
inline std::vector<Index> with_channels(std::vector<Index> shape) {
  if (shape.size() == 2) shape.insert(shape.begin(), 1);
  return shape;
}

/// A schema that a data set is to be read by, and what messages call its owner.
struct HeldTo {
  const Schema* schema = nullptr;
  std::string owner;
};

/// A data set in one or many HDF5 files. Each rank reads its own rows, independently of the others.
class DataFile final : public DataSet {
 public:
  /// `data` is as `data_files` takes it. It finds the arrays, and checks the shapes and types of both splits.
  /// All rows get the columns of the schema that it is `held` to, or else those of its first file.
  /// Collective.
  DataFile(Communicator& communicator, const std::string& data, const DataOptions& options = {},
           const HeldTo& held = {});

  const std::string& name() const override { return name_; }

  Classes classes() override;
  std::vector<Index> class_sizes(const Selection& selection) override;
  Groups groups(const Selection& selection) override;
  Index shard_bytes(const Selection& selection) override;
  Shard read(const Selection& selection, Index memory, std::uint64_t seed) override;
  std::uint32_t sample_checksum(const Selection& selection) override;

 private:
  struct Chains {
    std::shared_ptr<const FeatureChain> features;
    std::shared_ptr<const LabelChain> labels;
    std::shared_ptr<const LabelChain> groups;
    std::string unlabelled;  ///< A file without labels, if there is one
  };

  void add_split(const std::string& split, StoredSplit stored, const DataOptions& options,
                 const HeldTo& held);
  const Chains& chains(const std::string& split_name) const {
    return chains_[&split(split_name) - splits_.data()];
  }
  const std::shared_ptr<const LabelChain>& label_chain(const std::string& split) const;
  /// The distinct labels of some rows on each rank, or all that the files name.
  Classes names_in(const LabelChain& chain, Range rows, Classes (ClassCollector::*order)() const);
  /// How many of the selected rows have each of those names.
  std::vector<Index> count_names(const LabelChain& chain, const Classes& names, const Selection& selection);
  std::unique_ptr<RowSource> source_of(const Selection& selection) const;

  std::string name_;
  std::vector<Chains> chains_;  ///< For each of the splits
  bool any_thread_;
};

}  // namespace cubimax
