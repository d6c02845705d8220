#include "report/png.h"

#include <zlib.h>

#include <new>

namespace cubimax {
namespace {

std::string four_bytes(std::uint64_t value) {
  return {static_cast<char>(value >> 24U), static_cast<char>(value >> 16U), static_cast<char>(value >> 8U),
          static_cast<char>(value)};
}

const Bytef* bytes_of(const std::string& text) { return reinterpret_cast<const Bytef*>(text.data()); }

std::string chunk(const std::string& type, const std::string& content) {
  const std::string body = type + content;
  return four_bytes(content.size()) + body + four_bytes(crc32_z(0, bytes_of(body), body.size()));
}

std::string deflated(const std::string& raw) {
  uLongf size = compressBound(raw.size());
  std::string packed(size, '\0');
  if (compress(reinterpret_cast<Bytef*>(packed.data()), &size, bytes_of(raw), raw.size()) != Z_OK) {
    throw std::bad_alloc();
  }
  packed.resize(size);
  return packed;
}

std::string base64(const std::string& bytes) {
  constexpr std::string_view kDigits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  std::string text;
  for (std::size_t first = 0; first < bytes.size(); first += 3) {
    std::uint32_t bits = 0;
    for (std::size_t i = first; i < first + 3; ++i) {
      bits = bits << 8U | (i < bytes.size() ? bytes_of(bytes)[i] : 0U);
    }
    for (std::size_t i = 0; i < 4; ++i) {
      text += first + i <= bytes.size() ? kDigits[bits >> (18 - 6 * i) & 63U] : '=';
    }
  }
  return text;
}

}  // namespace

std::string png_url(std::span<const std::uint8_t> pixels, Index height, Index width, Index channels) {
  std::string lines;
  for (Index y = 0; y < height; ++y) {
    const auto line = pixels.subspan(y * width * channels, width * channels);
    lines += '\0';  // no filter
    lines.append(line.begin(), line.end());
  }
  const std::string header =
      four_bytes(width) + four_bytes(height) + std::string{8, channels == 3 ? '\2' : '\0', 0, 0, 0};
  return "data:image/png;base64," + base64("\x89PNG\r\n\x1a\n" + chunk("IHDR", header) +
                                           chunk("IDAT", deflated(lines)) + chunk("IEND", ""));
}

}  // namespace cubimax
