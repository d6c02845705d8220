#include "io/data_paths.h"

#include <glob.h>
#include <sys/stat.h>

#include <functional>
#include <map>

#include "base/text.h"
#include "io/files.h"
#include "io/hdf5_file.h"
#include "io/limits.h"

namespace cubimax {
namespace {

namespace fs = std::filesystem;

using FileNames = std::vector<std::string>;

bool is_present(const fs::path& path) {
  std::error_code ignored;
  return fs::exists(path, ignored);
}

FileNames named_paths(const std::string& data) {
  if (is_present(data)) return {data};
  const std::vector<std::string_view> parts = split(data, *kBetweenPaths);
  return {parts.begin(), parts.end()};
}

/// A damaged file counts by its name, so that it is refused and not passed over.
bool belongs_to_data(const fs::path& path) {
  std::error_code ignored;
  if (path.filename().string().starts_with('.') || path.extension() == ".partial") return false;
  return has_hdf5_name(path) ? !fs::is_directory(path, ignored) : is_hdf5(path);
}

void require_few_files(const FileNames& files, const std::string& data) {
  if (std::ssize(files) <= kMaxFiles) return;
  throw input_error("{}: has over {} files, which is the limit. Join some of them.", data_name(data),
                    kMaxFiles);
}

FileNames files_in(const std::string& folder) {
  FileNames files;
  std::error_code error;
  for (const fs::path& path : fs::directory_iterator(folder, error)) {
    if (belongs_to_data(path)) files.push_back(path.string());
    require_few_files(files, folder);
  }
  if (error) throw input_error("{}: can't be opened ({}). Check the path.", folder, error.message());
  if (!files.empty()) return files;
  throw input_error(
      "{}: is a folder without HDF5 files, and not a run. Name a file, or for those in its own folders a "
      "pattern such as "
      "'{}'.",
      folder, (fs::path(folder) / "*" / "*.h5").string());
}

FileNames files_like(const std::string& pattern) {
  // A folder that exists is meant as it is spelled.
  fs::path folder = pattern;
  while (folder.has_relative_path() && !is_present(folder)) folder = folder.parent_path();
  std::string escaped;
  for (const char c : folder.string()) escaped += c == '/' ? std::string("/") : std::string{'\\', c};
  glob_t found{};
  glob((escaped + pattern.substr(folder.string().size())).c_str(), GLOB_NOSORT, nullptr, &found);
  FileNames files(found.gl_pathv, found.gl_pathv + found.gl_pathc);
  globfree(&found);
  if (files.empty()) throw input_error("{}: matches no file. Check the pattern.", pattern);
  require_few_files(files, pattern);
  if (std::ranges::any_of(files, belongs_to_data)) std::erase_if(files, std::not_fn(belongs_to_data));
  return files;
}

bool is_pattern(const std::string& path) {
  return path.find_first_of("*?[") != std::string::npos && !is_present(path);
}

void require_distinct(const FileNames& files) {
  std::map<std::pair<dev_t, ino_t>, const std::string*> seen;
  for (const std::string& file : files) {
    require_readable_file(file);
    struct stat status {};
    if (stat(file.c_str(), &status) != 0) continue;
    const auto [earlier, is_new] = seen.try_emplace({status.st_dev, status.st_ino}, &file);
    if (is_new) continue;
    throw input_error("{}: is the same file as {}, so its rows would count twice. Name it once.", file,
                      *earlier->second);
  }
}

}  // namespace

bool has_hdf5_name(const fs::path& path) {
  const auto usual = {".h5", ".hdf5", ".hdf", ".he5", ".h5ad", ".nc", ".nc4"};
  return std::ranges::count(usual, lower_case(path.extension().string())) > 0;
}

FileNames listed_files(const fs::path& list) {
  const auto usual = {".txt", ".list", ".lst"};
  if (std::ranges::count(usual, lower_case(list.extension().string())) == 0) return {};
  std::string text;
  try {
    text = read_text(list);
  } catch (const Error&) {
    return {};  // It may be a packed or a long table.
  }
  FileNames files;
  for (std::string_view line : split(text, line_ending(text))) {
    if (line.size() > 1 && line.starts_with('"') && line.ends_with('"'))
      line = line.substr(1, line.size() - 2);
    if (line.empty() || line.starts_with('#')) continue;
    const fs::path beside = list.parent_path() / line;
    files.push_back(is_present(beside) || !is_present(line) ? beside.string() : std::string(line));
    if (files.size() == 1 && !belongs_to_data(files.front())) return {};
    require_few_files(files, list.string());
  }
  return files;
}

FileNames data_files(const std::string& data) {
  FileNames files;
  bool listed = false;
  for (const std::string& path : named_paths(data)) {
    std::error_code ignored;
    FileNames some = listed_files(path);
    listed = listed || !some.empty();
    if (fs::is_directory(path, ignored)) some = files_in(path);
    if (some.empty()) some = is_pattern(path) ? files_like(path) : FileNames{path};
    files.insert(files.end(), some.begin(), some.end());
    require_few_files(files, data);
  }
  if (!listed) std::ranges::sort(files, is_naturally_before);
  require_distinct(files);
  return files;
}

std::string absolute_data(const std::string& data) {
  FileNames paths = named_paths(data);
  for (std::string& path : paths) path = path.empty() ? path : fs::absolute(path).string();
  return join(paths, kBetweenPaths);
}

bool is_same_data(const std::string& first, const std::string& second) {
  return std::ranges::equal(
      named_paths(first), named_paths(second), [](const fs::path& a, const fs::path& b) {
        std::error_code ignored;
        return fs::equivalent(a, b, ignored) || fs::absolute(a, ignored) == fs::absolute(b, ignored);
      });
}

std::string data_name(const std::string& data) { return join_some(named_paths(data), 2); }

bool is_naturally_before(std::string_view first, std::string_view second) {
  // A number sorts by its length, and then by its digits.
  const auto take = [](std::string_view& text) {
    const std::size_t digits = std::min(text.find_first_not_of("0123456789"), text.size());
    std::string_view number = text.substr(0, digits);
    const char kind = digits > 0 ? '0' : text.front();
    text.remove_prefix(std::max<std::size_t>(digits, 1));
    while (number.starts_with('0')) number.remove_prefix(1);
    return std::tuple(static_cast<unsigned char>(kind), number.size(), number);
  };
  std::string_view a = first;
  std::string_view b = second;
  while (!a.empty() && !b.empty()) {
    if (const auto order = take(a) <=> take(b); std::is_neq(order)) return std::is_lt(order);
  }
  return a.empty() != b.empty() ? a.empty() : first < second;
}

ArrayPlace::ArrayPlace(const std::string& text) : path(text) {
  // An array's own name may have a colon too.
  std::size_t colon = text.rfind(":/");
  if (colon == std::string::npos) {
    colon = text.rfind(':');
    const std::string before = text.substr(0, colon);
    if (colon == std::string::npos || !(has_hdf5_name(before) || is_present(before))) return;
  }
  files = text.substr(0, colon);
  path = text.substr(colon + 1);
}

}  // namespace cubimax
