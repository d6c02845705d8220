#pragma once

#include <cstdint>

#include "import/byte_reader.h"
#include "io/hdf5_object.h"

namespace cubimax {

/// Reads an IDX file from front to back.
class IdxReader {
 public:
  IdxReader(const InputFile& file, double max_expansion);
  /// Whether a file starts as IDX does.
  static bool recognises(std::string_view head);

  const std::string& name() const { return bytes_.name(); }
  const ByteReader& bytes() const { return bytes_; }
  const std::vector<Index>& shape() const { return shape_; }
  /// A type that holds every value of the file exactly.
  ElementType element_type() const;

  /// The next values. Bytes are for files whose `element_type` is uint8.
  void read(std::span<std::uint8_t> values);
  void read(std::span<double> values);
  /// Refuses anything after the last value. Reaching the end also checks any checksum.
  void expect_end();

 private:
  /// Returns how many bytes there were.
  std::size_t read_some(std::span<std::uint8_t> bytes);

  ByteReader bytes_;
  std::uint8_t type_code_ = 0;
  std::vector<Index> shape_;
};

}  // namespace cubimax
