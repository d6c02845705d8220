#include "io/feature_array.h"

#include <algorithm>

#include "base/text.h"
#include "io/finite.h"
#include "io/limits.h"

namespace cubimax {
namespace {

/// The bytes of the narrowest type in a RowBlock that holds the array's values.
Index value_bytes(const Hdf5Array& array) {
  if (array.type_name() == "uint8") return 1;
  const auto narrow = {"int8", "int16", "uint16", "float16", "float32"};
  return std::ranges::count(narrow, array.type_name()) > 0 ? 4 : 8;
}

/// Calls `fill(values)` with the block's vector, of the array's type and the given size.
template <class Fill>
void fill_values(const Hdf5Array& array, Index size, RowBlock& block, Fill fill) {
  const auto as = [&]<class T>(T /*zero*/) {
    if (!std::holds_alternative<std::vector<T>>(block.values)) block.values = std::vector<T>();
    auto& values = std::get<std::vector<T>>(block.values);
    values.reserve(size);
    values.resize(size);
    fill(values);
  };
  const Index bytes = value_bytes(array);
  if (bytes == 1) as(std::uint8_t{});
  if (bytes == 4) as(float{});
  if (bytes == 8) as(double{});
}

void require_numbers(const Hdf5Array& array) {
  if (!array.is_numeric())
    throw input_error("{}: doesn't hold real numbers. Store a numeric array.", array.where());
  array.require_readable();
}

class DenseFeatures final : public FeatureArray {
 public:
  DenseFeatures(Hdf5Array array, std::optional<Index> labels) : array_(std::move(array)) {
    const std::vector<Index>& shape = array_.shape();
    if (shape.size() == 2 && shape[0] != labels && shape[1] == labels) array_.turn();
    double size = 1;
    for (const Index side : sample_shape()) size *= static_cast<double>(side);
    if (shape.empty() || shape.size() > 4 || size < 1 || size > kMaxSampleSize) {
      throw input_error(
          "{}: has shape [{}]. Store [N, D], [N, H, W] or [N, C, H, W], with 1 to {} values in a row.",
          array_.where(), join(shape, ", "), kMaxSampleSize);
    }
    width_ = static_cast<Index>(size);
    require_numbers(array_);
  }

  Index rows() const override { return array_.rows(); }
  std::vector<Index> sample_shape() const override {
    const std::vector<Index>& shape = array_.shape();
    if (shape.size() < 2) return {1};
    return array_.turned() ? std::vector{shape[0]} : std::vector(shape.begin() + 1, shape.end());
  }
  const Hdf5Array& values() const override { return array_; }
  Index chunk_rows() const override { return array_.chunk_rows(); }

  void read(Range rows, RowBlock& block) const override {
    block.rows = rows;
    block.width = width_;
    fill_values(array_, rows.size() * width_, block, [&](auto& values) {
      if (array_.turned()) {
        read_turned(rows, values);
      } else {
        array_.read(rows, values.data());
      }
      require_finite(values, array_.where(), [&](Index at) {
        const std::pair cell(rows.begin + at / width_, at % width_);
        return array_.turned() ? std::pair(cell.second, cell.first) : cell;
      });
    });
  }

  Index largest_bytes(Range rows, Index step) const override {
    return std::min(step, rows.size()) * width_ * value_bytes(array_);
  }

 private:
  template <class T>
  void read_turned(Range rows, std::vector<T>& values) const {
    std::vector<T> columns;
    for_each_step(rows, chunk_rows() * (1 + (Index{1} << 18U) / width_ / chunk_rows()), [&](Range part) {
      columns.resize(part.size() * width_);
      array_.read(part, columns.data());
      T* out = &values[(part.begin - rows.begin) * width_];
      for (Index i = 0; i < part.size(); ++i) {
        for (Index j = 0; j < width_; ++j) *out++ = columns[j * part.size() + i];
      }
    });
  }

  Hdf5Array array_;
  Index width_ = 0;
};

class SparseFeatures final : public FeatureArray {
 public:
  SparseFeatures(const Hdf5File& file, const std::string& path)
      : shape_(sparse_shape(file, path)),
        data_(file.array(path + "/data")),
        indices_(file.array(path + "/indices")),
        starts_(file.array(path + "/indptr")) {
    const Hdf5Object group = file.group(path);
    if (shape_.size() != 2 || shape_[0] < 0 || shape_[1] < 1 || shape_[1] > kMaxSampleSize) {
      throw input_error("{}: its attribute \"shape\" is [{}]. Store [rows, columns], with 1 to {} columns.",
                        group.where(), join(shape_, ", "), kMaxSampleSize);
    }
    require_row_major(group);
    for (const Hdf5Array* array : {&data_, &indices_, &starts_}) {
      require_numbers(*array);
      if (array->shape().size() != 1 || (array != &data_ && array->type_name().starts_with("float"))) {
        throw input_error("{}: is {} [{}]. Store one list, as SciPy's CSR has it.", array->where(),
                          array->type_name(), join(array->shape(), ", "));
      }
    }
    if (starts_.rows() != rows() + 1) {
      throw input_error("{}: has {} entries for {} rows. Store one more than there are rows, as CSR has it.",
                        starts_.where(), starts_.rows(), rows());
    }
    std::int64_t ends[2] = {};
    starts_.read({0, 1}, &ends[0]);
    starts_.read({rows(), rows() + 1}, &ends[1]);
    if (ends[0] != 0 || ends[1] != data_.rows() || ends[1] != indices_.rows()) {
      throw input_error(
          "{}: indptr runs from {} to {}, data has {} entries and indices has {}. Store an indptr from 0 to "
          "the "
          "length of both.",
          group.where(), ends[0], ends[1], data_.rows(), indices_.rows());
    }
  }

