#include "import/idx_reader.h"

#include <array>
#include <bit>

#include "base/error.h"
#include "base/text.h"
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

bool IdxReader::recognises(std::string_view head) {
  return head.size() >= 4 && head[0] == 0 && head[1] == 0 && width_of(head[2]) > 0 && head[3] != 0;
}

IdxReader::IdxReader(const InputFile& file, double max_expansion) : bytes_(file, max_expansion) {
  std::array<std::uint8_t, 4> word{};
  if (!recognises({reinterpret_cast<const char*>(word.data()), read_some(word)})) {
    throw input_error(
        "{}: is not an IDX file. Give an image file and a label file like MNIST's, plain or gzipped.",
        name());
  }
  type_code_ = word[2];
  const int dimensions = word[3];
  double row_size = 1;
  for (int i = 0; i < dimensions; ++i) {
    if (read_some(word) < 4) throw input_error("{}: is truncated within its header. Copy it again.", name());
    shape_.push_back(static_cast<Index>(big_endian(word)));
    if (i > 0) row_size *= static_cast<double>(shape_.back());
  }
  if (dimensions > 4 || shape_[0] == 0 || row_size < 1 || row_size > kMaxSampleSize) {
    throw input_error(
        "{}: its header gives the shape [{}]. Give a file with at most 4 dimensions, at least one row, "
        "and 1 to {} values in a row.",
        name(), join(shape_, ", "), kMaxSampleSize);
  }
}

ElementType IdxReader::element_type() const {
  if (type_code_ == kUint8) return ElementType::uint8;
  return type_code_ == kInt32 || type_code_ == kDouble ? ElementType::float64 : ElementType::float32;
}

std::size_t IdxReader::read_some(std::span<std::uint8_t> bytes) {
  return bytes_.read({reinterpret_cast<char*>(bytes.data()), bytes.size()});
}

void IdxReader::read(std::span<std::uint8_t> values) {
  if (read_some(values) == values.size()) return;
  throw input_error("{}: is truncated: it ends before the [{}] values of its header. Copy it again.", name(),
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
      "{}: goes on after the [{}] values of its header. Correct the header, or copy the file again.", name(),
      join(shape_, ", "));
}

}  // namespace cubimax
