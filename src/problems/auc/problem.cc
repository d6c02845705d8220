#include <cmath>

#include "base/text.h"
#include "config/bindings.h"
#include "parallel/exact_auc.h"
#include "problems/auc/oracle.h"
#include "problems/column_statistics.h"
#include "problems/modelled.h"

namespace cubimax {
namespace {

class AucTask final : public Task {
 public:
  AucTask(const TaskInput& input, Shard shard, std::shared_ptr<const Network> network,
          std::vector<Index> class_sizes)
      : Task(input, std::move(shard)),
        classes_(input.selection.classes),
        most_scores_(std::clamp<Index>(input.memory / 256, Index{1} << 16U, Index{1} << 26U)),
        class_sizes_(std::move(class_sizes)),
        network_(std::move(network)),
        oracle_(network_.get(), shard_,
                static_cast<double>(class_sizes_[1]) / static_cast<double>(shard_.total_rows),
                density_of(input.split())) {}

  const Oracle& oracle() const override { return oracle_; }
  std::string note() const override {
    return fmt::format("The positive class is {}, and the negative {}.", classes_[1], classes_[0]);
  }

  void prepare_to_solve() override {
    // An image's pixels share one unit, and a convolution its weights.
    if (network_ && (shard_.sample_shape.size() > 1 || network_->input_layer() == nullptr)) return;
    const ColumnStatistics statistics(communicator_, sampler_, shard_, class_sizes_);
    scaling_ =
        network_ ? statistics.for_layer(*network_->input_layer(), l2_) : statistics.for_linear_scorer(l2_);
  }

  Geometry geometry() const override {
    if (!network_) return {{}, &scaling_};
    std::vector<LayerLayout> layers = network_->layouts();
    layers.push_back({.offset = weights(), .units = 2});  // a and b, as the biases of a layer
    return {layers, &scaling_};
  }

  const Graph* graph() const override { return network_ ? &network_->graph() : nullptr; }
  std::vector<NamedTensor> tensors() const override {
    if (network_) return tensors_of(network_->layouts());
    return {{"fc1.weight", {1, weights()}, 0}};
  }

  Scores score(const Vector& x, Index samples) override {
    if (class_sizes_[0] == 0 || class_sizes_[1] == 0) return {{"phi", std::nan("")}, {"auc", std::nan("")}};
    Scores scores = Task::score(x, samples);
    const Draw draw = reported(samples);
    const std::unique_ptr<Scorer> scorer = oracle_.make_scorer();
    Point point;
    oracle_.prepare(span_of(x), point);
    scores["auc"] = exact_auc(communicator_, draw.size, most_scores_, [&](const auto& use) {
      sampler_.for_each_piece(draw, [&](Rows rows) {
        for_each_step({0, std::ssize(rows)}, oracle_.properties().block_size, [&](Range part) {
          const Scorer::Values values = scorer->score(point, rows.subspan(part.begin, part.size()));
          for (Index i = 0; i < part.size(); ++i) use(values[i], shard_.label(rows[part.begin + i]) == 1);
        });
      });
    });
    return scores;
  }

 private:
  Index weights() const { return oracle_.properties().x_size - 2; }

  Vector own_start() const override {
    Vector x = Vector::Zero(weights() + 2);
    if (!network_) return x;
    x.head(weights()) = to_vector(network_->initial_parameters(sampler_.seed()));
    if (!network_->graph().has_given_start()) scaling_.apply(x);
    return x;
  }

  Classes classes_;
  Index most_scores_;
  std::vector<Index> class_sizes_;
  std::shared_ptr<const Network> network_;
  AucOracle oracle_;
  ColumnScaling scaling_;
};

class Ranker final : public Predictor {
 public:
  Ranker(const TaskInput& input, const Shard& shard, const Vector& x)
      : network_(scoring_network(input, 1)), oracle_(network_.get(), shard, 0.5, 1) {
    require_variables(input, x, oracle_.properties().x_size);
    oracle_.prepare(span_of(x), point_);
    border_ = x.tail(2).mean();
  }

  Index width() const override { return oracle_.properties().block_size; }
  bool is_single_precision() const override { return oracle_.properties().is_single_precision(); }
  Matrix scores(Rows rows) override {
    return Matrix::Map(scorer_->score(point_, rows).data(), 1, std::ssize(rows));
  }
  Index class_of(const Vector& scores) const override { return scores[0] > border_ ? 1 : 0; }

 private:
  std::shared_ptr<const Network> network_;
  AucOracle oracle_;
  std::unique_ptr<Scorer> scorer_ = oracle_.make_scorer();
  Point point_;
  double border_ = 0;  ///< AUC only ranks. This is midway between the classes' mean scores, a and b.
};

void require_two_classes(const TaskInput& input) {
  const Classes& classes = input.selection.classes;
  if (classes.size() == 2) return;
  throw input_error(
      "{}, {}: has {} class{} ({}). AUC needs both classes, and no more: a positive and a negative.",
      input.data.name(), input.split().paths.labels, classes.size(), classes.size() == 1 ? "" : "es",
      join_some(classes, 10));
}

class AucProblem final : public ModelledProblem {
 public:
  std::string name() const override { return "auc"; }

  std::vector<OptionSpec> options() const override {
    std::vector<OptionSpec> specs = ModelledProblem::options();
    Binding name = path(FIELD(positive), "NAME");
    name.expected = "the name of a class";
    specs.push_back({kProblemGroup, "positive", name,
                     "The class that is to score higher; by default the one that sorts last"});
    return specs;
  }

  Properties properties(const RunOptions& options, const std::vector<Index>& shape) const override {
    const auto model = options.part<ModelOptions>();
    return AucOracle::describe(model.model != Model::linear, model.is_smooth(), element_count(shape));
  }

  std::unique_ptr<Task> make_task(const TaskInput& input) const override {
    std::shared_ptr<const Network> network;
    input.communicator.agree([&] {
      require_two_classes(input);
      network = scoring_network(input, 1);
    });
    const std::vector<Index> sizes = input.data.class_sizes(input.selection);
    input.communicator.agree([&] {
      if (input.selection.split != "train" || (sizes[0] > 0 && sizes[1] > 0)) return;
      if (input.selection.part.takes_held) {
        throw input_error(
            "--validation: the {} held-out rows have one class, and AUC needs both. Hold more out.",
            input.selection.rows);
      }
      throw input_error(
          "{}, {}: all {} training rows in use have the class {}. AUC needs both classes: add rows of {}.",
          input.data.name(), input.split().paths.labels, input.selection.rows,
          input.selection.classes[sizes[0] > 0 ? 0 : 1], input.selection.classes[sizes[0] > 0 ? 1 : 0]);
    });
    return Task::make<AucTask>(input, std::move(network), sizes);
  }

  std::unique_ptr<Predictor> make_predictor(const TaskInput& input, const Shard& shard,
                                            const Vector& x) const override {
    require_two_classes(input);
    return std::make_unique<Ranker>(input, shard, x);
  }
};

}  // namespace

std::unique_ptr<ProblemType> auc_problem() { return std::make_unique<AucProblem>(); }

}  // namespace cubimax
