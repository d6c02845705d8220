#include "envelope/per_sample_envelope.h"
#include "problems/adversarial.h"
#include "run/task.h"

namespace cubimax {
namespace {

class AdversarialTask final : public Task {
 public:
  /// `spare_bytes` of the memory for data are left beside the shard.
  AdversarialTask(const TaskInput& input, Network network, Shard shard, Index spare_bytes)
      : Task(input.communicator, input.options, std::move(shard)),
        l2_(input.options.l2),
        network_(std::move(network)),
        problem_(network_, shard_, input.options.penalty),
        envelope_(communicator_, sampler_, l2_, problem_, PerSampleEnvelope::kCacheBytes,
                  std::max(spare_bytes, PerSampleEnvelope::kCacheBytes / 2)) {}

  DistributedEnvelope& envelope() override { return envelope_; }
  Vector start() const override { return to_vector(network_.initial_parameters(sampler_.seed())); }
  Geometry geometry() const override { return {network_.layouts()}; }
  std::vector<NamedTensor> tensors() const override { return tensors_of(network_); }

  Scores score(const Vector& x, Index samples) override {
    const Draw draw = reported(samples);
    OrderedSums ordered(sampler_.partition(), sampler_.rank());
    ordered.reset(3);
    ordered.reduce(communicator_, [&] {
      sampler_.for_each_piece(draw, [&](std::span<const Index> rows) {
        const auto results = problem_.attack(x, rows);
        for (std::size_t i = 0; i < rows.size(); ++i) {
          ordered.select(rows[i]);
          double* sums = ordered.current();
          sums[0] += results[i].value;
          sums[1] += results[i].clean_class == shard_.label(rows[i]) ? 1 : 0;
          sums[2] += results[i].attacked_class == shard_.label(rows[i]) ? 1 : 0;
        }
      });
    });
    const auto sums = ordered.total();
    const auto count = static_cast<double>(draw.size);
    return {{"phi", sums[0] / count + l2_ / 2 * x.squaredNorm()},
            {"accuracy", sums[1] / count},
            {"robust_accuracy", sums[2] / count}};
  }

  Examples examples(const Vector& x) override {
    constexpr Index kExamples = 8;
    constexpr Index kLargestImage = 3 * 256 * 256;
    if (shard_.sample_shape.size() < 2 || shard_.sample_size() > kLargestImage) return {};
    Examples own;
    communicator_.agree([&] {
      sampler_.for_each_piece(reported(kExamples), [&](std::span<const Index> rows) {
        for (const Index row : rows) add_example(x, row, own);
      });
    });
    const Examples all{communicator_.gather(own.clean), communicator_.gather(own.attacked),
                       communicator_.gather(own.classes)};
    return to_vector(all.attacked).allFinite() ? all : Examples();
  }

 private:
  void add_example(const Vector& x, Index row, Examples& examples) {
    const AdversarialProblem::Attacked result = problem_.attack(x, {&row, 1}, &examples.attacked).front();
    examples.clean.resize(examples.attacked.size());
    shard_.copy_row(row, &*(examples.clean.end() - shard_.sample_size()));
    for (const Index k : {Index{shard_.label(row)}, result.clean_class, result.attacked_class}) {
      examples.classes.push_back(static_cast<double>(k));
    }
  }

  double l2_;
  Network network_;
  AdversarialProblem problem_;
  PerSampleEnvelope envelope_;
};

}  // namespace

std::unique_ptr<Task> make_adversarial_task(const TaskInput& input) {
  const Index classes = std::ssize(input.selection.classes);
  std::optional<Network> network;
  input.communicator.agree([&] {
    if (classes < 2) {
      throw input_error("{}: the training labels have {} class. A classifier needs at least two.",
                        input.data.name(), classes);
    }
    network.emplace(input.network(classes, false));
  });
  const Index spare_bytes = input.memory - input.data.shard_bytes(input.selection);
  Shard shard = input.read();
  std::unique_ptr<Task> task;
  input.communicator.agree([&] {
    task = std::make_unique<AdversarialTask>(input, std::move(*network), std::move(shard), spare_bytes);
  });
  return task;
}

}  // namespace cubimax
