#pragma once

#include "io/hdf5_object.h"

namespace cubimax {

/// An HDF5 data set. Its *rows* run along the first axis, unless it is `turned`.
class Hdf5Array : public Hdf5Object {
 public:
  Hdf5Array(Hdf5Handle handle, std::string where);

  const std::vector<Index>& shape() const { return shape_; }
  Index rows() const { return shape_.empty() ? 0 : shape_[axis_]; }
  /// As NumPy names it, such as "uint8", or else "text" or "other".
  const std::string& type_name() const { return type_name_; }
  bool is_numeric() const { return type_name_ != "text" && type_name_ != "other"; }
  /// Whether float64 may be unable to tell its values apart.
  bool has_long_integers() const { return type_name_.ends_with("int64"); }
  /// The rows that one chunk spans; 1 without chunks.
  Index chunk_rows() const { return chunk_.empty() ? 1 : chunk_[axis_]; }

  /// Takes the columns of a matrix as its rows. A read then gives [row size][rows].
  void turn() { axis_ = 1; }
  bool turned() const { return axis_ == 1; }

  /// Refuses a filter that this HDF5 lacks, and a huge shape with next to nothing stored for it.
  void require_readable() const;

  /// Whole rows, converted to T.
  template <class T>
  void read(Range rows, T* out) const {
    read(rows, element_type_of<T>(), out);
  }
  /// For an array of text, or of 64-bit integers, with one entry in a row.
  std::vector<std::string> read_texts(Range rows) const;
  template <class T>
  void write(Range rows, const T* values) {
    write(rows, element_type_of<T>(), values);
  }

 private:
  void read(Range rows, ElementType type, void* out) const;
  void read_as(Range rows, std::int64_t type, void* out) const;
  void write(Range rows, ElementType type, const void* values);
  /// The space of an array of this shape, with some rows selected.
  Hdf5Handle selection(const std::vector<Index>& shape, Range rows) const;
  std::vector<Index> shape_of(Range rows) const;

  std::vector<Index> shape_;
  std::vector<Index> chunk_;
  std::size_t axis_ = 0;
  std::string type_name_;
  bool bit_field_ = false;
};

}  // namespace cubimax
