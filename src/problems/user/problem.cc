#include "problems/user/problem.h"

#include "base/text.h"
#include "problems/task.h"
#include "problems/user/derivative_check.h"
#include "problems/user/oracle.h"
#include "problems/user/parameters.h"

namespace cubimax {
namespace {

class UserTask final : public Task {
 public:
  UserTask(const TaskInput& input, Shard shard, Problem& problem, const Dimensions& dimensions)
      : Task(input, std::move(shard)),
        problem_(problem),
        dimensions_(dimensions),
        oracle_(problem, shard_, dimensions) {}

  const Oracle& oracle() const override { return oracle_; }
  Geometry geometry() const override { return {oracle_.layers()}; }

  std::vector<Fault> find_faults(const std::vector<double>& x0) override {
    // A start is often a special point, at which wrong terms vanish.
    const auto near = [&](const Vector& point, Index key) -> Vector {
      return point + 0.05 * random_vector(point.size(), {sampler_.seed(), Purpose::perturbation, key});
    };
    const Vector x = x0.empty() ? near(own_start(), 0) : start(x0);
    const bool own_y = oracle_.properties().y_per_sample;
    UserRows loaded(problem_, shard_, dimensions_);
    std::vector<Fault> found;
    // A shared y needs concavity only in the mean, and so more rows.
    sampler_.for_each_piece(
        reported(own_y ? 3 : std::max<Index>(32, 2 * std::min<Index>(dimensions_.y, 500))), [&](Rows rows) {
          if (rows.empty() || !found.empty()) return;
          loaded.load(rows);
          Vector y = near(own_y ? loaded.start_y() : shared_start(), 1);
          if (oracle_.bounds() != nullptr) oracle_.bounds()->move_inside(y);
          found = cubimax::find_faults(loaded, x, y);
        });
    return found;
  }

 private:
  Vector own_start() const override {
    Vector x = Vector::Zero(dimensions_.x);
    call_user(problem_.traits().name + ", start_x", [&] { problem_.start_x(span_of(x)); });
    if (x.allFinite()) return x;
    throw input_error("{}, start_x: gives a value that isn't finite. Correct it.", problem_.traits().name);
  }

  Problem& problem_;
  Dimensions dimensions_;
  UserOracle oracle_;
};

class UserProblem final : public ProblemType {
 public:
  explicit UserProblem(Problem& problem) : problem_(problem), traits_(problem.traits()) {
    if (trim(name()).empty() || name().find_first_of("\r\n") != std::string::npos)
      throw input_error("the problem's name is {}. Give it one line of text.", excerpt(name()));
  }

  std::string name() const override { return traits_.name; }
  Labels labels() const override { return traits_.labels; }
  bool is_thread_safe() const override { return traits_.thread_safe; }
  std::vector<OptionSpec> options() const override { return parameter_options(problem_); }
  Properties properties(const RunOptions& /*options*/, const std::vector<Index>& /*shape*/) const override {
    return UserOracle::describe(problem_);
  }

  std::unique_ptr<Task> make_task(const TaskInput& input) const override {
    Dimensions own;
    input.communicator.agree([&] {
      if (input.communicator.is_first_thread()) own = dimensions(input);
    });
    Dimensions first = own;
    input.communicator.broadcast(std::span(&first, 1));
    input.communicator.agree([&] {
      if (!input.communicator.is_first_thread() || (first.x == own.x && first.y == own.y)) return;
      throw input_error(
          "{}: has other dimensions on rank {} than on rank 0. Give all ranks the same problem.", name(),
          input.communicator.rank());
    });
    return Task::make<UserTask>(input, problem_, first);
  }

 private:
  /// Sets the problem's parameters first.
  Dimensions dimensions(const TaskInput& input) const {
    constexpr Index kMostVariables = Index{1} << 30U;
    set_parameters(problem_, input.options);
    const SplitInfo& split = input.split();
    const DataInfo data{element_count(split.sample_shape), split.sample_shape, split.nonzeros.has_value(),
                        input.selection.classes};
    Dimensions sizes;
    call_user(
        fmt::format("{}, on {}", name(), input.data.name()), [&] { sizes = problem_.dimensions(data); },
        ExitStatus::bad_input);
    if (sizes.x >= 1 && sizes.x <= kMostVariables && sizes.y >= 1 && sizes.y <= kMostVariables) return sizes;
    throw input_error("{}: has the dimensions x = {} and y = {} on {}. Give each from 1 to {}.", name(),
                      sizes.x, sizes.y, input.data.name(), kMostVariables);
  }

  Problem& problem_;
  Traits traits_;
};

}  // namespace

std::unique_ptr<ProblemType> user_problem(Problem& problem) { return std::make_unique<UserProblem>(problem); }

}  // namespace cubimax
