#include "io/memory_data.h"

#include <cstring>

#include "base/text.h"
#include "io/finite.h"
#include "io/limits.h"
#include "io/row_checksum.h"

namespace cubimax {
namespace {

Range common_rows(Range a, Range b) {
  const Range both{std::max(a.begin, b.begin), std::min(a.end, b.end)};
  return both.size() > 0 ? both : Range{};
}

/// 0 if no row may have that shape.
Index width_of(const std::vector<Index>& shape) {
  Index width = shape.empty() || shape.size() > 3 ? 0 : 1;
  for (const Index side : shape)
    width = side >= 1 && side <= kMaxSampleSize / std::max<Index>(width, 1) ? width * side : 0;
  return width;
}

/// The words of a message that hold so many values.
template <class T>
std::size_t words_for(std::size_t count) {
  return (count * sizeof(T) + sizeof(double) - 1) / sizeof(double);
}

void pack_row(const RowBlock& block, Index row, std::vector<double>& message) {
  const auto add = [&]<class T>(std::span<const T> values) {
    const std::size_t at = message.size();
    message.resize(at + words_for<T>(values.size()));
    if (!values.empty()) std::memcpy(&message[at], values.data(), values.size_bytes());
  };
  block.visit_row(row, [&](auto values, Columns columns) {
    const double group = block.groups.empty() ? 0 : block.groups[row - block.rows.begin];
    message.insert(message.end(), {static_cast<double>(values.size()), block.label_value(row), group});
    add(values);
    add(columns);
  });
}

void unpack_rows(std::span<const double> message, const Selection& selection, RowBlock& block) {
  while (!message.empty()) {
    const auto count = static_cast<std::size_t>(message[0]);
    if (selection.numbers) block.numbers.push_back(message[1]);
    if (!selection.numbers && !selection.classes.empty())
      block.labels.push_back(static_cast<std::int32_t>(message[1]));
    if (!selection.groups.empty()) block.groups.push_back(static_cast<std::int32_t>(message[2]));
    message = message.subspan(3);
    const auto take = [&]<class T>(std::vector<T>& values) {
      values.resize(values.size() + count);
      if (count > 0) std::memcpy(&values[values.size() - count], message.data(), count * sizeof(T));
      message = message.subspan(words_for<T>(count));
    };
    std::visit(take, block.values);
    if (block.starts.empty()) continue;
    take(block.columns);
    block.starts.push_back(std::ssize(block.columns));
  }
}

}  // namespace

/// What one process has of a split. Rows have their numbers in the whole split.
class MemoryData::Split {
 public:
  Split(const LentRows& lent, Range given, const std::string& name)
      : lent_(lent), given_(given), name_(lent.split == "train" ? name : name + ", " + lent.split) {}

  const LentRows& lent() const { return lent_; }
  Range given() const { return given_; }

  /// Of the rows' kind, and without any.
  RowBlock empty_block() const {
    RowBlock block{.width = element_count(lent_.shape)};
    std::visit([&]<class T>(std::span<const T> /*kind*/) { block.values = std::vector<T>(); }, lent_.values);
    if (!lent_.starts.empty()) block.starts = {0};
    return block;
  }

  /// It points to the values, which it has checked.
  RowBlock features(Range rows) const {
    RowBlock block = empty_block();
    block.rows = rows;
    if (rows.size() == 0) return block;
    const Index first = rows.begin - given_.begin;
    Range entries{first * block.width, (first + rows.size()) * block.width};
    if (!lent_.starts.empty()) {
      entries = {lent_.starts[first], lent_.starts[first + rows.size()]};
      for (Index i = 1; i <= rows.size(); ++i)
        block.starts.push_back(lent_.starts[first + i] - entries.begin);
      block.lent_columns = lent_.columns.data() + entries.begin;
    }
    const auto cell_of = [&](Index at) -> std::pair<Index, Index> {
      if (block.starts.empty()) return {rows.begin + at / block.width, at % block.width};
      return {rows.begin + (std::ranges::upper_bound(block.starts, at) - block.starts.begin() - 1),
              block.lent_columns[at]};
    };
    for (Index at = 0; at < entries.size() && !block.starts.empty(); ++at) {
      if (block.lent_columns[at] >= 0 && block.lent_columns[at] < block.width) continue;
      throw input_error("{}, row {} (from 0): the index {} is outside the {} columns. Correct the matrix.",
                        name_, cell_of(at).first, cell_of(at).second, block.width);
    }
    std::visit(
        [&](auto values) {
          require_finite(values.subspan(entries.begin, entries.size()), name_ + ", features", cell_of);
          block.lent_values = values.data() + entries.begin;
        },
        lent_.values);
    return block;
  }

