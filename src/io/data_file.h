#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "io/hdf5_file.h"
#include "io/shard.h"
#include "parallel/communicator.h"

namespace cubimax {

/// The names of the classes, in the order of a model's outputs.
using Classes = std::vector<std::string>;

struct SplitInfo {
  std::string name;  ///< "train" or "test"
  Index rows = 0;
  std::vector<Index> sample_shape;
  std::string type;
  double scale = 1;
  bool scale_assumed = false;  ///< 8-bit images without the attribute, divided by 255.
  bool labelled = false;
};

/// A data set, opened on every rank. Each rank reads its own rows, independently of the others.
/// The constructor, `classes` and `read` are collective, and their errors are agreed.
class DataFile {
 public:
  /// Checks the shapes and types of both splits.
  DataFile(Communicator& communicator, const std::filesystem::path& path);

  const std::string& name() const { return file_->where(); }
  const std::vector<SplitInfo>& splits() const { return splits_; }
  bool has_split(const std::string& split) const;
  const SplitInfo& split(const std::string& split) const;

  /// The training labels' attribute `classes`, or else their distinct values in ascending order.
  Classes classes();

  /// This rank's share of a split's first `rows` rows, checked to be finite. Labels become positions in
  /// `classes`; they aren't read if it is empty.
  Shard read(const std::string& split, Index rows, const Classes& classes);

 private:
  SplitInfo describe(const std::string& split) const;
  Hdf5Array label_array(const std::string& split) const;
  std::vector<std::int32_t> read_labels(const std::string& split, Range rows, const Classes& classes) const;

  Communicator& communicator_;
  std::optional<Hdf5File> file_;
  std::vector<SplitInfo> splits_;
};

}  // namespace cubimax
