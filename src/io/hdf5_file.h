#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "base/index.h"

namespace cubimax {

/// The newest layout of data sets and results that this release reads, and the one that it writes.
constexpr int kFormatVersion = 1;

enum class ElementType { uint8, int32, float32, float64 };

template <class T>
constexpr ElementType element_type_of() {
  if constexpr (std::is_same_v<T, std::uint8_t>) return ElementType::uint8;
  if constexpr (std::is_same_v<T, std::int32_t>) return ElementType::int32;
  if constexpr (std::is_same_v<T, float>) return ElementType::float32;
  return ElementType::float64;
}

/// Owns one HDF5 identifier.
class Hdf5Handle {
 public:
  explicit Hdf5Handle(std::int64_t id = -1) : id_(id) {}
  Hdf5Handle(Hdf5Handle&& other) noexcept : id_(std::exchange(other.id_, -1)) {}
  Hdf5Handle& operator=(Hdf5Handle&& other) noexcept {
    std::swap(id_, other.id_);
    return *this;
  }
  ~Hdf5Handle() { close(); }

  std::int64_t id() const { return id_; }
  bool valid() const { return id_ >= 0; }
  /// Returns whether it succeeded.
  bool close();

 private:
  std::int64_t id_;
};

/// A file or an array: something with attributes and a name for messages.
class Hdf5Object {
 public:
  /// "data.h5" or "data.h5, /train/labels".
  const std::string& where() const { return where_; }

  std::optional<double> number_attribute(const std::string& name) const;
  /// Numbers come back spelled out.
  std::optional<std::vector<std::string>> text_attribute(const std::string& name) const;
  void set_attribute(const std::string& name, double value);
  void set_attribute(const std::string& name, std::int32_t value);
  void set_attribute(const std::string& name, const std::vector<std::int32_t>& values);
  void set_attribute(const std::string& name, const std::vector<std::string>& texts);

 protected:
  Hdf5Object(Hdf5Handle handle, std::string where) : handle_(std::move(handle)), where_(std::move(where)) {}
  Hdf5Handle handle_;
  std::string where_;
};

class Hdf5Array : public Hdf5Object {
 public:
  Hdf5Array(Hdf5Handle handle, std::string where);

  const std::vector<Index>& shape() const { return shape_; }
  Index rows() const { return shape_.empty() ? 0 : shape_[0]; }
  /// As NumPy names it, such as "uint8", or else "text" or "other".
  const std::string& type_name() const { return type_name_; }
  bool is_numeric() const { return type_name_ != "text" && type_name_ != "other"; }

  /// Whole rows, converted to T.
  template <class T>
  void read(Range rows, T* out) const {
    read(rows, element_type_of<T>(), out);
  }
  template <class T>
  void write(Range rows, const T* values) {
    write(rows, element_type_of<T>(), values);
  }

 private:
  void read(Range rows, ElementType type, void* out) const;
  void write(Range rows, ElementType type, const void* values);

  std::vector<Index> shape_;
  std::string type_name_;
};

class Hdf5File : public Hdf5Object {
 public:
  /// Opens for independent reading, without a lock, and refuses a format from a later release.
  static Hdf5File open(const std::filesystem::path& path);
  /// Creates a file with `format_version`. Messages call it `shown_as`.
  static Hdf5File create(const std::filesystem::path& path, const std::string& shown_as);

  bool contains(const std::string& path) const;
  Hdf5Array array(const std::string& path) const;
  /// Creates the groups on the way too.
  Hdf5Array create_array(const std::string& path, const std::vector<Index>& shape, ElementType type);
  /// Reports a failure to write, which the destructor can't.
  void close();

 private:
  using Hdf5Object::Hdf5Object;
};

/// A number as the name of a class: 3 rather than 3.0.
std::string class_name(double value);

}  // namespace cubimax
