#pragma once

#include <zlib.h>

#include <cstdint>
#include <filesystem>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "io/hdf5_file.h"

namespace cubimax {

/// Reads an IDX file from front to back, gzipped or not.
class IdxReader {
 public:
  explicit IdxReader(const std::filesystem::path& path);

  const std::string& name() const { return name_; }
  const std::vector<Index>& shape() const { return shape_; }
  /// A type that holds every value of the file exactly.
  ElementType element_type() const;

  /// The next values. Bytes are for files whose `element_type` is uint8.
  void read(std::span<std::uint8_t> values);
  void read(std::span<double> values);
  /// Refuses anything after the last value. Reaching the end also checks gzip's checksum.
  void expect_end();

 private:
  /// Returns how many bytes there were.
  std::size_t read_some(std::span<std::uint8_t> bytes);

  std::string name_;
  std::unique_ptr<gzFile_s, int (*)(gzFile)> stream_;
  std::uint8_t type_code_ = 0;
  std::vector<Index> shape_;
};

}  // namespace cubimax
