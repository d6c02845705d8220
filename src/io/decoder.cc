#include "io/decoder.h"

#include <bit>
#include <cerrno>
#include <cstdint>

#include "base/error.h"

namespace cubimax {

Decoder::Decoder(const std::string& encoding) : handle_(iconv_open("UTF-8", encoding.c_str())) {
  if (reinterpret_cast<std::intptr_t>(handle_) != -1) return;
  throw input_error(
      "the encoding \"{}\" is unknown here. Give one that `iconv -l` lists, or save the file as UTF-8.",
      encoding);
}

bool Decoder::append(std::string& bytes, std::string& text) {
  char* in = bytes.data();
  std::size_t in_left = bytes.size();
  std::size_t out_left = 4 * bytes.size();
  text.resize(text.size() + out_left);
  char* out = text.data() + text.size() - out_left;
  const bool valid =
      iconv(handle_, &in, &in_left, &out, &out_left) != static_cast<std::size_t>(-1) || errno != EILSEQ;
  text.resize(text.size() - out_left);
  bytes.erase(0, bytes.size() - in_left);
  return valid;
}

bool is_utf8(std::string_view text) {
  unsigned char any = 0;
  for (const char c : text) any |= static_cast<unsigned char>(c);
  if (any < 0x80) return true;
  int awaited = 0;
  for (const char c : text) {
    const int ones = std::countl_one(static_cast<unsigned char>(c));
    if ((ones == 1) != (awaited > 0) || ones > 4) return false;
    awaited = ones > 1 ? ones - 1 : std::max(awaited - 1, 0);
  }
  return awaited == 0;
}

}  // namespace cubimax
