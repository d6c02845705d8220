#include "io/data_file.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "base/text.h"
#include "io/finite.h"
#include "parallel/partition.h"

namespace cubimax {
namespace {

std::string features_path(const std::string& split) { return "/" + split + "/features"; }
std::string labels_path(const std::string& split) { return "/" + split + "/labels"; }

void check_features(const Hdf5Array& features) {
  const std::vector<Index>& shape = features.shape();
  if (!features.is_numeric()) {
    throw input_error("{}: doesn't hold numbers. Store a numeric array.", features.where());
  }
  double size = 1;
  for (std::size_t i = 1; i < shape.size(); ++i) size *= static_cast<double>(shape[i]);
  if (shape.size() < 2 || shape.size() > 4 || size < 1 || size > kMaxSampleSize) {
    throw input_error(
        "{}: has shape [{}]. Store [N, D], [N, H, W] or [N, C, H, W], with 1 to {} values in a row.",
        features.where(), join(shape, ", "), kMaxSampleSize);
  }
}

void check_labels(const Hdf5Array& labels, Index rows) {
  if (!labels.is_numeric()) {
    throw input_error("{}: doesn't hold numbers. Store 0..K-1, with the names in the attribute \"classes\".",
                      labels.where());
  }
  if (labels.shape().empty() || element_count(labels.shape()) != labels.rows()) {
    throw input_error("{}: has shape [{}]. Store one label per row, as [N].", labels.where(),
                      join(labels.shape(), ", "));
  }
  if (labels.rows() != rows) {
    throw input_error("{}: has {} labels for {} rows of features. Store one label per row.", labels.where(),
                      labels.rows(), rows);
  }
}

template <class T>
std::vector<T> read_finite(const Hdf5Array& array, Range rows, Index row_size) {
  std::vector<T> values(rows.size() * row_size);
  array.read(rows, values.data());
  require_finite(values, rows.begin, row_size, array.where());
  return values;
}

std::vector<double> distinct_labels(const std::vector<double>& values, const std::string& where) {
  std::set<double> distinct;
  for (const double value : values) {
    distinct.insert(value);
    if (std::ssize(distinct) > kMaxClasses) {
      throw input_error("{}: has over {} distinct values. Store a class for each row.", where, kMaxClasses);
    }
  }
  return {distinct.begin(), distinct.end()};
}

}  // namespace

DataFile::DataFile(Communicator& communicator, const std::filesystem::path& path)
    : communicator_(communicator) {
  communicator_.agree([&] {
    file_ = Hdf5File::open(path);
    for (const char* split : {"train", "test"}) {
      if (!file_->contains(features_path(split))) continue;
      if (SplitInfo info = describe(split); info.rows > 0) splits_.push_back(std::move(info));
    }
    if (splits_.empty()) split("train");
    if (splits_.front().sample_shape != splits_.back().sample_shape) {
      throw input_error("{}: training rows have shape [{}], and test rows [{}]. Store both alike.", name(),
                        join(splits_.front().sample_shape, ", "), join(splits_.back().sample_shape, ", "));
    }
  });
}

SplitInfo DataFile::describe(const std::string& split) const {
  const Hdf5Array features = file_->array(features_path(split));
  check_features(features);
  SplitInfo info{.name = split,
                 .rows = features.rows(),
                 .sample_shape = {features.shape().begin() + 1, features.shape().end()},
                 .type = features.type_name(),
                 .labelled = file_->contains(labels_path(split))};
  if (info.labelled) check_labels(label_array(split), info.rows);

  if (const std::optional<double> scale = features.number_attribute("scale")) {
    if (!std::isfinite(*scale) || *scale == 0) {
      throw input_error("{}: the attribute \"scale\" is {}. Store a finite factor other than 0.",
                        features.where(), *scale);
    }
    info.scale = *scale;
  } else if (!splits_.empty() && splits_.front().type == info.type) {
    info.scale = splits_.front().scale;  // Test rows are scaled like the training rows.
    info.scale_assumed = splits_.front().scale_assumed;
  } else if (info.type == "uint8" && info.sample_shape.size() > 1) {
    info.scale = 1.0 / 255;
    info.scale_assumed = true;
  }
  return info;
}

bool DataFile::has_split(const std::string& split) const {
  return std::ranges::find(splits_, split, &SplitInfo::name) != splits_.end();
}

const SplitInfo& DataFile::split(const std::string& split) const {
  const auto found = std::ranges::find(splits_, split, &SplitInfo::name);
  if (found != splits_.end()) return *found;
  throw input_error("{}: has no rows at {}. Store them there, or make the file with `cubimax import`.",
                    name(), features_path(split));
}

Hdf5Array DataFile::label_array(const std::string& split) const {
  if (file_->contains(labels_path(split))) return file_->array(labels_path(split));
  throw input_error("{}: has no {}, and this problem needs labels. Store one for each row.", name(),
                    labels_path(split));
}

Classes DataFile::classes() {
  std::optional<Classes> named;
  std::vector<double> own;
  std::string where;
  communicator_.agree([&] {
    const Hdf5Array labels = label_array("train");
    where = labels.where();
    named = labels.text_attribute("classes");
    if (named && std::set(named->begin(), named->end()).size() != named->size()) {
      throw input_error("{}: the attribute \"classes\" repeats a name. Name each class once.", where);
    }
    const Range rows = Partition(labels.rows(), communicator_.size()).rows_of(communicator_.rank());
    if (!named) own = distinct_labels(read_finite<double>(labels, rows, 1), where);
  });
  if (named) return *named;

  const std::vector<double> all = communicator_.gather(own);
  Classes classes;
  communicator_.agree([&] {
    for (const double value : distinct_labels(all, where)) classes.push_back(class_name(value));
  });
  return classes;
}

std::vector<std::int32_t> DataFile::read_labels(const std::string& split, Range rows,
                                                const Classes& classes) const {
  const Hdf5Array array = label_array(split);
  std::optional<Classes> names = array.text_attribute("classes");
  if (!names && file_->contains(labels_path("train"))) names = label_array("train").text_attribute("classes");
  std::map<std::string, std::int32_t> positions;
  for (const std::string& name : classes) positions.emplace(name, positions.size());

  const auto position_of = [&](double value, Index row) {
    if (names && (value < 0 || value >= static_cast<double>(names->size()) || value != std::floor(value))) {
      throw input_error(
          "{}, row {} (from 0): the label {} is out of range, as the attribute \"classes\" allows 0 to {}. "
          "Correct the label or the attribute.",
          array.where(), row, value, std::ssize(*names) - 1);
    }
    const std::string name = names ? (*names)[static_cast<std::size_t>(value)] : class_name(value);
    if (const auto found = positions.find(name); found != positions.end()) return found->second;
    throw input_error(
        "{}, row {} (from 0): the label {} is not among the training set's classes. "
        "Correct it or drop the row.",
        array.where(), row, name);
  };
  std::map<double, std::int32_t> seen;
  std::vector<std::int32_t> labels;
  for (const double value : read_finite<double>(array, rows, 1)) {
    if (!seen.contains(value)) seen[value] = position_of(value, rows.begin + std::ssize(labels));
    labels.push_back(seen[value]);
  }
  return labels;
}

Shard DataFile::read(const std::string& split_name, Index rows, const Classes& classes) {
  Shard shard;
  communicator_.agree([&] {
    const SplitInfo& info = split(split_name);
    shard.total_rows = rows;
    shard.rows = Partition(rows, communicator_.size()).rows_of(communicator_.rank());
    shard.sample_shape = info.sample_shape;
    shard.scale = info.scale;
    const Hdf5Array array = file_->array(features_path(split_name));
    if (info.type == "uint8") {
      shard.features = read_finite<std::uint8_t>(array, shard.rows, shard.sample_size());
    } else if (std::set<std::string>{"int8", "int16", "uint16", "float16", "float32"}.contains(info.type)) {
      shard.features = read_finite<float>(array, shard.rows, shard.sample_size());
    } else {
      shard.features = read_finite<double>(array, shard.rows, shard.sample_size());
    }
    if (!classes.empty()) shard.labels = read_labels(split_name, shard.rows, classes);
  });
  return shard;
}

}  // namespace cubimax
