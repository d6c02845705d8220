#include "run/job.h"

#include "envelope/coordinator.h"
#include "methods/convergence.h"
#include "run/memory_share.h"
#include "run/user_task.h"

namespace cubimax {

OpenData::OpenData(Communicator& communicator, const Job& job) : data(job.data) {
  communicator.agree([&] {
    if (job.user == nullptr) require_setting(job.settings, "problem");
    if (job.data == nullptr) require_setting(job.settings, "data");
    options = parse_settings(job.settings, job.user);
  });
  if (data == nullptr) {
    file = std::make_unique<DataFile>(communicator, options.data, options.reading);
    data = file.get();
  }
  data->fix_blocks(options.fixed_blocks());
  communicator.agree([&] {
    options = resolve_settings(job.settings, {data->split("train").sample_shape}, job.user);
    if (!file) options.data.clear();
    for (std::string* path : {&options.data, &options.output}) {
      if (!path->empty()) *path = std::filesystem::absolute(*path).string();
    }
    if (options.model == Model::cnn) data->move_channels_first();
    train = select_rows(options, *data, "train", {});
  });
  train.classes = classes_for(options, *data);
  memory = options.reading.memory ? *options.reading.memory : default_memory(communicator);
}

Conditions certify_point(Communicator& communicator, const Job& job, const Vector& x) {
  const OpenData open(communicator, job);
  std::unique_ptr<Kernels> kernels;
  communicator.agree([&] { kernels = simd_kernels(); });
  const auto task = make_task({communicator, *kernels, open.options, *open.data, open.train, open.memory});
  Conditions conditions;
  coordinate(communicator, task->envelope(), [&](Envelope& envelope) {
    if (x.size() != envelope.size())
      throw input_error("x has {} entries, and this problem's has {}. Give that many.", x.size(),
                        envelope.size());
    conditions = certify(envelope, x, envelope.total_rows(), open.options.solver.tolerance, kCurvatureSteps,
                         open.options.solver.seed);
  });
  return conditions;
}

std::vector<Fault> check_job(Communicator& alone, const Job& job) {
  constexpr Index kMostMemory = Index{256} << 20U;
  const OpenData open(alone, job);
  const auto kernels = simd_kernels();
  const Index memory = open.options.reading.memory.value_or(std::min(open.memory, kMostMemory));
  return make_user_task({alone, *kernels, open.options, *open.data, open.train, memory})
      ->check(open.options.x0);
}

}  // namespace cubimax
