#include <cmath>

#include "base/text.h"
#include "envelope/shared_envelope.h"
#include "parallel/exact_auc.h"
#include "problems/auc.h"
#include "run/column_statistics.h"
#include "run/task.h"

namespace cubimax {
namespace {

/// The share of the features that are stored, counting at least one in a row.
double density_of(const SplitInfo& split) {
  if (!split.nonzeros) return 1;
  const double per_row = static_cast<double>(*split.nonzeros) / static_cast<double>(split.rows);
  return std::min(1.0, std::max(1.0, per_row) / static_cast<double>(split.sample_shape[0]));
}

class AucTask final : public Task {
 public:
  AucTask(const TaskInput& input, std::optional<Network> network, Shard shard, std::vector<Index> class_sizes)
      : Task(input.communicator, input.options, std::move(shard)),
        l2_(input.options.l2),
        most_scores_(std::clamp<Index>(input.memory / 256, Index{1} << 16U, Index{1} << 26U)),
        class_sizes_(std::move(class_sizes)),
        network_(std::move(network)),
        scorer_(network_ ? network_scorer(*network_, shard_, density_of(input.split()))
                         : linear_scorer(shard_, density_of(input.split()))),
        problem_(*scorer_, shard_,
                 static_cast<double>(class_sizes_[1]) / static_cast<double>(shard_.total_rows)),
        envelope_(communicator_, sampler_, l2_, problem_, shared_start(input.options, 1)) {}

  DistributedEnvelope& envelope() override { return envelope_; }

  void prepare_to_solve() override {
    // An image's pixels share one unit, and a convolution its weights.
    if (network_ && shard_.sample_shape.size() > 1) return;
    const ColumnStatistics statistics(communicator_, sampler_, shard_, class_sizes_);
    scaling_ =
        network_ ? statistics.for_layer(network_->layer(0).layout(), l2_) : statistics.for_linear_scorer(l2_);
  }

  double rare_share() const override {
    return static_cast<double>(std::ranges::min(class_sizes_)) / static_cast<double>(shard_.total_rows);
  }

  Vector start() const override {
    Vector x = Vector::Zero(problem_.x_size());
    if (!network_) return x;
    x.head(scorer_->size()) = to_vector(network_->initial_parameters(sampler_.seed()));
    scaling_.apply(x);
    return x;
  }

  Geometry geometry() const override {
    if (!network_) return {{}, &scaling_};
    std::vector<LayerLayout> layers = network_->layouts();
    layers.push_back({.offset = scorer_->size(), .units = 2});  // a and b, as the biases of a layer
    return {layers, &scaling_};
  }

  std::vector<NamedTensor> tensors() const override {
    return network_ ? tensors_of(*network_)
                    : std::vector<NamedTensor>{{"fc1.weight", {1, scorer_->size()}, 0}};
  }

  Scores score(const Vector& x, Index samples) override {
    const Draw draw = reported(samples);
    if (class_sizes_[0] == 0 || class_sizes_[1] == 0) return {{"phi", std::nan("")}, {"auc", std::nan("")}};
    const double phi = SharedEnvelope(communicator_, sampler_, l2_, problem_, Vector::Zero(1))
                           .gradient(x, draw, kFullEffort)
                           .phi;
    problem_.prepare_point(x);
    const ScorePass pass = [&](const auto& use) {
      sampler_.for_each_piece(draw, [&](Rows rows) {
        std::vector<double> scores(rows.size());
        problem_.scores(x, rows, scores);
        for (std::size_t i = 0; i < rows.size(); ++i) use(scores[i], shard_.label(rows[i]) == 1);
      });
    };
    return {{"phi", phi}, {"auc", exact_auc(communicator_, draw.size, most_scores_, pass)}};
  }

 private:
  double l2_;
  Index most_scores_;
  std::vector<Index> class_sizes_;
  std::optional<Network> network_;
  std::unique_ptr<Scorer> scorer_;
  AucProblem problem_;
  SharedEnvelope envelope_;
  ColumnScaling scaling_;
};

void require_two_classes(const TaskInput& input) {
  const Classes& classes = input.selection.classes;
  if (classes.size() == 2) return;
  throw input_error(
      "{}, {}: has {} class{} ({}). AUC needs both classes, and no more: a positive and a negative.",
      input.data.name(), input.split().paths.labels, classes.size(), classes.size() == 1 ? "" : "es",
      join_some(classes, 10));
}

}  // namespace

std::unique_ptr<Task> make_auc_task(const TaskInput& input) {
  std::optional<Network> network;
  input.communicator.agree([&] {
    require_two_classes(input);
    if (input.options.model != Model::linear)
      network.emplace(input.network(1, input.split().nonzeros.has_value()));
  });
  const std::vector<Index> sizes = input.data.class_sizes(input.selection);
  input.communicator.agree([&] {
    if (input.selection.split != "train" || (sizes[0] > 0 && sizes[1] > 0)) return;
    throw input_error(
        "{}, {}: all {} training rows in use have the class {}. AUC needs both classes: add rows of {}.",
        input.data.name(), input.split().paths.labels, input.selection.rows,
        input.selection.classes[sizes[0] > 0 ? 0 : 1], input.selection.classes[sizes[0] > 0 ? 1 : 0]);
  });
  Shard shard = input.read();
  std::unique_ptr<Task> task;
  input.communicator.agree(
      [&] { task = std::make_unique<AucTask>(input, std::move(network), std::move(shard), sizes); });
  return task;
}

}  // namespace cubimax
