#include "io/holdout.h"

#include "base/random.h"

namespace cubimax {
namespace {

Index held_row_of(const Holdout& part, Index stretch) {
  const Range rows{scaled_floor(stretch, part.total, 0, part.held),
                   scaled_floor(stretch + 1, part.total, 0, part.held)};
  const double place = RandomStream{part.seed, Purpose::held_out_row}.uniform(stretch);
  return std::min(rows.begin + static_cast<Index>(place * static_cast<double>(rows.size())), rows.end - 1);
}

class PartRows final : public RowSource {
 public:
  PartRows(const Holdout& part, std::unique_ptr<RowSource> file) : part_(part), file_(std::move(file)) {}

  void read(Range rows, RowBlock& block) const override {
    constexpr Index kPieceBytes = Index{1} << 20U;
    RowBlock piece;
    file_->read({0, 0}, block);
    block.rows = rows;
    if (rows.size() == 0) return;
    const Range cover = part_.file_rows(rows);
    const Index chunk = file_->chunk_rows();
    const Index chunks = scaled_floor(cover.size(), kPieceBytes, 0, file_->bytes(cover)) / chunk;
    std::visit(
        [&](auto& values) {
          values.reserve(bytes(rows) / sizeof values[0] / (block.starts.empty() ? 1 : 2));
        },
        block.values);
    for_each_step(cover, std::max<Index>(chunks, 1) * chunk, [&](Range some) {
      file_->read(some, piece);
      for (Index row = some.begin; row < some.end; ++row) {
        if (part_.takes(row)) block.append(piece, row);
      }
    });
  }

  bool reads_on_any_thread() const override { return file_->reads_on_any_thread(); }
  Index chunk_rows() const override {
    return std::max<Index>(1, scaled_floor(file_->chunk_rows(), part_.rows(), 0, part_.total));
  }
  /// For sparse rows it is an estimate, which takes the part's rows to be as long as their neighbours.
  Index largest_bytes(Range rows, Index step) const override {
    const Range cover = part_.file_rows(rows);
    const Index count = std::min(step, rows.size());
    if (count == rows.size()) return scaled_floor(file_->bytes(cover), count, 0, cover.size());
    const Index file_step = scaled_floor(count, cover.size(), 0, rows.size());
    return scaled_floor(file_->largest_bytes(cover, file_step), count, 0, file_step);
  }

 private:
  Holdout part_;
  std::unique_ptr<RowSource> file_;
};

}  // namespace

Index Holdout::file_row(Index row) const {
  if (held == 0) return row;
  if (takes_held) return held_row_of(*this, row);
  // The stretches before stretch j leave ⌊j (total − held) / held⌋ rows.
  const Index stretch = scaled_floor(row, held, held - 1, total - held);
  return row + stretch + (row + stretch >= held_row_of(*this, stretch) ? 1 : 0);
}

Range Holdout::file_rows(Range rows) const {
  return rows.size() > 0 ? Range{file_row(rows.begin), file_row(rows.end - 1) + 1} : Range{};
}

bool Holdout::takes(Index file_row) const {
  return held == 0 ||
         takes_held == (file_row == held_row_of(*this, scaled_floor(file_row, held, held - 1, total)));
}

std::unique_ptr<RowSource> rows_within(const Holdout& part, std::unique_ptr<RowSource> file) {
  if (part.held == 0) return file;
  return std::make_unique<PartRows>(part, std::move(file));
}

}  // namespace cubimax
