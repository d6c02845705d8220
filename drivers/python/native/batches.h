#pragma once

#include <map>

#include "oracle/oracle.h"
#include "values.h"

namespace cubimax::python {

/// Some rows, in the form that a driver has given them.
struct PythonBatch {
  nb::object object;
  Index length = 0;  ///< With the copies of the first row that fill it up
};

/// Makes a driver's batches, and keeps those that may come again. It needs the interpreter's lock.
class Batches {
 public:
  explicit Batches(nb::handle driver) : driver_(driver) {}

  /// It holds until the next call.
  const PythonBatch& of(const Shard& shard, Rows rows, Index block_size);

 private:
  struct Store {
    std::map<const Shard*, std::multimap<Index, std::pair<std::vector<Index>, PythonBatch>>> by_first_row;
    Index bytes = 0;
  };

  PythonBatch make(const Shard& shard, Rows rows, Index length, Index& bytes) const;

  nb::handle driver_;
  Store lasting_;  ///< Stretches of passes over all rows, which every such pass repeats
  Store recent_;
};

}  // namespace cubimax::python