  Index rows() const override { return shape_[0]; }
  std::vector<Index> sample_shape() const override { return {shape_[1]}; }
  const Hdf5Array& values() const override { return data_; }
  std::optional<Index> nonzeros() const override { return data_.rows(); }

  void read(Range rows, RowBlock& block) const override {
    block.rows = rows;
    block.width = shape_[1];
    read_starts(rows, block.starts);
    const Range entries{block.starts.front(), block.starts.back()};
    for (std::int64_t& start : block.starts) start -= entries.begin;
    const auto cell_of = [&](Index at) {
      const Index row = std::ranges::upper_bound(block.starts, at) - block.starts.begin() - 1;
      return std::pair(rows.begin + row, block.columns[at]);
    };

    block.columns.reserve(entries.size());
    block.columns.resize(entries.size());
    indices_.read(entries, block.columns.data());
    const auto outside =
        std::ranges::find_if(block.columns, [&](Index column) { return column < 0 || column >= shape_[1]; });
    if (outside != block.columns.end()) refuse_index(entries.begin, outside - block.columns.begin(), cell_of);
    fill_values(data_, entries.size(), block, [&](auto& values) {
      data_.read(entries, values.data());
      require_finite(values, data_.where(), cell_of);
    });
  }

  Index largest_bytes(Range rows, Index step) const override {
    Index largest = 0;
    std::vector<std::int64_t> starts;
    Index bytes = 0;
    for_each_step(rows, Index{1} << 16U, [&](Range part) {
      read_starts(part, starts);
      for (Index i = 0; i < part.size(); ++i) {
        if ((part.begin + i) % step == 0) bytes = 0;
        bytes += (starts[i + 1] - starts[i]) * entry_bytes_ + Index{sizeof starts[0]};
        largest = std::max(largest, bytes);
      }
    });
    return largest;
  }

 private:
  void require_row_major(const Hdf5Object& group) const {
    bool by_column = starts_.rows() != rows() + 1 && starts_.rows() == shape_[1] + 1;
    for (const char* name : {"encoding-type", "h5sparse_format", "format"}) {
      by_column =
          by_column ||
          join(group.text_attribute(name).value_or(std::vector<std::string>()), "").starts_with("csc");
    }
    if (by_column)
      throw input_error("{}: is stored by column (CSC). Save it as CSR, with .tocsr().", group.where());
  }

  void read_starts(Range rows, std::vector<std::int64_t>& starts) const {
    starts.resize(rows.size() + 1);
    starts_.read({rows.begin, rows.end + 1}, starts.data());
    for (Index i = 0; i < rows.size(); ++i) {
      if (starts[i] >= 0 && starts[i] <= starts[i + 1] && starts[i + 1] <= data_.rows()) continue;
      throw input_error("{}, row {} (from 0): runs from {} to {}. Store an indptr that rises from 0 to {}.",
                        starts_.where(), rows.begin + i, starts[i], starts[i + 1], data_.rows());
    }
  }

  template <class CellOf>
  [[noreturn]] void refuse_index(Index first, Index at, CellOf cell_of) const {
    std::int64_t index = 0;  // In 32 bits it may have been clipped.
    indices_.read({first + at, first + at + 1}, &index);
    throw input_error(
        "{}, row {} (from 0): the index {} is outside the {} columns. Store indices from 0 to {}.",
        indices_.where(), cell_of(at).first, index, shape_[1], shape_[1] - 1);
  }

  std::vector<Index> shape_;
  Hdf5Array data_;
  Hdf5Array indices_;
  Hdf5Array starts_;
  Index entry_bytes_ = value_bytes(data_) + Index{sizeof(std::int32_t)};
};

}  // namespace

bool is_sparse_group(const Hdf5File& file, const std::string& path) {
  return file.contains(path + "/data") && file.contains(path + "/indices") && file.contains(path + "/indptr");
}

std::vector<Index> sparse_shape(const Hdf5File& file, const std::string& path) {
  std::vector<Index> shape;
  for (const char* name : {"shape", "h5sparse_shape"}) {
    const auto sides = file.group(path).text_attribute(name);
    if (!sides) continue;
    for (const std::string& side : *sides) {
      const double number = to_number<double>(side).value_or(-1);
      shape.push_back(number >= 0 && number < 0x1p62 ? static_cast<Index>(number) : -1);
    }
    return shape;
  }
  if (file.contains(path + "/shape") && file.array(path + "/shape").shape() == std::vector<Index>{2}) {
    shape.resize(2);
    file.array(path + "/shape").read({0, 2}, shape.data());
  }
  return shape;
}

std::unique_ptr<FeatureArray> FeatureArray::open(const Hdf5File& file, const std::string& path,
                                                 std::optional<Index> labels) {
  if (!file.is_group(path)) return std::make_unique<DenseFeatures>(file.array(path), labels);
  if (is_sparse_group(file, path)) return std::make_unique<SparseFeatures>(file, path);
  throw input_error("{}, {}: is a group without data, indices and indptr. Name an array, or a CSR group.",
                    file.where(), path);
}

}  // namespace cubimax
