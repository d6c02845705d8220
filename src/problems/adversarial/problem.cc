#include "config/bindings.h"
#include "models/pass.h"
#include "problems/adversarial/oracle.h"
#include "problems/modelled.h"

namespace cubimax {
namespace {

struct AdversarialOptions {
  double penalty = 2;
};

class AdversarialTask final : public Task {
 public:
  AdversarialTask(const TaskInput& input, Shard shard, Network network)
      : Task(input, std::move(shard)),
        network_(std::move(network)),
        oracle_(network_, shard_, input.options.part<AdversarialOptions>().penalty) {}

  const Oracle& oracle() const override { return oracle_; }
  Geometry geometry() const override { return {network_.layouts()}; }
  std::vector<NamedTensor> tensors() const override { return tensors_of(network_.layouts()); }

  Scores score(const Vector& x, Index samples) override {
    const Draw draw = reported(samples);
    OrderedSums ordered(sampler_.partition(), sampler_.rank());
    ordered.reset(3);
    ordered.reduce(communicator_, [&] {
      attack(x, draw, nullptr, [&](Index row, const AdversarialOracle::Attacked& result) {
        ordered.select(row);
        double* sums = ordered.current();
        sums[0] += result.value;
        sums[1] += result.clean_class == shard_.label(row) ? 1 : 0;
        sums[2] += result.attacked_class == shard_.label(row) ? 1 : 0;
      });
    });
    const Vector means = ordered.total() / static_cast<double>(draw.size);
    return {
        {"phi", means[0] + l2_ / 2 * x.squaredNorm()}, {"accuracy", means[1]}, {"robust_accuracy", means[2]}};
  }

  Examples examples(const Vector& x) override {
    constexpr Index kExamples = 8;
    constexpr Index kLargestImage = 3 * 256 * 256;
    if (shard_.sample_shape.size() < 2 || shard_.sample_size() > kLargestImage) return {};
    Examples own;
    communicator_.agree([&] {
      attack(x, reported(kExamples), &own.attacked,
             [&](Index row, const AdversarialOracle::Attacked& result) {
               own.clean.resize(own.clean.size() + shard_.sample_size());
               shard_.copy_row(row, &*(own.clean.end() - shard_.sample_size()));
               for (const Index k : {Index{shard_.label(row)}, result.clean_class, result.attacked_class}) {
                 own.classes.push_back(static_cast<double>(k));
               }
             });
    });
    const Examples all{communicator_.gather(own.clean), communicator_.gather(own.attacked),
                       communicator_.gather(own.classes)};
    return to_vector(all.attacked).allFinite() ? all : Examples();
  }

 private:
  Vector own_start() const override { return to_vector(network_.initial_parameters(sampler_.seed())); }

  /// Calls `visit(row, result)` for each of this rank's samples.
  template <class Visit>
  void attack(const Vector& x, const Draw& draw, std::vector<double>* inputs, Visit visit) {
    const std::unique_ptr<Block> block = oracle_.make_block();
    Point point;
    oracle_.prepare(span_of(x), point);
    double done = 0;
    sampler_.for_each_piece(draw, [&](Rows rows) {
      for_each_step({0, std::ssize(rows)}, oracle_.properties().block_size, [&](Range part) {
        communicator_.poll(done * communicator_.size() / static_cast<double>(draw.size));
        const auto results = oracle_.attack(*block, point, rows.subspan(part.begin, part.size()), inputs);
        for (Index i = 0; i < part.size(); ++i) visit(rows[part.begin + i], results[i]);
        done += static_cast<double>(part.size());
      });
    });
  }

  Network network_;
  AdversarialOracle oracle_;
};

/// The logits.
class Classifier final : public Predictor {
 public:
  Classifier(const TaskInput& input, const Shard& shard, const Vector& x)
      : shard_(shard),
        network_(
            make_network(input, std::ssize(input.selection.classes), input.split().nonzeros.has_value())) {
    require_variables(input, x, network_.parameters());
    point_.values = span_of(x);
    network_.pack(point_);
  }

  Index width() const override { return network_.kernels().lanes(); }
  bool is_single_precision() const override { return true; }
  Matrix scores(Rows rows) override {
    pass_.load(shard_, rows);
    pass_.propagate(point_.packed.data());
    return FloatMatrix::Map(pass_.logits().data(), network_.classes(), width())
        .leftCols(std::ssize(rows))
        .cast<double>();
  }
  Index class_of(const Vector& scores) const override {
    return std::ranges::max_element(span_of(scores)) - span_of(scores).begin();
  }

 private:
  const Shard& shard_;
  Network network_;
  Tile scratch_ = network_.make_scratch();
  Pass pass_{network_, scratch_};
  Point point_;
};

class AdversarialProblem final : public ModelledProblem {
 public:
  std::string name() const override { return "adversarial"; }

  std::vector<OptionSpec> options() const override {
    std::vector<OptionSpec> specs = ModelledProblem::options();
    specs.push_back({kProblemGroup, "penalty",
                     number(FIELD(part<AdversarialOptions>().penalty), "X", kPositive),
                     "The adversary's price for a squared unit of distance, by default 2"});
    return specs;
  }

  Properties properties(const RunOptions& options, const std::vector<Index>& /*shape*/) const override {
    return AdversarialOracle::describe(options.part<AdversarialOptions>().penalty,
                                       options.part<ModelOptions>().is_smooth());
  }

  std::unique_ptr<Task> make_task(const TaskInput& input) const override {
    const Index classes = std::ssize(input.selection.classes);
    std::optional<Network> network;
    input.communicator.agree([&] {
      if (classes < 2) {
        throw input_error("{}: the training labels have {} class. A classifier needs at least two.",
                          input.data.name(), classes);
      }
      network.emplace(make_network(input, classes, false));
    });
    return Task::make<AdversarialTask>(input, std::move(*network));
  }

  std::unique_ptr<Predictor> make_predictor(const TaskInput& input, const Shard& shard,
                                            const Vector& x) const override {
    return std::make_unique<Classifier>(input, shard, x);
  }
};

}  // namespace

std::unique_ptr<ProblemType> adversarial_problem() { return std::make_unique<AdversarialProblem>(); }

}  // namespace cubimax
