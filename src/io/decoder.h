#pragma once

#include <iconv.h>

#include <string>
#include <string_view>

namespace cubimax {

/// Turns text of one encoding into UTF-8, piece by piece.
class Decoder {
 public:
  /// Refuses a name that iconv doesn't know.
  explicit Decoder(const std::string& encoding);
  Decoder(const Decoder&) = delete;
  Decoder& operator=(const Decoder&) = delete;
  ~Decoder() { iconv_close(handle_); }

  /// Moves `bytes` to the end of `text`, but for an unfinished character. Returns false at an invalid one.
  bool append(std::string& bytes, std::string& text);

 private:
  iconv_t handle_;
};

bool is_utf8(std::string_view text);

}  // namespace cubimax
