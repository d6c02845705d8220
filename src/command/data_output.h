#pragma once

#include <functional>

#include "command/describe.h"
#include "command/terminal.h"
#include "import/job.h"
#include "io/data_writer.h"

// What the commands that write a data set share.

namespace cubimax {

static_assert(kMaxSampleSize == 67108864);
constexpr Domain kColumnCount{"a whole number from 1 to 67108864",
                              [](double count) { return count >= 1 && count <= kMaxSampleSize; }};

inline void add_output_options(CommandLine& line) {
  line.add("output", "DATA.h5", "The data set to write (required)");
  line.add("overwrite", "", "Replace the output even if it is not a data set from cubimax");
  add_progress_option(line);
}

/// Lets `fill` write the output and return notes on it, and then describes it. It runs on one rank.
inline void write_data_set(const CommandLine& line,
                           const std::function<std::vector<std::string>(Hdf5File&, const Progress&)>& fill) {
  const std::string output = line.required("output");
  std::optional<ProgressMeter> meter(std::in_place, progress_style(line));
  DataWriter writer(output, line.has("overwrite"));
  const std::vector<std::string> notes =
      fill(writer.file(), [&](std::string_view stage, double share) { meter->show(stage, share); });
  writer.commit();
  meter.reset();
  for (const std::string& note : notes) fmt::print("{}\n", note);
  describe_data(output);
}

}  // namespace cubimax
