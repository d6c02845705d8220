#include "io/memory_data.h"

#include "base/text.h"
#include "io/finite.h"
#include "io/limits.h"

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

}  // namespace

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

Index MemoryData::count_rows(const LentRows& rows, Index size) {
  std::vector<Index> first_shape = rows.shape;
  communicator_.broadcast_resized(first_shape);
  const bool sparse = !rows.starts.empty();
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
  return sparse ? std::ssize(rows.starts) - 1 : size / width;
}

void MemoryData::require_same_rows(const LentRows& rows, Range given, bool has_same_counts) {
  std::uint32_t own = 0;
  communicator_.agree([&] { own = LentSplit(rows, given, name()).fingerprint(); });
  std::uint32_t first = own;
  communicator_.broadcast(std::span(&first, 1));
  communicator_.agree([&] {
    if (first == own && has_same_counts) return;
    throw input_error(
        "{}: rank {} has other {} rows than rank 0. Give all ranks the same, by seeding what is random, or "
        "say sharded=True if each has its own part.",
        name(), communicator_.rank(), rows.split == "train" ? "training" : rows.split);
  });
}

void MemoryData::add_split(const LentRows& rows) {
  const Index size = std::visit([](auto values) { return std::ssize(values); }, rows.values);
  const Index count = count_rows(rows, size);
  using Counts = std::array<Index, 4>;
  Counts own = {count, size, std::ssize(rows.labels.values), std::ssize(rows.groups.values)};
  Counts total{};
  Range& given = given_.emplace_back(Range{0, count});
  const std::vector<Index> all = communicator_.gather(std::vector(own.begin(), own.end()));
  for (Index rank = 0; rank < (lent_.is_whole ? 1 : communicator_.size()); ++rank) {
    if (rank == communicator_.rank()) given = {total[0], total[0] + count};
    for (std::size_t k = 0; k < total.size(); ++k) total[k] += all[rank * total.size() + k];
  }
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
  });
  if (lent_.is_whole && communicator_.size() > 1) require_same_rows(rows, given, own == total);
  const std::string path = "/" + rows.split + "/";
  splits_.push_back(
      {rows.split,
       {path + "features", total[2] > 0 ? path + "labels" : "", total[3] > 0 ? path + "groups" : ""},
       total[0],
       rows.shape,
       rows.type,
       rows.starts.empty() ? std::nullopt : std::optional(total[1])});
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

LentSplit MemoryData::part(const std::string& split_name) const {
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
    const LentSplit own = part(selection.split);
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
    const LentSplit own = part(selection.split);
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
  const LentSplit own = part(selection.split);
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
  const LentSplit own = part(selection.split);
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
