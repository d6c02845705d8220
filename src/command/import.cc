#include "import/import.h"

#include <cerrno>
#include <cstring>
#include <fstream>
#include <list>

#include "command/data_output.h"

namespace cubimax {
namespace {

namespace fs = std::filesystem;

void check_inputs(const std::vector<std::string>& names, const fs::path& output) {
  for (const std::string& name : names) {
    require_readable_file(name);
    std::error_code ignored;
    if (fs::equivalent(name, output, ignored)) {
      throw input_error("{}: is both an input and the output. Choose another --output.", name);
    }
  }
}

/// A pipe can be read only once, so it is copied beside the output, into a file that `copies` removes again.
std::vector<InputFile> input_files(const std::vector<std::string>& names, const std::string& output,
                                   std::list<AtomicFile>& copies) {
  std::vector<InputFile> files;
  for (const std::string& name : names) {
    InputFile& file = files.emplace_back(InputFile{name, name});
    if (fs::is_regular_file(name)) continue;
    if (fs::is_character_file(name)) throw input_error("{}: is a device. Name a file or a pipe.", name);
    file.path = copies.emplace_back(fmt::format("{}.{}", output, copies.size())).temporary();
    std::ifstream in(name, std::ios::binary);
    std::ofstream out(file.path, std::ios::binary);
    std::vector<char> block(1 << 16);
    while (out && in.read(block.data(), std::ssize(block)).gcount() > 0) out.write(block.data(), in.gcount());
    if (!out.flush()) throw write_error(output, std::strerror(errno));
  }
  return files;
}

void add_text_options(CommandLine& line) {
  std::string group = "CSV and LIBSVM";
  line.add("encoding", "NAME", "As iconv names it (default: UTF-8, -16 or -32, else Windows-1252)", group);
  line.add("keep-case", "", "Labels and categories that differ in letter case are different", group);
  line.add("numeric-labels", "", "The labels are values, as in regression, and not classes", group);
  group = "CSV (a COLUMN is a name, or a position from 1, or from -1 at the end)";
  line.add("label", "COLUMN",
           "The column of labels (default: label, class, target, outcome or y, else the last)", group);
  line.add("no-label", "", "All columns are features, as in rows to predict", group);
  line.add("missing", "NAME", "For missing cells: error (default), mean, zero, or drop the row", group);
  line.add("text", "NAME", "For columns of text: error (default), drop or one-hot", group);
  line.add("drop", "COLUMN,...", "Leave these columns out", group);
  line.add("one-hot", "COLUMN,...", "Give these a feature for each of their values", group);
  line.add("separator", "X", "One character, tab or blanks (default: as found)", group);
  line.add("decimal", "NAME", "point or comma (default: as found)", group);
  line.add("header", "NAME", "yes or no (default: as found)", group);
  group = "LIBSVM";
  line.add("index-base", "N", "The first index, 0 or 1 (default: 0 if any file has it)", group);
  line.add("columns", "N", "The number of columns (default: up to the largest index in any file)", group);
}

std::optional<char> separator_of(const CommandLine& line) {
  if (!line.has("separator")) return std::nullopt;
  const std::string text = line.value_or("separator", "");
  const std::map<std::string, char> names = {{"tab", '\t'},  {"\\t", '\t'},  {"blanks", ' '},
                                             {"space", ' '}, {"comma", ','}, {"semicolon", ';'}};
  if (names.contains(text)) return names.at(text);
  if (text.size() == 1 && text != "\"") return text.front();
  throw input_error("--separator: can't use {}. Give one character, tab or blanks.", excerpt(text));
}

std::vector<std::string> column_list(const CommandLine& line, const std::string& name) {
  std::vector<std::string> columns;
  for (const std::string& value : line.values(name)) {
    for (const std::string_view column : split(value, ',')) columns.emplace_back(column);
  }
  return columns;
}

ImportOptions import_options(const CommandLine& line) {
  constexpr Domain kBase{"0 or 1", [](double base) { return base == 0 || base == 1; }};
  ImportOptions options{
      .format = line.choice<ImportFormat>("format", {"idx", "libsvm", "csv"}),
      .max_expansion = line.number<double>("max-expansion", kPositive).value_or(kMaxExpansion),
      .encoding = line.value_or("encoding", ""),
      .keep_case = line.has("keep-case"),
      .numeric_labels = line.has("numeric-labels"),
      .label = line.value_or("label", ""),
      .unlabelled = line.has("no-label"),
      .separator = separator_of(line),
      .header = line.choice<bool>("header", {"no", "yes"}),
      .missing = line.choice<MissingCells>("missing", {"error", "mean", "zero", "drop"})
                     .value_or(MissingCells::error),
      .text = line.choice<TextColumns>("text", {"error", "drop", "one-hot"}).value_or(TextColumns::error),
      .drop = column_list(line, "drop"),
      .one_hot = column_list(line, "one-hot"),
      .index_base = line.number<Index>("index-base", kBase),
      .columns = line.number<Index>("columns", kColumnCount)};
  if (const auto mark = line.choice<std::size_t>("decimal", {"point", "comma", ".", ","}))
    options.decimal = ".,"[*mark % 2];
  return options;
}

void refuse_idle_options(const CommandLine& line, ImportFormat format) {
  if (format != ImportFormat::csv) {
    line.refuse({"label", "no-label", "missing", "text", "drop", "one-hot", "separator", "decimal", "header"},
                "--format csv");
  }
  if (format != ImportFormat::libsvm) line.refuse({"index-base", "columns"}, "--format libsvm");
  if (format == ImportFormat::idx) line.refuse({"encoding", "keep-case", "numeric-labels"}, "a text file");
  if (line.has("no-label")) line.refuse({"label", "numeric-labels"}, "a column of labels");
}

}  // namespace

void run_import(Communicator& communicator, const Arguments& arguments, const Catalog& /*catalog*/) {
  CommandLine line(
      "import", "FILE... --output DATA.h5 [options]",
      "Turns CSV or LIBSVM files, or an IDX image file and its label file, into a data set, and says\n"
      "what it decided. They may be packed with gzip, bzip2, xz, zstd, lz4, zip or tar.",
      "cubimax import trial.csv --label outcome --missing mean --output trial.h5\n"
      "  cubimax import a9a --test a9a.t --output a9a.h5");
  line.expect_operands("the files to import", 1, arguments.size());
  add_output_options(line);
  line.add("test", "FILE...", "The files of the test set");
  line.add("format", "NAME", "idx, libsvm or csv (default: by their content)");
  line.add("max-expansion", "X",
           fmt::format("Refuse a file that unpacks to over X times its size (default {})", kMaxExpansion));
  add_text_options(line);
  if (!line.parse(communicator, arguments)) return;

  communicator.on_root([&] {
    const ImportOptions options = import_options(line);
    const std::string output = line.required("output");
    check_inputs(line.operands(), output);
    check_inputs(line.values("test"), output);
    write_data_set(line, [&](Hdf5File& file, const Progress& progress) {
      std::list<AtomicFile> copies;
      ImportJob job(
          options,
          {input_files(line.operands(), output, copies), input_files(line.values("test"), output, copies)},
          file, progress);
      const ImportFormat format = format_of(job);
      refuse_idle_options(line, format);
      import_as(format, job);
      return job.notes();
    });
  });
}

}  // namespace cubimax
