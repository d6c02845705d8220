#pragma once

#include "batches.h"
#include "interpreter.h"
#include "problems/user/batched_problem.h"

namespace cubimax::python {

/// A problem whose functions are those of a Driver. Making and ending it needs the interpreter's lock.
class PythonProblem final : public BatchedProblem {
 public:
  PythonProblem(nb::handle driver, Interpreter& interpreter);

  Traits traits() const override { return traits_; }
  std::vector<Parameter> parameters() override {
    return {{"signature", &signature_, "Values of f, by which a later call knows it"}};
  }
  Dimensions dimensions(const DataInfo& data) override;
  FeasibleSet feasible_set() override { return feasible_set_; }
  Layout layout() override { return layout_; }
  void start_x(std::span<double> x) override { std::ranges::copy(x0_, x.begin()); }
  void start_y(std::span<double> y, const Sample& /*sample*/) override { std::ranges::copy(y0_, y.begin()); }
  bool skips_empty_spans() const override { return true; }
  Index block_size() const override { return block_size_; }
  bool is_single_precision() const override { return is_single_precision_; }
  void select(const Shard& shard, Rows rows) override;

  void values(const Minibatch& at, std::span<double> out) override;
  double add_gradient(const Minibatch& at, std::span<double> out_x, std::span<double> out_y) override;
  void add_product(const Minibatch& at, std::span<const double> v, std::span<const double> u,
                   std::span<double> out_x, std::span<double> out_y) override;

  /// Spent in the driver's three functions.
  double seconds() const { return seconds_; }

 private:
  /// One argument of the calls. It stays the same Python object while its values do.
  class Argument {
   public:
    /// An array of `size` entries, in which the first `period` values repeat after the last. None if there
    /// are no values.
    nb::object of(std::span<const double> values, std::size_t size, std::size_t period);

   private:
    std::optional<NewArray> last_;
    std::size_t count_ = 0;
  };

  /// Calls the driver's `function(batch, x, y, more...)`.
  template <class... More>
  nb::object call(const char* function, const PythonBatch& batch, const Minibatch& at, More... more);
  nb::object in_y(Argument& argument, std::span<const double> values, const PythonBatch& batch);

  nb::handle driver_;
  Interpreter& interpreter_;
  Traits traits_;
  std::string signature_;
  std::span<const double> x0_;
  std::span<const double> y0_;
  FeasibleSet feasible_set_;
  Layout layout_;
  bool is_single_precision_;
  Index block_size_ = kMostSystems;

  Batches batches_;
  const Shard* shard_ = nullptr;
  Rows rows_;
  Argument x_;
  Argument y_;
  Argument v_;
  Argument u_;
  double seconds_ = 0;
};

}  // namespace cubimax::python
