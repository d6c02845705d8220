#include <map>

#include "import/array_writer.h"
#include "import/csv_rows.h"
#include "import/decimal_mark.h"
#include "import/import.h"
#include "import/label_book.h"

namespace cubimax {
namespace {

/// The first pass counts and checks, and the second writes.
class CsvImport {
 public:
  explicit CsvImport(ImportJob& job) : job_(job), options_(job.options()), labels_(job) {}

  void run() {
    for (std::size_t split = 0; split < job_.splits(); ++split) {
      for (const InputFile& file : job_.files(split)) scan(file, split);
      if (rows_[split] == 0) {
        throw input_error("{}: has no complete rows. Give --missing mean or zero, or --drop a column.",
                          job_.files(split).front().name);
      }
      if (split == 0) settle_features();
    }
    for (std::size_t split = 0; split < job_.splits(); ++split) write(split);
    if (filled_ > 0) {
      job_.note(fmt::format("{} filled with {}.", counted(filled_, "missing value"),
                            options_.missing == MissingCells::mean ? "the training rows' means" : "0"));
    }
    if (without_category_ > 0) {
      job_.note(fmt::format("{} without a category from the training rows got only zeros.",
                            counted(without_category_, "cell")));
    }
  }

 private:
  using Use = TableColumn::Use;

  /// What the training rows hold in one column.
  struct Tally {
    double sum = 0;
    Index count = 0;
    std::map<std::string, Index, std::less<>> categories;  ///< Each with its feature, once they are settled
    Index feature = 0;
  };

  void scan(const InputFile& file, std::size_t split) {
    const CsvLayout layout = find_layout(file, options_);
    note_layout(file, layout);
    if (table_.empty()) {
      table_ = choose_columns(job_, layout);
      tallies_.resize(table_.size());
    }
    CsvRows rows(job_, file, layout, table_);
    DecimalMark mark(options_.decimal);
    std::vector<CellNumber> sums(table_.size(), {0, 0});
    for (; rows.next(); ++rows_[split]) {
      for (std::size_t column = 0; column < table_.size(); ++column) {
        if (!rows.is_missing(column)) scan_cell(rows, column, split == 0, mark, sums[column]);
      }
    }
    marks_[split].push_back(mark.decide(layout.separator));
    for (std::size_t column = 0; split == 0 && column < table_.size(); ++column) {
      tallies_[column].sum += sums[column].with(marks_[split].back());
    }
    if (marks_[split].back() == ',') job_.note(file.name + ": the decimal mark is the comma.");
    if (!rows.lines().encoding().empty()) {
      job_.note(
          fmt::format("{}: read as {}. --encoding chooses another.", file.name, rows.lines().encoding()));
    }
    if (rows.skipped() > 0) {
      job_.note(fmt::format("{}: {} with a # comment or the header again left out.", file.name,
                            counted(rows.skipped(), "line")));
    }
    if (rows.dropped() > 0)
      job_.note(
          fmt::format("{}: {} with missing cells left out.", file.name, counted(rows.dropped(), "row")));
  }

  void scan_cell(const CsvRows& rows, std::size_t column, bool training, DecimalMark& mark, CellNumber& sum) {
    const std::string_view cell = rows.cell(column);
    const auto place = [&] { return rows.place(column); };
    const Use use = table_[column].use;
    if (use == Use::label && options_.numeric_labels) {
      mark.observe(rows.number(column), cell, place);
    } else if (use == Use::number) {
      const CellNumber number = rows.number(column);
      mark.observe(number, cell, place);
      sum = {sum.with_point + number.with_point, sum.with_comma + number.with_comma};
      tallies_[column].count += training ? 1 : 0;
      for (const double value : {number.with_point, number.with_comma}) {
        narrow_ = narrow_ && (std::isnan(value) || fits_float32(value));
      }
    } else if (use == Use::label) {
      if (cell.find('\n') != std::string_view::npos) {
        throw input_error("{}: the label runs over several lines. Check the quotes around it.", place());
      }
      training ? labels_.add(cell) : void(labels_.stored(cell, place));
    } else if (use == Use::category && training) {
      add_category(tallies_[column], rows, column);
    }
  }

  std::string category_of(std::string_view cell) const {
    return options_.keep_case ? std::string(cell) : lower_case(cell);
  }

