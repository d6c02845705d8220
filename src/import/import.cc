#include "import/import.h"

#include "base/error.h"
#include "base/text.h"
#include "import/idx_reader.h"
#include "import/libsvm_reader.h"

namespace cubimax {
namespace {

std::string head_of(const InputFile& file, const ImportOptions& options) {
  std::string head(8, '\0');
  head.resize(ByteReader(file, options.max_expansion).read(head));
  return head;
}

void refuse_other_formats(const InputFile& file, std::string_view head) {
  using Known = std::pair<std::string_view, const char*>;
  for (const auto& [start, advice] :
       {Known("\x89HDF", "an HDF5 file, which needs no import. Give it to --data"),
        Known("\x93NUMPY", "a NumPy file. Save its array with h5py, as /train/features"),
        Known("PAR1\x15", "a Parquet file. Save it as CSV"),
        Known("\xD0\xCF\x11\xE0", "a spreadsheet's own file. Save the sheet as CSV"),
        Known("7z\xBC\xAF", "a 7z archive. Unpack it first"),
        Known("\x1F\x8B", "packed twice. Unpack it first")}) {
    if (head.starts_with(start)) throw input_error("{}: is {}.", file.name, advice);
  }
}

bool is_libsvm(const InputFile& file, const ImportOptions& options) {
  constexpr int kLines = 100;
  LineReader lines(file, options);
  int votes = 0;
  for (int seen = 0; seen < kLines && std::abs(votes) < 10;) {
    const std::optional<std::string_view> line = lines.next();
    if (!line) break;
    const std::string_view text = trim(line->substr(0, line->find('#')));
    if (text.empty()) continue;
    ++seen;
    if (text.find_first_of(" \t,;|") != std::string_view::npos) votes += looks_like_libsvm(text) ? 2 : -1;
  }
  const std::string name = lower_case(file.name);
  return votes > 0 || name.ends_with(".svm") || name.ends_with(".libsvm");
}

}  // namespace

ImportFormat format_of(const ImportJob& job) {
  bool any_idx = false;
  for (std::size_t split = 0; split < job.splits(); ++split) {
    for (const InputFile& file : job.files(split)) {
      const std::string head = head_of(file, job.options());
      refuse_other_formats(file, head);
      any_idx = any_idx || IdxReader::recognises(head);
    }
  }
  if (const std::optional<ImportFormat> format = job.options().format) return *format;
  if (any_idx) return ImportFormat::idx;
  return is_libsvm(job.files(0).front(), job.options()) ? ImportFormat::libsvm : ImportFormat::csv;
}

void import_as(ImportFormat format, ImportJob& job) {
  if (format == ImportFormat::idx) import_idx(job);
  if (format == ImportFormat::libsvm) import_libsvm(job);
  if (format == ImportFormat::csv) import_csv(job);
}

}  // namespace cubimax
