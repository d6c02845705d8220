#include "config/bindings.h"
#include "config/settings.h"
#include "models/pass.h"
#include "problems/adversarial/oracle.h"
#include "problems/modelled.h"

namespace cubimax {
namespace {

using Attacked = AdversarialOracle::Attacked;
using AttackTrial = AdversarialOracle::Trial;

class AdversarialTask final : public Task {
 public:
  AdversarialTask(const TaskInput& input, Shard shard, std::shared_ptr<const Network> network)
      : Task(input, std::move(shard)),
        network_(std::move(network)),
        oracle_(*network_, shard_, input.options.part<Threat>()) {
    std::vector<float> features;
    // Streamed rows are checked as they come.
    for (Index row = shard_.rows.begin; row < shard_.rows.end && !shard_.stream; ++row)
      oracle_.require_within_clip(row, features);
  }

  const Oracle& oracle() const override { return oracle_; }
  Geometry geometry() const override {
    return {.layers = network_->layouts(), .moments = moment_layouts(network_->graph())};
  }
  const Graph* graph() const override { return &network_->graph(); }
  std::vector<NamedTensor> tensors() const override { return tensors_of(network_->layouts()); }

  Scores score(const Vector& x, Index samples) override { return figures(x, samples, {}).front(); }

  Scores estimate(const Vector& x, Index samples) override {
    return figures(x, samples, {.brief = true}).front();
  }

  std::vector<Scores> score_radii(const Vector& x, Index samples, const std::vector<double>& radii) override {
    if (oracle_.threat().is_ball()) return figures(x, samples, {.radii = radii});
    const Scores own = score(x, samples);
    std::vector<Scores> bounds;
    bounds.reserve(radii.size());
    for (const double radius : radii)
      bounds.push_back(
          {{"wasserstein_bound", loss_bound(own.at("highest_phi") - decay(x), radius * radius)}});
    return bounds;
  }

