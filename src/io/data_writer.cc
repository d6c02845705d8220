#include "io/data_writer.h"

namespace cubimax {
namespace {

namespace fs = std::filesystem;

bool is_own_data_set(const fs::path& path) {
  try {
    const Hdf5File file = Hdf5File::open(path);
    return file.number_attribute("format_version") && file.contains("/train/features");
  } catch (const Error&) {
    return false;
  }
}

const fs::path& writable(const fs::path& path, bool overwrite) {
  make_folder(path.parent_path());
  std::error_code ignored;
  if (!fs::exists(path, ignored)) return path;
  if (!fs::is_regular_file(path)) {
    throw input_error("{}: is not a file. Give --output a file's name.", path.string());
  }
  if (overwrite || fs::is_empty(path) || is_own_data_set(path)) return path;
  throw input_error(
      "{}: exists, and is not a data set from cubimax. Choose another --output, or pass --overwrite.",
      path.string());
}

}  // namespace

DataWriter::DataWriter(const fs::path& path, bool overwrite)
    : target_(writable(path, overwrite)), file_(Hdf5File::create(target_.temporary(), path.string())) {}

void DataWriter::commit() {
  file_.close();
  target_.commit();
}

}  // namespace cubimax
