#include "run/summary.h"

#include <unistd.h>

#include <nlohmann/json.hpp>

#include "cubimax/version.h"

namespace cubimax {
namespace {

using Json = nlohmann::ordered_json;

std::string host_name() {
  char name[256] = {};
  gethostname(name, sizeof name - 1);
  return name;
}

std::string text_of(const Json& json) {
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

Json json_of(const Seconds& seconds) {
  return {{"solve", seconds.solve},
          {"compute", seconds.compute},
          {"communication", seconds.communication},
          {"serial", seconds.serial()},
          {"stalled", seconds.stalled},
          {"io", seconds.io},
          {"evaluation", seconds.evaluation}};
}

}  // namespace

Timing Timing::since(const Timing& start) const {
  Timing stretch{iterations - start.iterations, oracle_calls - start.oracle_calls};
  for (const auto part : {&Seconds::solve, &Seconds::compute, &Seconds::communication, &Seconds::io,
                          &Seconds::evaluation, &Seconds::stalled, &Seconds::waiting}) {
    stretch.seconds.*part = seconds.*part - start.seconds.*part;
  }
  return stretch;
}

const char* status_name(Status status) {
  switch (status) {
    case Status::converged:
      return "converged";
    case Status::stopped:
      return "stopped";
    case Status::budget:
      return "budget";
    case Status::interrupted:
      return "interrupted";
    case Status::failed:
      break;
  }
  return "failed";
}

std::string to_json(const RunSummary& summary) {
  const Outcome& outcome = summary.outcome;
  Json json = {{"format_version", kFormatVersion},
               {"status", status_name(outcome.status)},
               {"problem", option_text(summary.options, "problem")},
               {"method", option_text(summary.options, "method")},
               {"ranks", summary.ranks},
               {"oversubscribed", summary.oversubscribed},
               {"simulated", Communicator::is_simulated()},
               {"streamed", summary.streamed},
               {"iterations", outcome.iterations},
               {"epochs", outcome.epochs},
               {"phi", summary.final.phi},
               {"gradient_norm", summary.final.norm},
               {"phi_samples", summary.final.samples},
               {"gradient_samples", outcome.work.gradient_samples},
               {"hvp_samples", outcome.work.hvp_samples},
               {"examined_samples", outcome.work.examined_samples},
               {"nonconcave_samples", outcome.work.nonconcave_samples},
               {"seconds", json_of(summary.seconds)},
               {"test", summary.test},
               {"version", version()},
               {"host", host_name()},
               {"instruction_set", summary.instruction_set}};
  if (const std::optional<Timing>& timing = summary.timing) {
    json["timing"] = json_of(timing->seconds);
    json["timing"].update({{"waiting", timing->seconds.waiting},
                           {"iterations", timing->iterations},
                           {"oracle_calls", timing->oracle_calls}});
  }
  if (outcome.status == Status::failed) json["failure"] = outcome.failure;
  return text_of(json);
}

std::string to_json(const Scores& scores) { return text_of(scores); }

std::string to_json(const Conditions& certificate, bool smooth, std::optional<double> lipschitz_phi) {
  Json json = {{"verdict", verdict_name(certificate.verdict())},
               {"gradient_norm", certificate.gradient_norm},
               {"min_eigenvalue", certificate.min_eigenvalue},
               {"eigen_residual", certificate.eigen_residual},
               {"max_inner_eigenvalue", certificate.max_inner_eigenvalue},
               {"samples", certificate.samples},
               {"tolerance", certificate.tolerance}};
  if (lipschitz_phi) json["mu"] = certificate.stationarity(*lipschitz_phi);
  json["explanation"] = certificate.explanation(smooth);
  return text_of(json);
}

}  // namespace cubimax
