#include "run/trace_writer.h"

#include <fmt/compile.h>

#include <cmath>
#include <iterator>

namespace cubimax {

void append_trace_row(const IterationRecord& r, std::string& text) {
  // Clang and GCC mangle the library's own format_to differently, so this one is compiled here.
  fmt::format_to(std::back_inserter(text), FMT_COMPILE("{},{:.6f},{},{},{},{},{:d},{},{},{},{},{}"),
                 r.iteration, r.seconds, r.phi, r.gradient_norm, r.step_norm, r.eta, r.accepted,
                 r.gradient_batch, r.hessian_batch, std::ceil(r.ascent_steps), r.work.gradient_samples,
                 r.work.hvp_samples);
}

TraceWriter::TraceWriter(const std::filesystem::path& path, Index iteration, double& seconds)
    : file_(path, iteration, seconds) {
  if (!file_.has_header()) file_.write(kTraceHeader);
}

void TraceWriter::notify(const IterationRecord& record, const Vector& /*x*/) {
  line_.clear();
  append_trace_row(record, line_);
  file_.write(line_);
}

}  // namespace cubimax
