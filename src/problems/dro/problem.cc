#include <cmath>

#include "config/bindings.h"
#include "parallel/ordered_sums.h"
#include "problems/column_statistics.h"
#include "problems/dro/loss_sample.h"
#include "problems/dro/oracle.h"
#include "problems/modelled.h"

namespace cubimax {
namespace {

struct DroOptions {
  DivergenceKind divergence = DivergenceKind::kl;
  double penalty = 1;
  std::optional<double> cap;
  LossKind loss = LossKind::logistic;

  Divergence among(Index n) const { return {divergence, penalty, cap.value_or(HUGE_VAL), n}; }
};

/// Groups that only `evaluate` was given add a figure, and don't change the problem.
bool is_over_groups(const RunOptions& options) { return !options.solver.problem.y_per_sample; }

bool ends_in_sigmoid(const Graph& graph) {
  const GraphNode* last = &graph.node(graph.output());
  if (last->kind == GraphNode::Kind::reshape) last = &graph.node(last->inputs[0]);
  return last->kind == GraphNode::Kind::pointwise && last->function.kind == Pointwise::Kind::sigmoid;
}

LossModel loss_model(const TaskInput& input) {
  const LossKind loss = input.options.part<DroOptions>().loss;
  const Index classes = std::ssize(input.selection.classes);
  if (loss == LossKind::logistic && classes < 2) {
    throw input_error(
        "{}: the training labels have {} class. The logistic loss needs at least two; for a regression, give "
        "--loss squared.",
        input.data.name(), classes);
  }
  Index outputs = classes > 2 ? classes : 1;
  std::shared_ptr<const Network> network = scoring_network(input, outputs);
  if (network) outputs = network->classes();
  if (network && loss == LossKind::logistic && ends_in_sigmoid(network->graph())) {
    throw input_error(
        "{}: ends in a sigmoid, and the logistic loss would apply another. Export the model without it, so "
        "that it returns logits.",
        input.options.part<ModelOptions>().file.path);
  }
  return {input.kernels, loss, element_count(input.split().sample_shape), outputs, std::move(network)};
}

/// The sizes that the oracle gets. Test rows without groups count as one, and their Φ isn't reported.
std::vector<Index> weighted_groups(const TaskInput& input, const Groups& groups) {
  if (!is_over_groups(input.options)) return {};
  return groups.sizes.empty() ? std::vector{input.selection.rows} : groups.sizes;
}

class DroTask final : public Task {
 public:
  DroTask(const TaskInput& input, Shard shard, LossModel model, const Groups& groups)
      : Task(input, std::move(shard)),
        options_(input.options.part<DroOptions>()),
        over_groups_(is_over_groups(input.options)),
        x0_(input.options.x0),
        classes_(input.selection.classes),
        groups_(groups),
        model_(std::move(model)),
        source_{communicator_,
                sampler_,
                shard_,
                model_,
                std::ssize(groups.names),
                std::max(input.memory / 4, Index{1} << 20U)},
        oracle_(model_, shard_,
                options_.among(over_groups_ ? std::ssize(weighted_groups(input, groups)) : shard_.total_rows),
                weighted_groups(input, groups), density_of(input.split())) {
    if (!input.data.has_split("test")) return;
    lacks_test_groups_ = over_groups_ && input.data.split("test").paths.groups.empty();
  }

  const Oracle& oracle() const override { return oracle_; }
  const Graph* graph() const override { return model_.network ? &model_.network->graph() : nullptr; }
  std::vector<NamedTensor> tensors() const override { return tensors_of(model_.layouts()); }

  std::string note() const override {
    std::vector<std::string> sentences;
    if (classes_.size() == 2)
      sentences.push_back(
          fmt::format("The positive class is {}, and the negative {}.", classes_[1], classes_[0]));
    if (over_groups_) {
      sentences.push_back(fmt::format("The rows fall into {}, the smallest with {}.",
                                      counted(std::ssize(groups_.names), "group"),
                                      counted(std::ranges::min(groups_.sizes), "row")));
    }
    if (lacks_test_groups_) sentences.emplace_back("Without --test-groups, the test rows have no Φ.");
    return join(sentences, " ");
  }