  /// The same with the labels and groups that the selection wants.
  RowBlock block(Range rows, const Selection& selection) const {
    RowBlock block = features(rows);
    if (selection.numbers) {
      block.numbers = numbers(rows);
    } else if (!selection.classes.empty()) {
      block.labels = positions(lent_.labels, rows, selection.classes, selection.part);
    }
    if (!selection.groups.empty())
      block.groups = positions(lent_.groups, rows, selection.groups, selection.part);
    return block;
  }

  /// Calls `use(row, label)` with a number or a text.
  template <class Use>
  void for_each_label(const LentLabels& labels, Range rows, Use use) const {
    if (rows.size() > 0 && labels.values.empty())
      throw input_error("{}: has no labels, and this problem needs them. Give one for each row.", name_);
    for (Index row = rows.begin; row < rows.end; ++row) {
      const double value = labels.values[row - given_.begin];
      labels.names.empty() ? use(row, value)
                           : use(row, std::string_view(labels.names.at(static_cast<std::size_t>(value))));
    }
  }

  /// A row that the `part` doesn't take gets 0.
  std::vector<std::int32_t> positions(const LentLabels& labels, Range rows, const Classes& names,
                                      const Holdout& part) const {
    const ClassIndex index(names);
    std::vector<std::int32_t> found;
    found.reserve(rows.size());
    for_each_label(labels, rows, [&](Index row, auto label) {
      const std::optional<std::int32_t> position = part.takes(row) ? index.find(label) : 0;
      if (!position) throw unknown_label(place(row), fmt::format("{}", label));
      found.push_back(*position);
    });
    return found;
  }

  /// It tells ranks that have other rows apart, at little cost for any number of rows.
  std::uint32_t fingerprint() const {
    constexpr Index kRows = 1024;
    std::uint32_t sum = 0;
    for (Index row = 0; row < given_.end; row += 1 + given_.end / kRows)
      sum += row_checksum(features({row, row + 1}), row);
    for (const LentLabels* labels : {&lent_.labels, &lent_.groups}) {
      const RowBlock all{.rows = {0, 1},
                         .width = std::ssize(labels->values),
                         .values = std::vector<double>(),
                         .lent_values = labels->values.data()};
      sum += row_checksum(all, 0);
    }
    return sum;
  }

 private:
  std::string place(Index row) const { return fmt::format("{}, row {} (from 0)", name_, row); }

  std::vector<double> numbers(Range rows) const {
    std::vector<double> values;
    for_each_label(lent_.labels, rows, [&](Index row, auto label) {
      if constexpr (std::is_same_v<decltype(label), double>) {
        values.push_back(label);
      } else if (!std::isfinite(values.emplace_back(to_number<double>(label).value_or(std::nan(""))))) {
        throw input_error("{}: the label {} is not a number, which this problem needs. Give other labels.",
                          place(row), excerpt(label));
      }
    });
    return values;
  }