  Examples examples(const Vector& x) override {
    constexpr Index kExamples = 8;
    constexpr Index kLargestImage = 3 * 256 * 256;
    if (shard_.sample_shape.size() < 2 || shard_.sample_size() > kLargestImage) return {};
    Examples own;
    communicator_.agree([&] {
      attack(x, reported(kExamples), {.inputs = &own.attacked},
             [&](Index row, Index /*radius*/, const Attacked& result) {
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
  Vector own_start() const override { return to_vector(network_->initial_parameters(sampler_.seed())); }

  double decay(const Vector& x) const { return l2_ / 2 * x.squaredNorm(); }

  /// Sinha, Namkoong and Duchi: moving the rows by a mean squared distance ρ raises the mean loss to at most
  /// λρ plus the mean of max f_i.
  double loss_bound(double mean_maximum, double rho) const {
    return oracle_.threat().penalty * rho + mean_maximum;
  }

  /// For each of the trial's radii, or for the threat's own.
  std::vector<Scores> figures(const Vector& x, Index samples, const AttackTrial& trial) {
    using Sums = Eigen::Matrix<double, 6, 1>;
    const Draw draw = reported(samples);
    const Index radii = std::max<Index>(std::ssize(trial.radii), 1);
    OrderedSums ordered(sampler_.partition(), sampler_.rank());
    ordered.reset(Sums::SizeAtCompileTime * radii);
    ordered.reduce(communicator_, [&] {
      attack(x, draw, trial, [&](Index row, Index radius, const Attacked& result) {
        ordered.select(row);
        Sums::Map(ordered.current() + Sums::SizeAtCompileTime * radius) +=
            Sums(result.value, result.clean_class == shard_.label(row) ? 1 : 0, result.fooled ? 0 : 1,
                 result.squared_distance, result.settled ? 0 : 1, result.highest_value);
      });
    });
    std::vector<Scores> all;
    for (Index radius = 0; radius < radii; ++radius) {
      const Sums means = Sums::Map(ordered.total().data() + Sums::SizeAtCompileTime * radius) /
                         static_cast<double>(draw.size);
      all.push_back({{"phi", means[0] + decay(x)}, {"accuracy", means[1]}, {"robust_accuracy", means[2]}});
      if (oracle_.threat().is_ball() || trial.brief) continue;
      all.back().insert({{"highest_phi", means[5] + decay(x)},
                         {"wasserstein_bound", loss_bound(means[5], means[3])},
                         {"wasserstein_radius", std::sqrt(means[3])},
                         {"unsettled_share", means[4]}});
    }
    return all;
  }

  /// Calls `visit(row, the radius's position, result)` for each of this rank's samples.
  template <class Visit>
  void attack(const Vector& x, const Draw& draw, AttackTrial trial, Visit visit) {
    const std::unique_ptr<Block> block = oracle_.make_block();
    Point point;
    oracle_.prepare(span_of(x), point);
    trial.seed = sampler_.seed();
    double done = 0;
    trial.poll = [&] { communicator_.poll(done * communicator_.size() / static_cast<double>(draw.size)); };
    sampler_.for_each_piece(draw, [&](Rows rows) {
      for_each_step({0, std::ssize(rows)}, oracle_.properties().block_size, [&](Range part) {
        const auto results = oracle_.attack(*block, point, rows.subspan(part.begin, part.size()), trial);
        for (Index i = 0; i < std::ssize(results); ++i)
          visit(rows[part.begin + i % part.size()], i / part.size(), results[i]);
        done += static_cast<double>(part.size());
      });
    });
  }

  std::shared_ptr<const Network> network_;
  AdversarialOracle oracle_;
};

/// The logits.
class Classifier final : public Predictor {
 public:
  Classifier(const TaskInput& input, const Shard& shard, const Vector& x)
      : shard_(shard),
        network_(
            make_network(input, std::ssize(input.selection.classes), input.split().nonzeros.has_value())) {
    require_variables(input, x, network_->parameters());
    point_.values = span_of(x);
    network_->pack(point_);
  }

  Index width() const override { return network_->kernels().lanes(); }
  bool is_single_precision() const override { return true; }
  Matrix scores(Rows rows) override {
    pass_.load(shard_, rows);
    pass_.propagate(point_.packed.data());
    return FloatMatrix::Map(pass_.logits().data(), network_->classes(), width())
        .leftCols(std::ssize(rows))
        .cast<double>();
  }
  Index class_of(const Vector& scores) const override {
    return std::ranges::max_element(span_of(scores)) - span_of(scores).begin();
  }

 private:
  const Shard& shard_;
  std::shared_ptr<const Network> network_;
  Tile scratch_ = network_->make_scratch();
  Pass pass_{*network_, scratch_};
  Point point_;
};

Binding clip_binding() {
  const auto parse = [](const Value& value, RunOptions& options) {
    std::optional<Clip>& clip = options.part<Threat>().clip;
    std::vector<double> ends;
    clip.reset();
    if (take_number(value, kAnyNumber, ends) && ends.size() == 2 && ends[0] < ends[1])
      clip = {ends[0], ends[1]};
    return clip || value == Value("none");
  };
  const auto format = [](RunOptions& options) {
    const std::optional<Clip>& clip = options.part<Threat>().clip;
    return clip ? fmt::format("{},{}", clip->low, clip->high) : "";
  };
  return {"LOW,HIGH", "two numbers with a comma, the lower first, or none", parse, format};
}

std::vector<OptionSpec> threat_options() {
  constexpr Domain kShare{"a number from 0 to 1", [](double share) { return share >= 0 && share <= 1; }};
  const Scope ball{"--problem adversarial with --threat linf or l2",
                   [](const RunOptions& o) { return o.part<Threat>().is_ball(); }};
  const Scope priced{"--problem dro, or adversarial with --threat penalty",
                     [](const RunOptions& o) { return !o.part<Threat>().is_ball(); }};
  return {
      {kAdversaryGroup, "threat",
       choice(FIELD(part<Threat>().kind), {std::begin(RunFolder::kThreats), std::end(RunFolder::kThreats)}),
       "Whether the adversary pays for distance, or may go anywhere within --radius in that norm"},
      {kAdversaryGroup, "penalty", number(FIELD(part<Threat>().penalty), "X", kPositive),
       "The adversary's price for a squared unit of distance, by default 2", priced},
      {kAdversaryGroup, "radius", number(FIELD(part<Threat>().radius), "R", kNonNegative),
       "The ball's radius, in the units of the scaled features", ball},
      {kAdversaryGroup, "clip", clip_binding(), "Bounds on every scaled feature under attack, or none"},
      {kAdversaryGroup, "attack-steps", number(FIELD(part<Threat>().steps), "N", kPositiveCount),
       "The steps of each ascent when a result is evaluated", ball},
      {kAdversaryGroup, "attack-restarts", number(FIELD(part<Threat>().restarts), "N", kPositiveCount),
       "The ascents on each row when a result is evaluated", ball},
      {kProblemGroup, "warm-up", number(FIELD(solver.warm_up), "SHARE", kShare),
       "The radius grows from 0 over this share of the budget, or less in a long run; by default 0.2", ball}};
}

class AdversarialProblem final : public ModelledProblem {
 public:
  std::string name() const override { return "adversarial"; }

  std::vector<OptionSpec> options() const override {
    std::vector<OptionSpec> specs = ModelledProblem::options();
    std::ranges::move(threat_options(), std::back_inserter(specs));
    return specs;
  }

  Properties properties(const RunOptions& options, const std::vector<Index>& /*shape*/) const override {
    return AdversarialOracle::describe(options.part<Threat>(), options.part<ModelOptions>().is_smooth());
  }

  std::unique_ptr<Task> make_task(const TaskInput& input) const override {
    const Index classes = std::ssize(input.selection.classes);
    std::shared_ptr<const Network> network;
    input.communicator.agree([&] {
      if (const auto threat = input.options.part<Threat>(); threat.is_ball() && !threat.radius) {
        throw input_error(
            "--threat {}: needs the ball's size. Give --radius, in the units of the scaled features.",
            option_text(input.options, "threat"));
      }
      if (classes < 2) {
        throw input_error("{}: the training labels have {} class. A classifier needs at least two.",
                          input.data.name(), classes);
      }
      network = make_network(input, classes, false);
    });
    return Task::make<AdversarialTask>(input, std::move(network));
  }

  std::unique_ptr<Predictor> make_predictor(const TaskInput& input, const Shard& shard,
                                            const Vector& x) const override {
    return std::make_unique<Classifier>(input, shard, x);
  }
};

}  // namespace

std::unique_ptr<ProblemType> adversarial_problem() { return std::make_unique<AdversarialProblem>(); }

}  // namespace cubimax
