#include "io/idx_reader.h"

#include <array>
#include <bit>
#include <cerrno>
#include <cstring>

#include "base/text.h"
#include "io/files.h"
#include "io/limits.h"

namespace cubimax {
namespace {

enum TypeCode : std::uint8_t {
  kUint8 = 0x08,
  kInt8 = 0x09,
  kInt16 = 0x0B,
  kInt32 = 0x0C,
  kFloat = 0x0D,
  kDouble = 0x0E
};

/// 0 for a code that IDX doesn't have.
std::size_t width_of(std::uint8_t code) {
  switch (code) {
    case kUint8:
    case kInt8:
      return 1;
    case kInt16:
      return 2;
    case kInt32:
    case kFloat:
      return 4;
    case kDouble:
      return 8;
    default:
      return 0;
  }
}

std::uint64_t big_endian(std::span<const std::uint8_t> bytes) {
  std::uint64_t bits = 0;
  for (const std::uint8_t byte : bytes) bits = bits << 8U | byte;
  return bits;
}

double decode(std::uint8_t code, std::uint64_t bits) {
  switch (code) {
    case kInt8:
      return static_cast<std::int8_t>(bits);
    case kInt16:
      return static_cast<std::int16_t>(bits);
    case kInt32:
      return static_cast<std::int32_t>(bits);
    case kFloat:
      return std::bit_cast<float>(static_cast<std::uint32_t>(bits));
    case kDouble:
      return std::bit_cast<double>(bits);
    default:
      return static_cast<double>(bits);
  }
}

}  // namespace

IdxReader::IdxReader(const std::filesystem::path& path) : name_(path.string()), stream_(nullptr, gzclose) {
  require_readable_file(path);
  stream_.reset(gzopen(path.c_str(), "rb"));
  if (!stream_) throw input_error("{}: can't be opened ({}). Check the path.", name_, std::strerror(errno));

  std::array<std::uint8_t, 4> word{};
  if (read_some(word) < 4 || word[0] != 0 || word[1] != 0 || width_of(word[2]) == 0 || word[3] == 0) {
    throw input_error(
        "{}: is not an IDX file. Give an image file and a label file like MNIST's, plain or gzipped.", name_);
  }
  type_code_ = word[2];
  const int dimensions = word[3];
  double row_size = 1;
  for (int i = 0; i < dimensions; ++i) {
    if (read_some(word) < 4) throw input_error("{}: is truncated within its header. Copy it again.", name_);
    shape_.push_back(static_cast<Index>(big_endian(word)));
    if (i > 0) row_size *= static_cast<double>(shape_.back());
  }
  if (dimensions > 4 || shape_[0] == 0 || row_size < 1 || row_size > kMaxSampleSize) {
    throw input_error(
        "{}: its header gives the shape [{}]. Give a file with at most 4 dimensions, at least one row, "
        "and 1 to {} values in a row.",
        name_, join(shape_, ", "), kMaxSampleSize);
  }
}

ElementType IdxReader::element_type() const {
  if (type_code_ == kUint8) return ElementType::uint8;
  return type_code_ == kInt32 || type_code_ == kDouble ? ElementType::float64 : ElementType::float32;
}

std::size_t IdxReader::read_some(std::span<std::uint8_t> bytes) {
  const std::size_t count = gzfread(bytes.data(), 1, bytes.size(), stream_.get());
  int status = Z_OK;
  gzerror(stream_.get(), &status);
  if (status == Z_BUF_ERROR) {
    throw input_error("{}: the gzip stream is truncated. Copy the file again.", name_);
  }
  if (status != Z_OK) {
    throw input_error("{}: is damaged, and can't be read to its end. Copy it again.", name_);
  }
  return count;
}

void IdxReader::read(std::span<std::uint8_t> values) {
  if (read_some(values) == values.size()) return;
  throw input_error("{}: is truncated: it ends before the [{}] values of its header. Copy it again.", name_,
                    join(shape_, ", "));
}

void IdxReader::read(std::span<double> values) {
  const std::size_t width = width_of(type_code_);
  std::vector<std::uint8_t> bytes(values.size() * width);
  read(bytes);
  for (std::size_t i = 0; i < values.size(); ++i) {
    values[i] = decode(type_code_, big_endian(std::span(bytes).subspan(i * width, width)));
  }
}

void IdxReader::expect_end() {
  std::array<std::uint8_t, 1> extra{};
  if (read_some(extra) == 0) return;
  throw input_error(
      "{}: goes on after the [{}] values of its header. Correct the header, or copy the file again.", name_,
      join(shape_, ", "));
}

}  // namespace cubimax
