#include "run/trace_writer.h"

#include <cerrno>
#include <cmath>
#include <cstring>

#include "base/stopwatch.h"
#include "io/files.h"

namespace cubimax {

TraceWriter::TraceWriter(std::filesystem::path path) : path_(std::move(path)), stream_(path_) {
  write(
      "iteration,seconds,phi,gradient_norm,step_norm,eta,accepted,gradient_batch,hessian_batch,ascent_steps,"
      "gradient_samples,hvp_samples");
}

void TraceWriter::notify(const IterationRecord& r, const Vector& /*x*/) {
  write(fmt::format("{},{:.6f},{},{},{},{},{:d},{},{},{},{},{}", r.iteration, r.seconds, r.phi,
                    r.gradient_norm, r.step_norm, r.eta, r.accepted, r.gradient_batch, r.hessian_batch,
                    std::ceil(r.ascent_steps), r.work.gradient_samples, r.work.hvp_samples));
}

void TraceWriter::write(const std::string& line) {
  const ScopedTimer timer(seconds_);
  if (!(stream_ << line << '\n' << std::flush)) throw write_error(path_.string(), std::strerror(errno));
}

}  // namespace cubimax
