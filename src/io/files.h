#pragma once

#include <filesystem>
#include <string>
#include <string_view>

#include "base/error.h"

namespace cubimax {

Error write_error(const std::string& where, const std::string& reason);

/// Refuses a path that is missing, is a folder or can't be read.
void require_readable_file(const std::filesystem::path& path);

/// Creates a folder and its parents, or says why it can't.
void make_folder(const std::filesystem::path& folder);

/// Waits until a file or a folder is on the disk. Returns whether it is; errno says why not.
bool sync_file(const std::filesystem::path& path);

/// A file that appears whole or not at all: it is written beside its target, and renamed by `commit`.
class AtomicFile {
 public:
  explicit AtomicFile(std::filesystem::path target);
  AtomicFile(const AtomicFile&) = delete;
  AtomicFile& operator=(const AtomicFile&) = delete;
  ~AtomicFile();

  const std::filesystem::path& temporary() const { return temporary_; }
  void commit();

 private:
  std::filesystem::path target_;
  std::filesystem::path temporary_;
};

/// Writes through an AtomicFile.
void write_text(const std::filesystem::path& path, std::string_view text);

/// A text file as UTF-8, decoded by its byte-order mark if it has one.
std::string read_text(const std::filesystem::path& path, std::size_t most_bytes = std::size_t{64} << 20U);

}  // namespace cubimax
