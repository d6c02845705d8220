#include "io/line_writer.h"

#include <cerrno>
#include <cstring>

#include "base/stopwatch.h"
#include "base/text.h"
#include "io/files.h"

namespace cubimax {

LineWriter::LineWriter(std::filesystem::path path, Index iteration, double& seconds)
    : path_(std::move(path)), seconds_(seconds) {
  std::uintmax_t kept = 0;
  std::ifstream earlier(path_, std::ios::binary);
  for (std::string line; std::getline(earlier, line) && !earlier.eof(); kept += line.size() + 1) {
    if (!has_header() && line.starts_with("iteration,")) {
      header_ = line;
      continue;
    }
    const Index number = to_number<Index>(line.substr(0, line.find(','))).value_or(iteration + 1);
    if (!has_header() || number > iteration) break;
    kept_iteration_ = number;
  }
  stream_.open(path_, std::ios::app);
  std::error_code error;
  if (std::filesystem::is_regular_file(path_, error)) std::filesystem::resize_file(path_, kept, error);
  if (error) throw write_error(path_.string(), error.message());
}

void LineWriter::write(const std::string& line) {
  const ScopedTimer timer(seconds_);
  if (!(stream_ << line << '\n' << std::flush)) throw write_error(path_.string(), std::strerror(errno));
}

void LineWriter::sync() const {
  if (!sync_file(path_)) throw write_error(path_.string(), std::strerror(errno));
}

}  // namespace cubimax
