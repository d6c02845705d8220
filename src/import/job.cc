#include "import/job.h"

#include <algorithm>
#include <utility>

namespace cubimax {

ImportJob::ImportJob(ImportOptions options, std::array<std::vector<InputFile>, 2> files, Hdf5File& output,
                     Progress progress)
    : options_(std::move(options)),
      files_(std::move(files)),
      output_(output),
      progress_(std::move(progress)) {
  for (const std::vector<InputFile>& split : files_) {
    for (const InputFile& file : split)
      total_bytes_ += static_cast<double>(std::filesystem::file_size(file.path));
  }
}

void ImportJob::note(const std::string& sentence) {
  if (std::ranges::count(notes_, sentence) == 0) notes_.push_back(sentence);
}

void ImportJob::reached(const ByteReader& reader) {
  if (!progress_ || std::exchange(shown_position_, reader.position()) == reader.position()) return;
  const double passes_done = (done_bytes_ + static_cast<double>(reader.position())) / total_bytes_;
  progress_(passes_done < passes_ - 1 ? "checking" : "writing", passes_done / passes_);
}

void ImportJob::finished(const ByteReader& reader) {
  reached(reader);
  done_bytes_ += static_cast<double>(reader.position());
  shown_position_ = -1;
}

}  // namespace cubimax
