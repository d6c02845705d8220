#include "cubimax/solve.h"

#include <nlohmann/json.hpp>

#include "base/numbers.h"
#include "command/console.h"
#include "io/files.h"
#include "io/hdf5_visit.h"
#include "io/memory_data.h"
#include "kernels/denormals.h"
#include "run/solve.h"
#include "run/user_options.h"

namespace cubimax {
namespace {

std::vector<Setting> settings_from(const Options& options) {
  std::vector<Setting> settings;
  for (const auto& [name, value] :
       std::map<std::string, std::string>{{"method", options.method},
                                          {"tolerance", format_number(options.tolerance)},
                                          {"max-iterations", format_number(options.max_iterations)},
                                          {"max-seconds", format_number(options.max_seconds)},
                                          {"max-epochs", format_number(options.max_epochs)},
                                          {"x0", format_number(options.x0)},
                                          {"y0", format_number(options.y0)},
                                          {"output", options.output},
                                          {"resume", options.resume ? "true" : ""}}) {
    if (!value.empty()) settings.push_back({name, value});
  }
  for (const auto& [name, value] : options.other) settings.push_back({name, value});
  return settings;
}

/// One call of the API. Its messages can't meet the caller's own, as it has a copy of the communicator.
class Call {
 public:
  Call(Problem* problem, const Data& data, const Options& options, MPI_Comm ranks)
      : copy_(ranks), communicator_(Communicator::of(&copy_.handle)) {
    job_ = {.user = problem, .overwrite = options.overwrite, .needs_output = false};
    communicator_.agree([&] {
      if (problem != nullptr) job_.settings = parameter_settings(*problem);
      std::ranges::move(settings_from(options), std::back_inserter(job_.settings));
    });
    if (const auto* path = std::get_if<std::string>(&data)) {
      job_.settings.push_back({"data", *path});
    } else {
      const auto& table = std::get<Table>(data);
      job_.data = &memory_.emplace(communicator_, table.features, table.shape, table.labels);
    }
  }

  Communicator& communicator() { return communicator_; }
  const Job& job() const { return job_; }

 private:
  struct Copy {
    explicit Copy(MPI_Comm ranks) {
      int ended = 0;
      MPI_Finalized(&ended);
      if (ended != 0)
        throw input_error("MPI has been finalised, and can't start again. Call cubimax before MPI_Finalize.");
      if (ranks == MPI_COMM_NULL)
        throw input_error(
            "the communicator is MPI_COMM_NULL. Call cubimax only on the ranks that are in it.");
      static const MpiSession session;
      MPI_Comm_dup(ranks, &handle);
    }
    Copy(const Copy&) = delete;
    Copy& operator=(const Copy&) = delete;
    ~Copy() { MPI_Comm_free(&handle); }

    MPI_Comm handle = MPI_COMM_NULL;
  };

  Hdf5Visit hdf5_;  ///< Before MPI starts, as `start_hdf5` explains
  Copy copy_;
  Communicator communicator_;
  std::optional<MemoryData> memory_;
  Job job_;
};

class Watchers final : public RunObserver {
 public:
  explicit Watchers(const Options& options) : options_(options) {}

  void begin(const RunOptions& options, const RunSetup& setup) override {
    if (options_.verbose) console_.begin(options, setup);
  }
  void evaluating() override {
    if (options_.verbose) console_.evaluating();
  }
  void notify(const IterationRecord& record, const Vector& x) override {
    if (options_.verbose) console_.notify(record, x);
    const Iteration iteration{record.iteration, record.seconds, record.phi, record.gradient_norm, span_of(x)};
    for (const Observer& observer : options_.observers) {
      call_user("an observer", [&] { stop_ = !observer(iteration) || stop_; });
    }
  }
  bool wants_to_stop() const override { return stop_; }

 private:
  const Options& options_;
  Console console_{ProgressStyle::lines};
  bool stop_ = false;
};

double number_of(const nlohmann::json& value) {
  return value.is_number() ? value.get<double>() : std::nan("");
}

Summary solve_any(Problem* problem, const Data& data, const Options& options, MPI_Comm ranks) {
  Call call(problem, data, options, ranks);
  Communicator& communicator = call.communicator();
  Watchers watchers(options);
  const RunSummary run = solve(communicator, call.job(), watchers);
  Summary summary;
  communicator.on_root([&] {
    summary = {.x = {run.outcome.x.begin(), run.outcome.x.end()},
               .y = {run.y.begin(), run.y.end()},
               .json = to_json(run)};
    if (!run.already_finished) return;
    const RunFolder folder(run.options.output);
    const StoredResult stored = folder.read_result();
    summary = {.x = stored.x, .y = stored.y, .json = read_text(folder.summary())};
  });
  communicator.broadcast_resized(summary.x);
  communicator.broadcast_resized(summary.y);
  communicator.broadcast_resized(summary.json);
  communicator.agree([&] {
    const auto json = nlohmann::json::parse(summary.json);
    summary.status = json.at("status");
    summary.iterations = json.at("iterations");
    summary.phi = number_of(json.at("phi"));
    summary.gradient_norm = number_of(json.at("gradient_norm"));
    summary.seconds = number_of(json.at("seconds").at("solve"));
    for (const auto& figure : json.at("test").items()) summary.test[figure.key()] = number_of(figure.value());
  });
  return summary;
}

Certificate certify_any(Problem* problem, const Data& data, std::span<const double> x, const Options& options,
                        MPI_Comm ranks) {
  Call call(problem, data, options, ranks);
  const FlushDenormals flush;
  Conditions found = certify_point(call.communicator(), call.job(), to_vector({x.begin(), x.end()}));
  call.communicator().broadcast(std::span(&found, 1));
  return {verdict_name(found.verdict()), found.gradient_norm,        found.min_eigenvalue,
          found.eigen_residual,          found.max_inner_eigenvalue, found.explanation(true)};
}

}  // namespace

void Options::validate() const { parse_settings(settings_from(*this)); }

Summary solve(Problem& problem, const Data& data, const Options& options, MPI_Comm ranks) {
  return solve_any(&problem, data, options, ranks);
}

Summary solve(const Data& data, const Options& options, MPI_Comm ranks) {
  return solve_any(nullptr, data, options, ranks);
}

Certificate certify(Problem& problem, const Data& data, std::span<const double> x, const Options& options,
                    MPI_Comm ranks) {
  return certify_any(&problem, data, x, options, ranks);
}

Certificate certify(const Data& data, std::span<const double> x, const Options& options, MPI_Comm ranks) {
  return certify_any(nullptr, data, x, options, ranks);
}

std::vector<Fault> check_derivatives(Problem& problem, const Data& data, const Options& options) {
  Call call(&problem, data, options, MPI_COMM_SELF);
  return check_job(call.communicator(), call.job());
}

}  // namespace cubimax
