#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "io/array_search.h"
#include "io/label_array.h"
#include "io/shard.h"
#include "parallel/communicator.h"

namespace cubimax {

/// How to read a data set. What is unset follows from the file, and from the job's memory.
struct DataOptions {
  ArrayPaths paths;
  std::optional<double> scale;
  std::optional<Index> memory;  ///< For each rank
  FileDriver driver = FileDriver::independent;
};

struct SplitInfo {
  std::string name;  ///< "train" or "test"
  SplitPaths paths;
  Index rows = 0;
  std::vector<Index> sample_shape;
  std::string type;
  std::optional<Index> nonzeros;  ///< Empty if it is dense.
  double scale = 1;
  bool scale_assumed = false;   ///< 8-bit images without the attribute, divided by 255.
  bool turned = false;          ///< The file has a sample in each column.
  bool channels_moved = false;  ///< The file has [H, W, C], and `sample_shape` is [C, H, W].

  bool labelled() const { return !paths.labels.empty(); }
  /// Where its arrays were found and how they are read, as far as that isn't cubimax's own way.
  std::string origin() const;
};

/// A split's first rows, with labels as positions in `classes`. They aren't read if it is empty.
struct Selection {
  std::string split;
  Index rows = 0;
  Classes classes;
};

/// A data set, opened on every rank. Each rank reads its own rows, independently of the others.
/// The constructor and all that reads rows are collective, and their errors are agreed.
class DataFile {
 public:
  /// Finds the arrays, and checks the shapes and types of both splits.
  DataFile(Communicator& communicator, const std::filesystem::path& path, const DataOptions& options = {});

  const std::string& name() const { return file_->where(); }
  const std::vector<SplitInfo>& splits() const { return splits_; }
  bool has_split(const std::string& split) const;
  const SplitInfo& split(const std::string& split) const;

  /// Reads images that are stored as [H, W, C], with up to four channels, as [C, H, W].
  void move_channels_first();
  /// Gives sparse rows that many columns, if they have fewer. LIBSVM's files don't state their width.
  void widen(Index columns);

  /// Shards the rows by so many blocks, as in Partition.
  void fix_blocks(Index blocks) { fixed_blocks_ = blocks; }

  /// The names that the training labels have in the file, or else their distinct values in order.
  Classes classes();
  /// The rows of each class.
  std::vector<Index> class_sizes(const Selection& selection);
  /// The memory that the largest of the ranks' shards would take.
  Index shard_bytes(const Selection& selection);
  /// This rank's shard, streamed if it exceeds `memory`. Rows are checked as they are read.
  Shard read(const Selection& selection, Index memory, std::uint64_t seed);
  /// A checksum of a few evenly spaced rows, which costs little on a set of any size.
  std::uint32_t sample_checksum(const Selection& selection);

 private:
  SplitInfo describe(const std::string& split, const SplitPaths& paths, std::optional<double> scale) const;
  LabelArray label_array(const std::string& split) const;
  std::unique_ptr<RowSource> source_of(const Selection& selection) const;
  Range own_rows(Index rows) const;

  Communicator& communicator_;
  std::shared_ptr<const Hdf5File> file_;
  std::shared_ptr<const Hdf5File> feature_file_;  ///< The same, or its twin under MPI-IO.
  std::string train_labels_;
  Index fixed_blocks_ = 0;
  std::vector<SplitInfo> splits_;
};

/// A checksum of all ranks' rows, whatever their number. Empty if any shard is streamed. Collective.
std::optional<std::uint32_t> whole_checksum(Communicator& communicator, const Shard& shard);

}  // namespace cubimax
