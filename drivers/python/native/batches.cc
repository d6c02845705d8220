#include "batches.h"

#include <nanobind/stl/vector.h>

#include "io/shard.h"

namespace cubimax::python {
namespace {

constexpr Index kLastingBytes = Index{512} << 20U;
constexpr Index kRecentBytes = Index{32} << 20U;
constexpr Index kBytesBesideBatch = 4096;

/// As SciPy's CSR takes them: the values, their columns, and where each row starts.
nb::object sparse_rows(const Shard& shard, Rows rows, Index& bytes) {
  std::vector<double> values;
  std::vector<double> columns;
  std::vector<double> starts = {0};
  shard.visit_rows(rows, [&](Index /*k*/, auto own, Columns places) {
    for (const auto value : own) values.push_back(shard.scale * value);
    columns.insert(columns.end(), places.begin(), places.end());
    starts.push_back(static_cast<double>(values.size()));
  });
  bytes += 2 * std::ssize(values) * Index{sizeof(double)};
  return nb::make_tuple(NewArray(values).array, NewArray(columns).array, NewArray(starts).array);
}

}  // namespace

PythonBatch Batches::make(const Shard& shard, Rows rows, Index length, Index& bytes) const {
  const auto row_at = [&](Index k) { return rows[k < std::ssize(rows) ? k : 0]; };
  const NewArray labels(length);
  for (Index k = 0; k < length; ++k) labels.values[k] = shard.block_of(row_at(k)).label_value(row_at(k));
  bytes += kBytesBesideBatch + 3 * length * Index{sizeof(double)};
  nb::object features;
  if (!shard.block_of(rows[0]).starts.empty() && nb::cast<bool>(driver_.attr("takes_sparse"))) {
    features = sparse_rows(shard, rows, bytes);
  } else {
    const NewArray dense(length * shard.sample_size());
    for (Index k = 0; k < length; ++k) shard.copy_row(row_at(k), &dense.values[k * shard.sample_size()]);
    bytes += static_cast<Index>(dense.values.size_bytes());
    features = dense.array;
  }
  return {driver_.attr("batch")(features, shard.sample_shape, labels.array, rows.size()), length};
}

const PythonBatch& Batches::of(const Shard& shard, Rows rows, Index block_size) {
  for (Store* store : {&lasting_, &recent_}) {
    for (auto [kept, end] = store->by_first_row[&shard].equal_range(rows[0]); kept != end; ++kept) {
      if (std::ranges::equal(kept->second.first, rows)) return kept->second.second;
    }
  }
  // Such a pass takes every row, or every second one. Streamed rows don't fit in memory.
  const auto [low, high] = std::ranges::minmax(rows);
  const bool lasts = high - low < 2 * std::ssize(rows) && !shard.stream && lasting_.bytes < kLastingBytes;
  if (!lasts && recent_.bytes > kRecentBytes) recent_ = {};
  Store& store = lasts ? lasting_ : recent_;
  const auto length = nb::cast<Index>(driver_.attr("padded")(rows.size(), block_size));
  PythonBatch batch = make(shard, rows, length, store.bytes);
  return store.by_first_row[&shard]
      .emplace(rows[0], std::pair(std::vector(rows.begin(), rows.end()), std::move(batch)))
      ->second.second;
}

}  // namespace cubimax::python