  void prepare_to_solve() override {
    // An image's pixels share one unit, and a convolution its weights.
    if (!model_.network || (shard_.sample_shape.size() == 1 && model_.network->input_layer() != nullptr)) {
      const ColumnStatistics statistics(communicator_, sampler_, shard_);
      const LayerLayout first = model_.layouts().front();
      // The logistic loss bends by at most 1/4, so beside it the decay counts four times.
      const double decay = model_.loss == LossKind::logistic ? 4 * l2_ : l2_;
      scaling_ =
          model_.network ? statistics.for_layer(first, l2_) : statistics.for_linear_model(first, decay);
    }
    if (gives_model(x0_) || x0_.empty()) find_start();
  }

  /// x0 may leave the threshold out.
  Vector start(const std::vector<double>& x0) const override {
    return gives_model(x0) ? start_ : Task::start(x0);
  }

  Geometry geometry() const override {
    if (!model_.network) return {{}, &scaling_};
    std::vector<LayerLayout> layers = model_.layouts();
    if (!over_groups_) layers.push_back({.offset = model_.parameters(), .units = 1});  // h, as a layer's bias
    return {layers, &scaling_};
  }

  Gradient final_gradient(const Vector& x, const Draw& draw, bool converged) override {
    // The envelope's Φ is that of x's own threshold, and knows the groups' sizes only in all rows.
    LossSample sample(source_, x, draw);
    Vector best = x;
    const double phi = phi_of(sample, draw, best);
    Gradient gradient = Task::final_gradient(converged || std::isnan(phi) ? x : best, draw, converged);
    gradient.phi = phi;
    return gradient;
  }

  Scores score(const Vector& x, Index samples) override {
    constexpr double kTailShare = 0.1;
    LossSample sample(source_, x, reported(samples));
    Vector best = x;
    Scores scores = {{"phi", phi_of(sample, reported(samples), best)},
                     {"mean_loss", sample.mean()},
                     {"tail_loss", sample.tail_mean(kTailShare)}};
    if (model_.loss == LossKind::logistic) scores["accuracy"] = sample.accuracy();
    if (!groups_.names.empty()) scores["worst_group_loss"] = sample.group_means().maxCoeff();
    return scores;
  }

 private:
  bool gives_model(const std::vector<double>& x0) const { return std::ssize(x0) == model_.parameters(); }
  Vector own_start() const override { return start_; }

  /// Φ of the sample's model, which is x's. Over rows, it gives x the best threshold.
  double phi_of(LossSample& sample, const Draw& draw, Vector& x) const {
    const double decay = l2_ / 2 * x.head(model_.parameters()).squaredNorm();
    if (over_groups_) {
      const Vector& means = sample.group_means();
      return means.size() > 0 ? options_.among(means.size()).worst_mean(means) + decay : std::nan("");
    }
    const auto [threshold, value] = sample.worst_case(options_.among(draw.size));
    x[model_.parameters()] = threshold;
    return value + decay;
  }

  double mean_label(const Draw& draw) {
    OrderedSums sums(sampler_.partition(), sampler_.rank());
    sums.reset(1);
    sums.reduce(communicator_, [&] {
      sampler_.for_each_piece(draw, [&](Rows rows) {
        for (const Index row : rows) {
          sums.select(row);
          *sums.current() += shard_.block_of(row).label_value(row);
        }
      });
    });
    return sums.total()[0] / static_cast<double>(draw.size);
  }

  /// A regression starts near the mean label, and the threshold is the best for the model.
  void find_start() {
    constexpr Index kRowsForNetwork = 10000;
    const Draw draw = reported(model_.network ? kRowsForNetwork : kAllRows);
    const Index weights = model_.parameters();
    start_ = Vector::Zero(oracle_.properties().x_size);
    const bool is_given = !x0_.empty() || (model_.network && model_.network->graph().has_given_start());
    if (!x0_.empty()) {
      start_.head(weights) = to_vector(x0_);
    } else if (model_.network) {
      start_.head(weights) = to_vector(model_.network->initial_parameters(sampler_.seed()));
      if (!is_given) scaling_.apply(start_);
    }
    if (!is_given && model_.loss == LossKind::squared) start_[weights - 1] += mean_label(draw);
    if (over_groups_) return;
    LossSample::Source source = source_;
    source.may_halt = false;
    const double threshold = LossSample(source, start_, draw).worst_case(options_.among(draw.size)).threshold;
    if (std::isfinite(threshold)) start_[weights] = threshold;
  }

