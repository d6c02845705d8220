#include "io/hdf5_file.h"

#include <hdf5.h>

#include <cstring>

#include "base/error.h"
#include "base/text.h"
#include "io/files.h"

namespace cubimax {
namespace {

static_assert(std::is_same_v<hid_t, std::int64_t>);

void prepare_library() {
  H5dont_atexit();  // Its exit handler crashes on a file that a full disk kept from closing.
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
}

/// The innermost cause of HDF5's last failure; only the system's words, where it quotes them.
std::string failure_reason() {
  std::string reason;
  const auto keep = [](unsigned /*depth*/, const H5E_error2_t* entry, void* text) -> herr_t {
    auto& kept = *static_cast<std::string*>(text);
    // A missing filter's name stands above the entries about the search for its plug-in.
    if (entry->desc != nullptr && kept.find("filter '") == std::string::npos) kept = entry->desc;
    return 0;
  };
  H5Ewalk2(H5E_DEFAULT, H5E_WALK_DOWNWARD, keep, &reason);
  constexpr std::string_view kQuoted = "error message = '";
  if (const auto start = reason.find(kQuoted); start != std::string::npos) {
    reason.erase(0, start + kQuoted.size());
    return reason.substr(0, reason.find('\''));
  }
  return reason.substr(0, reason.find('\n'));
}

template <class Result>
Result check_read(Result result, const std::string& where) {
  if (result >= 0) return result;
  throw input_error("{}: can't be read ({}). Copy or import the file again.", where, failure_reason());
}

template <class Result>
Result check_write(Result result, const std::string& where) {
  if (result < 0) throw write_error(where, failure_reason());
  return result;
}

hid_t native_type(ElementType type) {
  switch (type) {
    case ElementType::uint8:
      return H5T_NATIVE_UINT8;
    case ElementType::int32:
      return H5T_NATIVE_INT32;
    case ElementType::float32:
      return H5T_NATIVE_FLOAT;
    case ElementType::float64:
      break;
  }
  return H5T_NATIVE_DOUBLE;
}

std::string describe_type(hid_t type) {
  const std::size_t bits = 8 * H5Tget_size(type);
  switch (H5Tget_class(type)) {
    case H5T_INTEGER:
      return fmt::format("{}int{}", H5Tget_sign(type) == H5T_SGN_NONE ? "u" : "", bits);
    case H5T_FLOAT:
      return fmt::format("float{}", bits);
    case H5T_ENUM:  // h5py's booleans
      return describe_type(Hdf5Handle(H5Tget_super(type)).id());
    case H5T_STRING:
      return "text";
    default:
      return "other";
  }
}

Hdf5Handle make_space(const std::vector<Index>& shape) {
  const std::vector<hsize_t> extent(shape.begin(), shape.end());
  return Hdf5Handle(H5Screate_simple(static_cast<int>(extent.size()), extent.data(), nullptr));
}

struct RowSelection {
  Hdf5Handle in_memory;
  Hdf5Handle in_file;
};

RowSelection select_rows(hid_t array, std::vector<Index> shape, Range rows) {
  shape[0] = rows.size();
  std::vector<hsize_t> start(shape.size(), 0);
  start[0] = rows.begin;
  const std::vector<hsize_t> count(shape.begin(), shape.end());
  RowSelection selection{make_space(shape), Hdf5Handle(H5Dget_space(array))};
  H5Sselect_hyperslab(selection.in_file.id(), H5S_SELECT_SET, start.data(), nullptr, count.data(), nullptr);
  return selection;
}

/// Locks fail on Lustre and NFS, and while another program has the file open. Readers need none, and a
/// writer has a temporary file to itself.
Hdf5Handle access_without_locks() {
  Hdf5Handle access(H5Pcreate(H5P_FILE_ACCESS));
#if H5_VERSION_GE(1, 12, 1) || (H5_VERSION_GE(1, 10, 7) && H5_VERS_MINOR == 10)
  H5Pset_file_locking(access.id(), false, true);
#endif
  return access;
}

std::vector<std::string> read_strings(hid_t attribute, hid_t type, Index count, const std::string& where) {
  std::vector<std::string> texts;
  if (H5Tis_variable_str(type) > 0) {
    std::vector<char*> pointers(count);
    check_read(H5Aread(attribute, type, pointers.data()), where);
    for (char* pointer : pointers) {
      texts.emplace_back(pointer != nullptr ? pointer : "");
      H5free_memory(pointer);
    }
    return texts;
  }
  const std::size_t width = H5Tget_size(type);
  std::vector<char> characters(count * width);
  check_read(H5Aread(attribute, type, characters.data()), where);
  for (Index i = 0; i < count; ++i) {
    const char* text = characters.data() + i * width;
    texts.emplace_back(text, strnlen(text, width));
  }
  return texts;
}

void write_attribute(hid_t owner, const std::string& name, hid_t type, const std::vector<Index>& shape,
                     const void* values, const std::string& where) {
  const Hdf5Handle attribute(check_write(
      H5Acreate2(owner, name.c_str(), type, make_space(shape).id(), H5P_DEFAULT, H5P_DEFAULT), where));
  check_write(H5Awrite(attribute.id(), type, values), where);
}

}  // namespace

std::string class_name(double value) { return fmt::format("{}", value == 0 ? 0.0 : value); }

bool Hdf5Handle::close() { return !valid() || H5Idec_ref(std::exchange(id_, -1)) >= 0; }

std::optional<std::vector<std::string>> Hdf5Object::text_attribute(const std::string& name) const {
  if (check_read(H5Aexists(handle_.id(), name.c_str()), where_) == 0) return std::nullopt;
  const std::string where = fmt::format("{}, attribute \"{}\"", where_, name);
  const Hdf5Handle attribute(check_read(H5Aopen(handle_.id(), name.c_str(), H5P_DEFAULT), where));
  const Hdf5Handle type(H5Aget_type(attribute.id()));
  const Index count =
      check_read(H5Sget_simple_extent_npoints(Hdf5Handle(H5Aget_space(attribute.id())).id()), where);
  std::vector<std::string> texts;
  if (count == 0) return texts;
  if (H5Tget_class(type.id()) == H5T_STRING) return read_strings(attribute.id(), type.id(), count, where);
  std::vector<double> numbers(count);
  check_read(H5Aread(attribute.id(), H5T_NATIVE_DOUBLE, numbers.data()), where);
  for (const double number : numbers) texts.push_back(class_name(number));
  return texts;
}

std::optional<double> Hdf5Object::number_attribute(const std::string& name) const {
  const auto texts = text_attribute(name);
  if (!texts) return std::nullopt;
  if (const auto number = texts->size() == 1 ? to_number<double>(texts->front()) : std::nullopt) {
    return number;
  }
  throw input_error("{}: the attribute \"{}\" is not one number. Correct or remove it.", where_, name);
}

void Hdf5Object::set_attribute(const std::string& name, double value) {
  write_attribute(handle_.id(), name, H5T_NATIVE_DOUBLE, {}, &value, where_);
}

void Hdf5Object::set_attribute(const std::string& name, std::int32_t value) {
  write_attribute(handle_.id(), name, H5T_NATIVE_INT32, {}, &value, where_);
}

void Hdf5Object::set_attribute(const std::string& name, const std::vector<std::int32_t>& values) {
  write_attribute(handle_.id(), name, H5T_NATIVE_INT32, {std::ssize(values)}, values.data(), where_);
}

void Hdf5Object::set_attribute(const std::string& name, const std::vector<std::string>& texts) {
  const Hdf5Handle type(H5Tcopy(H5T_C_S1));
  H5Tset_size(type.id(), H5T_VARIABLE);
  H5Tset_cset(type.id(), H5T_CSET_UTF8);
  std::vector<const char*> pointers;
  pointers.reserve(texts.size());
  for (const std::string& text : texts) pointers.push_back(text.c_str());
  write_attribute(handle_.id(), name, type.id(), {std::ssize(texts)}, pointers.data(), where_);
}

Hdf5Array::Hdf5Array(Hdf5Handle handle, std::string where) : Hdf5Object(std::move(handle), std::move(where)) {
  const Hdf5Handle space(check_read(H5Dget_space(handle_.id()), where_));
  std::vector<hsize_t> extent(check_read(H5Sget_simple_extent_ndims(space.id()), where_));
  H5Sget_simple_extent_dims(space.id(), extent.data(), nullptr);
  shape_.assign(extent.begin(), extent.end());
  type_name_ = describe_type(Hdf5Handle(H5Dget_type(handle_.id())).id());
}

void Hdf5Array::read(Range rows, ElementType type, void* out) const {
  if (rows.size() == 0) return;
  const auto [in_memory, in_file] = select_rows(handle_.id(), shape_, rows);
  if (H5Dread(handle_.id(), native_type(type), in_memory.id(), in_file.id(), H5P_DEFAULT, out) >= 0) return;
  const std::string reason = failure_reason();
  throw input_error("{}: can't be read ({}). {}", where_, reason,
                    reason.find("not registered") != std::string::npos
                        ? "Put that filter's plug-in on HDF5_PLUGIN_PATH, or save the array with gzip."
                        : "Copy or import the file again.");
}

void Hdf5Array::write(Range rows, ElementType type, const void* values) {
  if (rows.size() == 0) return;
  const auto [in_memory, in_file] = select_rows(handle_.id(), shape_, rows);
  check_write(H5Dwrite(handle_.id(), native_type(type), in_memory.id(), in_file.id(), H5P_DEFAULT, values),
              where_);
  check_write(H5Dflush(handle_.id()), where_);  // Closing the array would flush it too, but in silence.
}

Hdf5File Hdf5File::open(const std::filesystem::path& path) {
  require_readable_file(path);
  prepare_library();
  const Hdf5Handle access = access_without_locks();
  Hdf5Handle handle(H5Fopen(path.c_str(), H5F_ACC_RDONLY, access.id()));
  if (!handle.valid()) {
    const std::string reason = failure_reason();
    if (reason.find("truncated") != std::string::npos) {
      throw input_error("{}: the file is truncated. Copy or import it again.", path.string());
    }
    throw input_error(
        "{}: not a readable HDF5 file ({}). Make one with `cubimax import` or `cubimax generate`.",
        path.string(), reason);
  }
  Hdf5File file(std::move(handle), path.string());
  if (const double version = file.number_attribute("format_version").value_or(0); version > kFormatVersion) {
    throw input_error("{}: has format version {}, and this cubimax reads up to {}. Upgrade cubimax.",
                      path.string(), version, kFormatVersion);
  }
  return file;
}

Hdf5File Hdf5File::create(const std::filesystem::path& path, const std::string& shown_as) {
  prepare_library();
  const Hdf5Handle access = access_without_locks();
  // The format of HDF5 1.8 lifts the 64 kB limit on attributes, which a long list of classes would pass.
  H5Pset_libver_bounds(access.id(), H5F_LIBVER_V18, H5F_LIBVER_V18);
  Hdf5File file(
      Hdf5Handle(check_write(H5Fcreate(path.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, access.id()), shown_as)),
      shown_as);
  file.set_attribute("format_version", kFormatVersion);
  return file;
}

bool Hdf5File::contains(const std::string& path) const {
  // HDF5 answers only for the last link of a path whose earlier links exist.
  for (auto end = path.find('/', 1);; end = path.find('/', end + 1)) {
    if (H5Lexists(handle_.id(), path.substr(0, end).c_str(), H5P_DEFAULT) <= 0) return false;
    if (end == std::string::npos) return true;
  }
}

Hdf5Array Hdf5File::array(const std::string& path) const {
  const std::string where = fmt::format("{}, {}", where_, path);
  return {Hdf5Handle(check_read(H5Dopen2(handle_.id(), path.c_str(), H5P_DEFAULT), where)), where};
}

Hdf5Array Hdf5File::create_array(const std::string& path, const std::vector<Index>& shape, ElementType type) {
  const Hdf5Handle links(H5Pcreate(H5P_LINK_CREATE));
  H5Pset_create_intermediate_group(links.id(), 1);
  const Hdf5Handle space = make_space(shape);
  const hid_t array = H5Dcreate2(handle_.id(), path.c_str(), native_type(type), space.id(), links.id(),
                                 H5P_DEFAULT, H5P_DEFAULT);
  return {Hdf5Handle(check_write(array, where_)), where_};
}

void Hdf5File::close() {
  check_write(H5Fflush(handle_.id(), H5F_SCOPE_GLOBAL), where_);
  check_write(handle_.close() ? 0 : -1, where_);
}

}  // namespace cubimax
