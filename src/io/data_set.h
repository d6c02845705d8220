#pragma once

#include <optional>
#include <string>
#include <vector>

#include "io/classes.h"
#include "io/data_options.h"
#include "io/schema.h"
#include "io/shard.h"
#include "parallel/communicator.h"

namespace cubimax {

constexpr const char* kScaleAssumed =
    "The images are 8-bit and have no scale attribute, so they are divided by 255.";

struct SplitInfo {
  std::string name;  ///< "train" or "test"
  SplitPaths paths;
  Index rows = 0;
  std::vector<Index> sample_shape;
  std::string type;
  std::optional<Index> nonzeros;  ///< Empty if it is dense.
  double scale = 1;
  bool scale_assumed = false;   ///< 8-bit images without the attribute, divided by 255.
  bool numeric_labels = false;  ///< The file says that they are values, and no classes.
  bool turned = false;          ///< The file has a sample in each column.
  bool channels_moved = false;  ///< The file has [H, W, C], and `sample_shape` is [C, H, W].
  bool packed = false;          ///< Its attributes give a factor or an offset, which is applied.
  Index files = 1;

  bool labelled() const { return !paths.labels.empty(); }
  /// Where its arrays were found and how they are read, as far as that isn't cubimax's own way.
  std::string origin() const;
};

/// A split's first rows, with labels as positions in `classes`, or as `numbers`. Without either they aren't
/// read.
struct Selection {
  std::string split;
  Index rows = 0;
  Classes classes;
  bool numbers = false;
  Classes groups;  ///< Each row's group is read as a position in these, if there are any.
  Holdout part;    ///< If some of the first rows are held out, `rows` counts those of this part.
};

/// The groups that some rows fall into. None is empty.
struct Groups {
  Classes names;
  std::vector<Index> sizes;
};

/// Splits of rows, of which each rank reads its own. All that reads rows is collective, and its errors are
/// agreed.
class DataSet {
 public:
  virtual ~DataSet() = default;

  virtual const std::string& name() const = 0;
  const std::vector<SplitInfo>& splits() const { return splits_; }
  bool has_split(const std::string& split) const;
  const SplitInfo& split(const std::string& split) const;
  /// What it decided, in sentences.
  const std::vector<std::string>& notes() const { return notes_; }
  /// As far as the headers tell: without classes, magnitudes and checksums.
  const Schema& schema() const { return schema_; }

  /// The same rows for one of a team's threads, or null if each must open its own. Collective in the team.
  virtual std::unique_ptr<DataSet> for_thread(Communicator& /*team*/) const { return nullptr; }

  /// Reads images that are stored as [H, W, C], with up to four channels, as [C, H, W].
  void move_channels_first();
  /// For a set that was made before the options were known, and perhaps the schema that it is `held` to.
  virtual void choose_scale(std::optional<double> /*given*/, const Schema* /*held*/) {}
  /// Shards the rows by so many blocks, as in Partition.
  void fix_blocks(Index blocks) { fixed_blocks_ = blocks; }

  /// The names that the training labels have, or else their distinct values in order.
  virtual Classes classes() = 0;
  /// The rows of each class.
  virtual std::vector<Index> class_sizes(const Selection& selection) = 0;
  /// None if the split has no array of groups.
  virtual Groups groups(const Selection& /*selection*/) { return {}; }
  /// What the largest of the ranks' shards would take of --memory.
  virtual Index shard_bytes(const Selection& selection) = 0;
  /// This rank's shard, streamed if it exceeds `memory`. Rows are checked as they are read.
  virtual Shard read(const Selection& selection, Index memory, std::uint64_t seed) = 0;
  /// A checksum of a few evenly spaced rows, which costs little on a set of any size.
  virtual std::uint32_t sample_checksum(const Selection& selection) = 0;

 protected:
  explicit DataSet(Communicator& communicator) : communicator_(communicator) {}

  Range rows_of(int rank, Index rows) const;
  Range own_rows(Index rows) const { return rows_of(communicator_.rank(), rows); }
  /// The labels that any rank has collected.
  ClassCollector all_labels(const ClassCollector& own, const std::string& where);

  Communicator& communicator_;
  std::vector<SplitInfo> splits_;
  std::vector<std::string> notes_;
  Schema schema_;

 private:
  Index fixed_blocks_ = 0;
};

}  // namespace cubimax