  DroOptions options_;
  bool over_groups_;
  bool lacks_test_groups_ = false;
  std::vector<double> x0_;
  Classes classes_;
  Groups groups_;
  LossModel model_;
  LossSample::Source source_;
  DroOracle oracle_;
  ColumnScaling scaling_;
  Vector start_;
};

class DroPredictor final : public Predictor {
 public:
  DroPredictor(const TaskInput& input, const Shard& shard, const Vector& x)
      : model_(loss_model(input)), scorer_(model_.make_scorer(shard)), point_{span_of(x)} {
    require_variables(input, x, model_.parameters() + input.options.solver.problem.undecayed);
    model_.pack(point_);
  }

  Index width() const override { return model_.block_size(); }
  bool is_single_precision() const override { return model_.network != nullptr; }
  Matrix scores(Rows rows) override {
    return Matrix::Map(scorer_->score(point_, rows).data(), model_.outputs, std::ssize(rows));
  }
  Index class_of(const Vector& scores) const override { return LossModel::class_of(span_of(scores)); }

 private:
  LossModel model_;
  std::unique_ptr<Scorer> scorer_;
  Point point_;
};

/// Labels that are measurements would each pass for a class.
void require_classes(const TaskInput& input) {
  constexpr Index kFewClasses = 20;
  const Classes& classes = input.selection.classes;
  const auto is_fraction = [](const std::string& name) {
    const double value = to_number<double>(name).value_or(0);
    return std::abs(value - std::floor(value)) > 0;
  };
  const bool measured = input.split().numeric_labels
                            ? classes.size() > 2
                            : std::ssize(classes) > kFewClasses && std::ranges::any_of(classes, is_fraction);
  if (!measured) return;
  throw input_error(
      "{}, {}: holds {} different numbers, which are not classes. For a regression, give --loss squared.",
      input.data.name(), input.split().paths.labels, classes.size());
}

class DroProblem final : public ModelledProblem {
 public:
  std::string name() const override { return "dro"; }

  Labels labels_in(const RunOptions& options) const override {
    return options.part<DroOptions>().loss == LossKind::squared ? Labels::numbers : Labels::classes;
  }

  std::vector<OptionSpec> options() const override {
    constexpr Domain kCap{"a number of at least 1, as a lower cap leaves the weights an empty feasible set",
                          [](double cap) { return cap >= 1; }};
    std::vector<OptionSpec> specs = ModelledProblem::options();
    specs.insert(specs.end(),
                 {{kProblemGroup, "penalty", number(FIELD(part<DroOptions>().penalty), "X", kPositive),
                   "its price for a unit of divergence from equal weights, by default 1"},
                  {kProblemGroup, "divergence", choice(FIELD(part<DroOptions>().divergence), {"kl", "chi2"}),
                   "How the adversary's weights are measured against equal ones"},
                  {kProblemGroup, "cap", number(FIELD(part<DroOptions>().cap), "C", kCap),
                   "No row or group gets more than C times an equal weight"},
                  {kProblemGroup, "loss", choice(FIELD(part<DroOptions>().loss), {"logistic", "squared"}),
                   "The loss of a row, for classes or for a regression"}});
    return specs;
  }

  Properties properties(const RunOptions& options, const std::vector<Index>& /*shape*/) const override {
    const auto model = options.part<ModelOptions>();
    return DroOracle::describe(!options.reading.paths.train.groups.empty(), model.model != Model::linear,
                               model.is_smooth());
  }

  std::unique_ptr<Task> make_task(const TaskInput& input) const override {
    std::optional<LossModel> model;
    input.communicator.agree([&] {
      require_classes(input);
      model.emplace(loss_model(input));
      if (!is_over_groups(input.options) || input.selection.split != "train" ||
          !input.split().paths.groups.empty())
        return;
      throw input_error(
          "{}: has no array of groups, and the run is over groups. Name one in a file with --groups.",
          input.data.name());
    });
    const Groups groups = input.data.groups(input.selection);
    TaskInput grouped = input;
    grouped.selection.groups = groups.names;
    return Task::make<DroTask>(grouped, std::move(*model), groups);
  }

  std::unique_ptr<Predictor> make_predictor(const TaskInput& input, const Shard& shard,
                                            const Vector& x) const override {
    return std::make_unique<DroPredictor>(input, shard, x);
  }
};

}  // namespace

std::unique_ptr<ProblemType> dro_problem() { return std::make_unique<DroProblem>(); }

}  // namespace cubimax
