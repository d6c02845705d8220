#pragma once

#include <functional>

#include "command_line.h"
#include "describe.h"
#include "io/data_writer.h"

// What the commands that write a data set share.

namespace cubimax {

inline void add_output_options(CommandLine& line) {
  line.add("output", "DATA.h5", "The data set to write (required)");
  line.add("overwrite", "", "Replace the output even if it is not a data set from cubimax");
}

/// Lets `fill` write the output, and then describes it. It runs on one rank.
inline void write_data_set(const CommandLine& line, const std::function<void(Hdf5File&)>& fill) {
  const std::string output = line.required("output");
  DataWriter writer(output, line.has("overwrite"));
  fill(writer.file());
  writer.commit();
  describe_data(output);
}

}  // namespace cubimax
