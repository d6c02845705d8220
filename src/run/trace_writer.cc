#include "run/trace_writer.h"

#include <fmt/compile.h>

#include <cmath>
#include <iterator>

namespace cubimax {

TraceWriter::TraceWriter(const std::filesystem::path& path, Index iteration, double& seconds)
    : file_(path, iteration, seconds) {
  if (file_.has_header()) return;
  file_.write(
      "iteration,seconds,phi,gradient_norm,step_norm,eta,accepted,gradient_batch,hessian_batch,ascent_steps,"
      "gradient_samples,hvp_samples");
}

void TraceWriter::notify(const IterationRecord& r, const Vector& /*x*/) {
  line_.clear();
  // Clang and GCC mangle the library's own format_to differently, so this one is compiled here.
  fmt::format_to(std::back_inserter(line_), FMT_COMPILE("{},{:.6f},{},{},{},{},{:d},{},{},{},{},{}"),
                 r.iteration, r.seconds, r.phi, r.gradient_norm, r.step_norm, r.eta, r.accepted,
                 r.gradient_batch, r.hessian_batch, std::ceil(r.ascent_steps), r.work.gradient_samples,
                 r.work.hvp_samples);
  file_.write(line_);
}

}  // namespace cubimax