  void add_category(Tally& tally, const CsvRows& rows, std::size_t column) {
    const std::string_view cell = rows.cell(column);
    if (tally.categories.try_emplace(category_of(cell)).second) ++categories_;
    if (std::ssize(tally.categories) <= kMaxCategories && categories_ <= kMaxCsvColumns &&
        std::ssize(cell) <= kMaxLabelBytes)
      return;
    throw input_error(
        "{}: passes a limit on one-hot columns: {} values of {} bytes in each, and {} in all. Name the "
        "column in --drop.",
        rows.place(column), kMaxCategories, kMaxLabelBytes, kMaxCsvColumns);
  }

  void note_layout(const InputFile& file, const CsvLayout& layout) {
    std::string text = fmt::format(
        "{}: CSV with {}, and {}.", file.name, separator_name(layout.separator),
        layout.header_line > 0 ? fmt::format("a header on line {}", layout.header_line) : "no header");
    if (layout.skipped > 0)
      text += fmt::format(" {} above the data left out.", counted(layout.skipped, "other line"));
    if (std::ranges::count(layout.columns, CsvLayout::Content::row_names, &CsvLayout::Column::content) > 0) {
      text += " The unnamed first column is an index, and is left out.";
    }
    job_.note(text);
  }

  void settle_features() {
    labels_.settle();
    for (std::size_t column = 0; column < table_.size(); ++column) {
      Tally& tally = tallies_[column];
      tally.feature = std::ssize(names_);
      for (auto& [category, feature] : tally.categories) {
        feature = std::ssize(names_);
        names_.push_back(table_[column].title() + "=" + category);
      }
      if (table_[column].use != Use::number) continue;
      names_.push_back(table_[column].title());
      if (options_.missing != MissingCells::mean) continue;
      narrow_ = false;
      if (std::isfinite(tally.sum / static_cast<double>(tally.count))) continue;
      throw input_error("{}: {} has no mean in the training rows. Name it in --drop, or give --missing zero.",
                        job_.files(0).front().name, table_[column].title());
    }
    if (names_.empty())
      throw input_error("{}: has no features with a value. Check the file.", job_.files(0).front().name);
  }

  void fill_features(const CsvRows& rows, char mark, std::vector<double>& features) {
    std::ranges::fill(features, 0);
    for (std::size_t column = 0; column < table_.size(); ++column) {
      const Tally& tally = tallies_[column];
      if (table_[column].use == Use::category) {
        const auto found = tally.categories.find(category_of(rows.cell(column)));
        found != tally.categories.end() ? void(features[found->second] = 1) : void(++without_category_);
      } else if (table_[column].use == Use::number && rows.is_missing(column)) {
        if (options_.missing == MissingCells::mean)
          features[tally.feature] = tally.sum / static_cast<double>(tally.count);
        ++filled_;
      } else if (table_[column].use == Use::number) {
        features[tally.feature] = rows.number(column).with(mark);
      }
    }
  }

  void write(std::size_t split) {
    const std::string group = kSplitGroups[split];
    ArrayWriter<double> writer(job_.output(), group + "/features", {rows_[split], std::ssize(names_)},
                               narrow_ ? ElementType::float32 : ElementType::float64);
    if (split == 0) writer.array().set_attribute("columns", names_);
    std::optional<ArrayWriter<double>> labels;
    if (!options_.unlabelled) labels.emplace(labels_.writer(group, rows_[split]));
    const std::size_t label = std::ranges::find(table_, Use::label, &TableColumn::use) - table_.begin();
    std::vector<double> features(names_.size());
    for (std::size_t i = 0; i < job_.files(split).size(); ++i) {
      const InputFile& file = job_.files(split)[i];
      const CsvLayout layout = find_layout(file, options_);
      for (CsvRows rows(job_, file, layout, table_); rows.next();) {
        fill_features(rows, marks_[split][i], features);
        writer.add(features);
        if (!labels) continue;
        labels->add(options_.numeric_labels
                        ? rows.number(label).with(marks_[split][i])
                        : labels_.stored(rows.cell(label), [&] { return rows.place(label); }));
      }
    }
    writer.finish();
    if (labels) labels->finish();
  }

  ImportJob& job_;
  const ImportOptions& options_;
  LabelBook labels_;
  std::vector<TableColumn> table_;
  std::vector<Tally> tallies_;
  std::vector<std::string> names_;  ///< Of the features
  std::array<Index, 2> rows_{};
  std::array<std::vector<char>, 2> marks_;  ///< Each file's decimal mark
  bool narrow_ = true;
  Index categories_ = 0;
  Index filled_ = 0;
  Index without_category_ = 0;
};

}  // namespace

void import_csv(ImportJob& job) { CsvImport(job).run(); }

}  // namespace cubimax