  const LentRows& lent_;
  Range given_;
  std::string name_;
};

MemoryData::MemoryData(Communicator& communicator, LentData lent)
    : DataSet(communicator), lent_(std::move(lent)) {
  std::string own;
  for (const LentRows& rows : lent_.splits)
    own += fmt::format("{} {}{} rows; ", rows.split, rows.starts.empty() ? "" : "sparse ", rows.type);
  const std::size_t kinds = own.size();
  own += to_text(lent_.recipe);
  std::string first = own;
  communicator.broadcast_resized(first);
  communicator.agree([&] {
    if (own == first) return;
    throw input_error("{}, rank {}: has {}and rank 0 has other types or columns. Give all ranks the same.",
                      name(), communicator.rank(), own.substr(0, kinds));
  });
  for (const LentRows& rows : lent_.splits) add_split(rows);
  schema_ = {
      .type = splits_.front().type, .stored_shape = splits_.front().sample_shape, .recipe = lent_.recipe};
  communicator.agree([&] {
    if (splits_.back().sample_shape == splits_.front().sample_shape) return;
    throw input_error("{}: training rows have shape [{}], and test rows [{}]. Give both alike.", name(),
                      join(splits_.front().sample_shape, ", "), join(splits_.back().sample_shape, ", "));
  });
}

MemoryData::MemoryData(Communicator& team, const MemoryData& whole)
    : DataSet(team), lent_(whole.lent_), given_(whole.given_) {
  splits_ = whole.splits_;
  schema_ = whole.schema_;
}

void MemoryData::add_split(const LentRows& rows) {
  std::vector<Index> first_shape = rows.shape;
  communicator_.broadcast_resized(first_shape);
  const bool sparse = !rows.starts.empty();
  const Index size = std::visit([](auto values) { return std::ssize(values); }, rows.values);
  const Index width = width_of(rows.shape);
  communicator_.agree([&] {
    if (width == 0 || rows.shape != first_shape || (!sparse && size % width != 0)) {
      throw input_error(
          "{}, rank {}: has {} values in rows of shape [{}]. Give whole rows, of one shape on all ranks, "
          "with 1 to {} values.",
          name(), communicator_.rank(), size, join(rows.shape, ", "), kMaxSampleSize);
    }
    if (sparse && (rows.starts.front() != 0 || rows.starts.back() != size ||
                   std::ssize(rows.columns) != size || !std::ranges::is_sorted(rows.starts)))
      throw input_error("{}: its indptr doesn't rise from 0 to its {} entries. Correct the matrix.", name(),
                        size);
  });

  const Index count = sparse ? std::ssize(rows.starts) - 1 : size / width;
  using Counts = std::array<Index, 4>;
  Counts own = {count, size, std::ssize(rows.labels.values), std::ssize(rows.groups.values)};
  Counts total{};
  Range& given = given_.emplace_back(Range{0, count});
  const std::vector<Index> all = communicator_.gather(std::vector(own.begin(), own.end()));
  for (Index rank = 0; rank < (lent_.is_whole ? 1 : communicator_.size()); ++rank) {
    if (rank == communicator_.rank()) given = {total[0], total[0] + count};
    for (std::size_t k = 0; k < total.size(); ++k) total[k] += all[rank * total.size() + k];
  }
  std::uint32_t fingerprint = 0;
  communicator_.agree([&] {
    if (total[0] == 0) throw input_error("{}: has no rows. Give some on at least one rank.", name());
    for (const auto& [k, noun, labels] :
         {std::tuple(2, "label", &rows.labels), std::tuple(3, "group", &rows.groups)}) {
      if ((total[k] > 0 || own[k] > 0) && own[k] != count) {
        throw input_error("{}, rank {}: has {} {}s for {} rows of features. Give one {} per row.", name(),
                          communicator_.rank(), own[k], noun, count, noun);
      }
      require_finite(labels->values, given.begin, 1, fmt::format("{}, {}s", name(), noun));
    }
    if (lent_.is_whole && communicator_.size() > 1) fingerprint = Split(rows, given, name()).fingerprint();
  });
  std::uint32_t first = fingerprint;
  communicator_.broadcast(std::span(&first, 1));
  communicator_.agree([&] {
    if (!lent_.is_whole || (first == fingerprint && own == total)) return;
    throw input_error(
        "{}: rank {} has other {} rows than rank 0. Give all ranks the same, by seeding what is random, or "
        "say sharded=True if each has its own part.",
        name(), communicator_.rank(), rows.split == "train" ? "training" : rows.split);
  });
  const std::string path = "/" + rows.split + "/";
  splits_.push_back(
      {rows.split,
       {path + "features", total[2] > 0 ? path + "labels" : "", total[3] > 0 ? path + "groups" : ""},
       total[0],
       rows.shape,
       rows.type,
       sparse ? std::optional(total[1]) : std::nullopt});
}

std::unique_ptr<DataSet> MemoryData::for_thread(Communicator& team) const {
  return std::unique_ptr<DataSet>(new MemoryData(team, *this));
}

void MemoryData::choose_scale(std::optional<double> given, const Schema* held) {
  for (SplitInfo& info : splits_) {
    const bool inherits = held != nullptr && held->type == info.type;
    info.scale_assumed = !given && !inherits && info.type == "uint8" && info.sample_shape.size() > 1;
    info.scale = given.value_or(inherits ? held->scale : info.scale_assumed ? 1.0 / 255 : 1);
  }
}

MemoryData::Split MemoryData::part(const std::string& split_name) const {
  const Index k = &split(split_name) - splits_.data();
  return {lent_.splits[k], given_[k], name()};
}

Range MemoryData::duty(const std::string& split_name) const {
  if (lent_.is_whole) return own_rows(split(split_name).rows);
  return communicator_.is_first_thread() ? part(split_name).given() : Range{};
}

Classes MemoryData::names_in(const Selection& selection, LentLabels LentRows::*which,
                             Classes (ClassCollector::*order)() const) {
  ClassCollector collector(name());
  communicator_.agree([&] {
    const Split own = part(selection.split);
    const Range rows = common_rows(duty(selection.split), selection.part.file_rows({0, selection.rows}));
    own.for_each_label(own.lent().*which, rows, [&](Index row, auto label) {
      if (selection.part.takes(row)) collector.add(label);
    });
  });
  return (all_labels(collector, name()).*order)();
}

std::vector<Index> MemoryData::count_names(const Selection& selection, LentLabels LentRows::*which,
                                           const Classes& names) {
  std::vector<double> sizes(names.size() + 1);
  communicator_.sum(sizes, [&] {
    const Split own = part(selection.split);
    const Range rows = common_rows(duty(selection.split), selection.part.file_rows({0, selection.rows}));
    for (Index row = rows.begin;
         const Index k : own.positions(own.lent().*which, rows, names, selection.part))
      sizes[k] += selection.part.takes(row++) ? 1 : 0;
  });
  return {sizes.begin(), sizes.end() - 1};
}

Classes MemoryData::classes() {
  return names_in({"train", split("train").rows}, &LentRows::labels, &ClassCollector::sorted);
}

std::vector<Index> MemoryData::class_sizes(const Selection& selection) {
  return count_names(selection, &LentRows::labels, selection.classes);
}

Groups MemoryData::groups(const Selection& selection) {
  if (split(selection.split).paths.groups.empty()) return {};
  const Classes names = names_in(selection, &LentRows::groups, &ClassCollector::all_sorted);
  return {names, count_names(selection, &LentRows::groups, names)};
}

RowBlock MemoryData::exchanged(const Selection& selection) {
  const Split own = part(selection.split);
  std::vector<std::vector<double>> messages(communicator_.size());
  std::vector<double> words(communicator_.size() + 1);
  communicator_.sum(words, [&] {
    for (int rank = 0; rank < communicator_.size(); ++rank) {
      const Range sent =
          common_rows(duty(selection.split), selection.part.file_rows(rows_of(rank, selection.rows)));
      const RowBlock block = own.block(sent, selection);
      for (Index row = sent.begin; row < sent.end; ++row) {
        if (selection.part.takes(row)) pack_row(block, row, messages[rank]);
      }
      words[rank] = static_cast<double>(messages[rank].size());
    }
  });
  communicator_.agree([&] {
    double sent = 0;
    for (const std::vector<double>& message : messages) sent += static_cast<double>(message.size());
    if (std::max(sent, words[communicator_.rank()]) > std::numeric_limits<int>::max())
      throw input_error(
          "{}: over 16 GiB would have to leave or reach one rank. Use more ranks, or an HDF5 file.", name());
  });
  RowBlock block = own.empty_block();
  unpack_rows(communicator_.exchange(std::move(messages)), selection, block);
  return block;
}

Shard MemoryData::read(const Selection& selection, Index /*memory*/, std::uint64_t /*seed*/) {
  const SplitInfo& info = split(selection.split);
  Shard shard{selection.rows, own_rows(selection.rows), info.sample_shape, info.scale};
  shard.part = selection.part;
  const Split own = part(selection.split);
  const Range wanted = selection.part.file_rows(shard.rows);
  double lacks = common_rows(wanted, own.given()).size() < wanted.size() ? 1 : 0;
  communicator_.maximum({&lacks, 1});
  if (lacks > 0) shard.held = exchanged(selection);
  communicator_.agree([&] {
    if (lacks == 0) shard.held = own.block(wanted, selection);
    if (lacks == 0 && (selection.part.held > 0 || info.channels_moved)) {
      const RowBlock lent = std::exchange(shard.held, own.empty_block());
      for (Index row = wanted.begin; row < wanted.end; ++row) {
        if (selection.part.takes(row)) shard.held.append(lent, row);
      }
    }
    shard.held.rows = shard.rows;
    if (info.channels_moved) shard.held.move_channels_first(info.sample_shape[0]);
  });
  return shard;
}

}  // namespace cubimax
