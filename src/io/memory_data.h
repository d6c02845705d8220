#pragma once

#include "io/lent_rows.h"

namespace cubimax {

struct LentData {
  std::vector<LentRows> splits;
  /// Whether every rank has all rows. Else each has a part, and the parts join in rank order.
  bool is_whole = false;
  Recipe recipe;
  std::string name = "the table in memory";
};

/// Rows in the ranks' memory, which must outlive it. A shard points to them where it can, and is else a copy.
class MemoryData final : public DataSet {
 public:
  /// Checks the ranks' rows against each other. Collective.
  MemoryData(Communicator& communicator, LentData lent);

  const std::string& name() const override { return lent_.name; }
  std::unique_ptr<DataSet> for_thread(Communicator& team) const override;
  void choose_scale(std::optional<double> given, const Schema* held) override;
  Classes classes() override;
  std::vector<Index> class_sizes(const Selection& selection) override;
  Groups groups(const Selection& selection) override;
  Index shard_bytes(const Selection& /*selection*/) override { return 0; }
  Shard read(const Selection& selection, Index memory, std::uint64_t seed) override;
  std::uint32_t sample_checksum(const Selection& /*selection*/) override { return 0; }

 private:
  MemoryData(Communicator& team, const MemoryData& whole);
  void add_split(const LentRows& rows);
  /// This process's, which have `size` values in all.
  Index count_rows(const LentRows& rows, Index size);
  void require_same_rows(const LentRows& rows, Range given, bool has_same_counts);
  LentSplit part(const std::string& split_name) const;
  /// The rows that this member counts and sends, so that each is dealt with once.
  Range duty(const std::string& split_name) const;
  Classes names_in(const Selection& selection, LentLabels LentRows::*which,
                   Classes (ClassCollector::*order)() const);
  std::vector<Index> count_names(const Selection& selection, LentLabels LentRows::*which,
                                 const Classes& names);
  /// Sends each row to the member whose shard it is in.
  RowBlock exchanged(const Selection& selection);

  LentData lent_;
  std::vector<Range> given_;  ///< This process's rows of each split
};

}  // namespace cubimax
