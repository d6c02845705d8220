#pragma once

#include <memory>

#include "io/hdf5_file.h"
#include "io/row_block.h"

namespace cubimax {

/// A split's features in a file: an array, or a group in CSR form. Its reads change nothing.
class FeatureArray {
 public:
  virtual ~FeatureArray() = default;

  /// Checks all that the headers can tell. A matrix with `labels` columns and another number of rows is taken
  /// to have a sample in each column, as MATLAB and Julia write it.
  static std::unique_ptr<FeatureArray> open(const Hdf5File& file, const std::string& path,
                                            std::optional<Index> labels);

  virtual Index rows() const = 0;
  virtual std::vector<Index> sample_shape() const = 0;
  /// The array of the values themselves.
  virtual const Hdf5Array& values() const = 0;
  /// Empty if it is dense.
  virtual std::optional<Index> nonzeros() const { return std::nullopt; }
  virtual Index chunk_rows() const { return 1; }

  /// As in RowSource, without labels.
  virtual void read(Range rows, RowBlock& block) const = 0;
  virtual Index largest_bytes(Range rows, Index step) const = 0;
};

/// Whether a group has the arrays of a sparse matrix.
bool is_sparse_group(const Hdf5File& file, const std::string& path);

/// The shape that such a group states, in any of the usual places. Empty if it states none.
std::vector<Index> sparse_shape(const Hdf5File& file, const std::string& path);

}  // namespace cubimax
