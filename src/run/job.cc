#include "run/job.h"

#include "io/data_paths.h"
#include "run/instruction_set.h"
#include "run/memory_share.h"
#include "run/threads.h"

namespace cubimax {

OpenData::OpenData(Communicator& communicator, const Job& job) : data(job.data) {
  communicator.agree([&] {
    options = parse_settings(job.catalog, job.settings);
    require_setting(job.catalog, job.settings, "problem");
    if (job.data == nullptr) require_setting(job.catalog, job.settings, "data");
    check_driver(communicator, options.reading.access.driver);
    kernels = simd_kernels();
  });
  if (options.reproducible) require_same_rounding(communicator, kernels->name());
  if (data == nullptr) {
    file = std::make_unique<DataFile>(communicator, options.data, options.reading, job.held);
    data = file.get();
  }
  data->choose_scale(options.reading.scale, nullptr);
  data->fix_blocks(options.fixed_blocks());
  communicator.agree([&] {
    options = resolve_settings(job.catalog, job.settings, data->split("train").sample_shape);
    if (!file) options.data.clear();
    options.data = absolute_data(options.data);
    if (!options.output.empty()) options.output = std::filesystem::absolute(options.output).string();
    if (options.problem->needs_channels_first(options)) data->move_channels_first();
    train = select_rows(options, *data, "train", {});
  });
  train.classes = classes_for(options, *data, communicator);
  memory = options.reading.memory ? *options.reading.memory : default_memory(communicator);
  memory /= communicator.threads();
}

void in_threads(Communicator& ranks, const Job& job,
                const std::function<void(Communicator&, const Job&)>& body) {
  RunOptions given;
  ranks.agree([&] { given = parse_settings(job.catalog, job.settings); });
  const int threads = threads_for(ranks, given.threads, job.catalog, given.reading.access.driver);
  ranks.with_threads(threads, [&](Communicator& team) {
    Job own = job;
    const std::unique_ptr<DataSet> table =
        threads > 1 && job.data != nullptr ? job.data->for_thread(team) : nullptr;
    if (table) own.data = table.get();
    body(team, own);
  });
}

std::vector<Fault> check_job(Communicator& alone, const Job& job) {
  constexpr Index kMostMemory = Index{256} << 20U;
  const OpenData open(alone, job);
  const Index memory = open.options.reading.memory.value_or(std::min(open.memory, kMostMemory));
  return open.make_task(alone, open.train, memory)->find_faults(open.options.x0);
}

}  // namespace cubimax
