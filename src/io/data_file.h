#pragma once

#include <filesystem>

#include "io/data_set.h"
#include "io/label_array.h"

namespace cubimax {

/// How to read a data set. What is unset follows from the file, and from the job's memory.
struct DataOptions {
  ArrayPaths paths;
  std::optional<double> scale;
  std::optional<Index> memory;  ///< For each rank
  FileDriver driver = FileDriver::independent;
};

/// An HDF5 file, opened on every rank. Each rank reads its own rows, independently of the others.
class DataFile final : public DataSet {
 public:
  /// Finds the arrays, and checks the shapes and types of both splits. Collective.
  DataFile(Communicator& communicator, const std::filesystem::path& path, const DataOptions& options = {});

  const std::string& name() const override { return file_->where(); }
  void move_channels_first() override;
  /// Gives sparse rows that many columns, if they have fewer. LIBSVM's files don't state their width.
  void widen(Index columns);

  Classes classes() override;
  std::vector<Index> class_sizes(const Selection& selection) override;
  Groups groups(const Selection& selection) override;
  Index shard_bytes(const Selection& selection) override;
  Shard read(const Selection& selection, Index memory, std::uint64_t seed) override;
  std::uint32_t sample_checksum(const Selection& selection) override;

 private:
  SplitInfo describe(const std::string& split, const SplitPaths& paths, std::optional<double> scale) const;
  LabelArray label_array(const std::string& split) const;
  LabelArray group_array(const std::string& split) const;
  /// How many of the selected rows have each of those names in the array that `open` returns.
  std::vector<Index> count_names(const std::function<LabelArray()>& open, const Classes& names,
                                 const Selection& selection);
  std::unique_ptr<RowSource> source_of(const Selection& selection) const;

  std::shared_ptr<const Hdf5File> file_;
  std::shared_ptr<const Hdf5File> feature_file_;  ///< The same, or its twin under MPI-IO.
  std::string train_labels_;
};

}  // namespace cubimax
