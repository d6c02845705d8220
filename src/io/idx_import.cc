#include "io/idx_import.h"

#include <algorithm>
#include <optional>
#include <set>

#include "base/error.h"
#include "base/text.h"
#include "io/classes.h"
#include "io/finite.h"
#include "io/idx_reader.h"
#include "io/limits.h"

namespace cubimax {
namespace {

struct IdxPair {
  IdxReader images;
  IdxReader labels;

  std::vector<Index> sample_shape() const { return {images.shape().begin() + 1, images.shape().end()}; }
};

IdxPair open_pair(const std::vector<std::filesystem::path>& paths, const char* split) {
  if (paths.size() != 2) {
    throw input_error("an IDX {} set is two files, and {} came. Give the image file and the label file.",
                      split, paths.size());
  }
  IdxPair pair{IdxReader(paths[0]), IdxReader(paths[1])};
  if (pair.images.shape().size() == 1) std::swap(pair.images, pair.labels);
  if (pair.images.shape().size() == 1 || pair.labels.shape().size() != 1) {
    throw input_error("{} and {}: both hold {}. Give one image file and one label file.", paths[0].string(),
                      paths[1].string(), pair.images.shape().size() == 1 ? "labels" : "images");
  }
  if (pair.images.shape()[0] != pair.labels.shape()[0]) {
    throw input_error("{} has {} images, but {} has {} labels. Give the two files of one set.",
                      pair.images.name(), pair.images.shape()[0], pair.labels.name(), pair.labels.shape()[0]);
  }
  return pair;
}

/// Calls `use(rows, values)` on each block of rows. Memory follows what the file holds, not what it claims.
template <class T, class Use>
void for_each_block(IdxReader& reader, Use use) {
  const Index total = reader.shape()[0];
  const Index row_size = element_count(reader.shape()) / total;
  const Index block = std::max<Index>(1, (Index{1} << 20U) / row_size);
  std::vector<T> values;
  for (Index first = 0; first < total; first += block) {
    const Range rows{first, std::min(total, first + block)};
    values.resize(rows.size() * row_size);
    reader.read(values);
    require_finite(values, first, row_size, reader.name());
    use(rows, values);
  }
  reader.expect_end();
}

std::vector<double> read_labels(IdxReader& reader) {
  std::vector<double> labels;
  for_each_block<double>(
      reader, [&](Range, const auto& block) { labels.insert(labels.end(), block.begin(), block.end()); });
  return labels;
}

void write_labels(const IdxReader& source, const std::vector<double>& labels,
                  const std::vector<double>& classes, Hdf5Array array) {
  std::vector<std::int32_t> positions;
  for (const double label : labels) {
    const auto found = std::ranges::lower_bound(classes, label);
    if (found == classes.end() || *found != label) {
      throw input_error(
          "{}, row {} (from 0): the label {} is not among the training set's classes. "
          "Give the test files of the same data set.",
          source.name(), positions.size(), label);
    }
    positions.push_back(static_cast<std::int32_t>(found - classes.begin()));
  }
  array.write({0, array.rows()}, positions.data());
  std::vector<std::string> names(classes.size());
  std::ranges::transform(classes, names.begin(), class_name);
  array.set_attribute("classes", names);
}

void write_split(IdxPair& pair, const std::vector<double>& labels, const std::vector<double>& classes,
                 const std::string& group, Hdf5File& output) {
  write_labels(pair.labels, labels, classes,
               output.create_array(group + "/labels", pair.labels.shape(), ElementType::int32));
  Hdf5Array array = output.create_array(group + "/features", pair.images.shape(), pair.images.element_type());
  const auto write = [&](Range rows, const auto& block) { array.write(rows, block.data()); };
  if (pair.images.element_type() == ElementType::uint8) {
    for_each_block<std::uint8_t>(pair.images, write);
    if (pair.sample_shape().size() > 1) array.set_attribute("scale", 1.0 / 255);
  } else {
    for_each_block<double>(pair.images, write);
  }
}

}  // namespace

void import_idx(const std::vector<std::filesystem::path>& train_paths,
                const std::vector<std::filesystem::path>& test_paths, Hdf5File& output) {
  IdxPair train = open_pair(train_paths, "training");
  std::optional<IdxPair> test;
  if (!test_paths.empty()) test = open_pair(test_paths, "test");
  if (test && test->sample_shape() != train.sample_shape()) {
    throw input_error("{} has images of {}, but {} of {}. Give the test files of the same data set.",
                      train.images.name(), join(train.sample_shape(), "x"), test->images.name(),
                      join(test->sample_shape(), "x"));
  }

  const std::vector<double> labels = read_labels(train.labels);
  const std::set<double> distinct(labels.begin(), labels.end());
  if (std::ssize(distinct) > kMaxClasses) {
    throw input_error("{}: has over {} distinct labels. Give a file of classes.", train.labels.name(),
                      kMaxClasses);
  }
  const std::vector<double> classes(distinct.begin(), distinct.end());
  write_split(train, labels, classes, "/train", output);
  if (test) write_split(*test, read_labels(test->labels), classes, "/test", output);
}

}  // namespace cubimax
