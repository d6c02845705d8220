#include "io/checkpoint.h"

#include <zlib.h>

#include <span>

#include "io/files.h"
#include "io/hdf5_file.h"

namespace cubimax {
namespace {

constexpr std::string_view kStateGroup = "/state/";

double checksum_of(const Checkpoint& checkpoint) {
  uLong sum = 0;
  const auto add = [&](const auto& values) {
    const auto bytes = std::as_bytes(std::span(values));
    if (!bytes.empty()) sum = crc32_z(sum, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
  };
  add(checkpoint.options);
  add(checkpoint.facts);
  for (const auto& [name, values] : checkpoint.state) {
    add(name);
    add(values);
  }
  return static_cast<double>(sum);
}

template <class T>
void write_list(Hdf5File& file, const std::string& path, const std::vector<T>& values) {
  file.create_array(path, {std::ssize(values)}, element_type_of<T>())
      .write({0, std::ssize(values)}, values.data());
}

template <class T>
std::vector<T> read_list(const Hdf5File& file, const std::string& path) {
  const Hdf5Array array = file.array(path);
  array.require_readable();
  if (array.shape().size() != 1) throw input_error("{}: is not a list.", array.where());
  std::vector<T> values(array.rows());
  array.read({0, array.rows()}, values.data());
  return values;
}

// Texts are bytes, as HDF5 keeps no checksum on the heap that holds its own strings.
std::string read_characters(const Hdf5File& file, const std::string& path) {
  const auto bytes = read_list<std::uint8_t>(file, path);
  return {bytes.begin(), bytes.end()};
}

Checkpoint read_whole(const std::filesystem::path& path) {
  constexpr std::size_t kMostArrays = 100000;
  const Hdf5File file = Hdf5File::open(path);
  Checkpoint checkpoint{read_characters(file, "/options"), read_characters(file, "/facts")};
  for (const std::string& array : file.paths(kMostArrays)) {
    if (array.starts_with(kStateGroup))
      checkpoint.state[array.substr(kStateGroup.size())] = read_list<double>(file, array);
  }
  if (file.number_attribute("checksum") == checksum_of(checkpoint)) return checkpoint;
  throw input_error("{}: its checksum is wrong.", path.string());
}

}  // namespace

void write_checkpoint(const std::filesystem::path& path, const Checkpoint& checkpoint) {
  AtomicFile target(path);
  Hdf5File file = Hdf5File::create(target.temporary(), path.string());
  write_list(file, "/options",
             std::vector<std::uint8_t>(checkpoint.options.begin(), checkpoint.options.end()));
  write_list(file, "/facts", std::vector<std::uint8_t>(checkpoint.facts.begin(), checkpoint.facts.end()));
  for (const auto& [name, values] : checkpoint.state)
    write_list(file, std::string(kStateGroup) + name, values);
  file.set_attribute("checksum", checksum_of(checkpoint));
  file.close();
  target.commit();
}

Checkpoint read_checkpoint(const std::filesystem::path& path) {
  require_readable_file(path);
  try {
    return read_whole(path);
  } catch (const LaterFormat&) {
    throw;
  } catch (const Error& error) {
    // The cause's own remedy is one for data sets.
    std::string_view cause = error.what();
    if (cause.starts_with(path.string())) cause.remove_prefix(path.string().size() + 2);
    throw input_error(
        "{}: the checkpoint is damaged ({}). Restore it from a copy, or start afresh with --overwrite in "
        "place of --resume.",
        path.string(), cause.substr(0, std::min(cause.find(". "), cause.size() - 1)));
  }
}

}  // namespace cubimax
