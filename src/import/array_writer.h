#pragma once

#include <span>

#include "base/error.h"
#include "io/classes.h"
#include "io/hdf5_file.h"

namespace cubimax {

/// Fills a new array from front to back, a block at a time.
template <class T>
class ArrayWriter {
 public:
  ArrayWriter(Hdf5File& file, const std::string& path, const std::vector<Index>& shape,
              ElementType type = element_type_of<T>())
      : array_(file.create_array(path, shape, type)),
        width_(element_count({shape.begin() + 1, shape.end()})) {}

  Hdf5Array& array() { return array_; }

  /// Whole rows.
  void add(std::span<const T> values) {
    buffer_.insert(buffer_.end(), values.begin(), values.end());
    if (buffer_.size() * sizeof(T) >= std::size_t{1} << 20U) flush();
  }
  void add(T value) { add({&value, 1}); }

  void finish() {
    flush();
    if (written_ < array_.rows()) throw changed();
  }

 private:
  void flush() {
    const Range rows{written_, written_ + std::ssize(buffer_) / width_};
    if (rows.end > array_.rows()) throw changed();
    array_.write(rows, buffer_.data());
    written_ = rows.end;
    buffer_.clear();
  }

  Error changed() const {
    return input_error("{}: an input changed while it was read. Import it again once it is complete.",
                       array_.where());
  }

  Hdf5Array array_;
  Index width_;
  Index written_ = 0;
  std::vector<T> buffer_;
};

/// For a split's positions among the classes.
inline ArrayWriter<std::int32_t> label_writer(Hdf5File& file, const std::string& split, Index rows,
                                              const Classes& classes) {
  ArrayWriter<std::int32_t> writer(file, split + "/labels", {rows});
  writer.array().set_attribute("classes", classes);
  return writer;
}

/// Fills a new CSR group, as SciPy and AnnData read it.
class SparseWriter {
 public:
  SparseWriter(Hdf5File& file, const std::string& path, Index rows, Index columns, Index nonzeros,
               ElementType type)
      : data_(file, path + "/data", {nonzeros}, type),
        indices_(file, path + "/indices", {nonzeros}),
        starts_(file, path + "/indptr", {rows + 1}) {
    Hdf5Object group = file.group(path);
    group.set_attribute("shape", std::vector<std::int64_t>{rows, columns});
    group.set_attribute("encoding-type", std::string("csr_matrix"));
    group.set_attribute("encoding-version", std::string("0.1.0"));
    end_row();
  }

  void add(Index column, double value) {
    data_.add(value);
    indices_.add(static_cast<std::int32_t>(column));
    ++entries_;
  }
  void end_row() { starts_.add(entries_); }

  void finish() {
    data_.finish();
    indices_.finish();
    starts_.finish();
  }

 private:
  ArrayWriter<double> data_;
  ArrayWriter<std::int32_t> indices_;
  ArrayWriter<std::int64_t> starts_;
  std::int64_t entries_ = 0;
};

}  // namespace cubimax
