#pragma once

#include <algorithm>
#include <utility>

#include "cubimax/problem.h"
#include "cubimax/real.h"

namespace cubimax {

/// How a formula gets x and y.
template <class T>
using Vec = std::span<const T>;

namespace detail {

/// Records one sample's operations at a time, and sweeps over them. The inputs' sums stay from sample to
/// sample, so that a sample costs what its formula does, however long x is.
class FormulaTape {
 public:
  /// The directions are empty for a gradient.
  void begin(const Minibatch& at, Vec<double> v, Vec<double> u) {
    inputs_.resize(at.x.size() + at.y.size());
    steps_.resize(inputs_.size() + 1);
    flows_.assign(steps_.size(), {});
    for (std::size_t i = 0; i < inputs_.size(); ++i) {
      const bool in_x = i < at.x.size();
      inputs_[i].value_ = in_x ? at.x[i] : at.y[i - at.x.size()];
      inputs_[i].tape_ = &steps_;
      inputs_[i].step_ = i + 1;
      if (!v.empty()) flows_[i + 1].tangent = in_x ? v[i] : u[i - v.size()];
    }
  }

  Vec<Real> inputs() const { return inputs_; }

  /// Adds the derivatives of a result, and forgets its steps.
  void sweep(const Real& result, bool second_order) {
    const std::size_t first = inputs_.size() + 1;
    flows_.resize(steps_.size());
    for (std::size_t i = first; second_order && i < steps_.size(); ++i) {
      const TapeStep& step = steps_[i];
      flows_[i].tangent = times(step.da, flows_[step.a].tangent) + times(step.db, flows_[step.b].tangent);
    }
    flows_[result.step_].adjoint += 1;
    for (std::size_t i = steps_.size(); i-- > first;) pass_back(steps_[i], flows_[i], second_order);
    steps_.resize(first);
    flows_.resize(first);
  }

  void add_to(std::span<double> out_x, std::span<double> out_y, bool second_order) const {
    const Flow* flow = &flows_[1];
    for (const std::span<double> out : {out_x, out_y}) {
      for (double& sum : out) sum += second_order ? (flow++)->adjoint_tangent : (flow++)->adjoint;
    }
  }

 private:
  struct Flow {
    double tangent = 0;
    double adjoint = 0;
    double adjoint_tangent = 0;
  };

  /// A derivative in a constant may be infinite, and must not count.
  static double times(double derivative, double tangent) { return tangent == 0 ? 0 : derivative * tangent; }

  void pass_back(const TapeStep& step, Flow own, bool second_order) {
    if (own.adjoint == 0 && own.adjoint_tangent == 0) return;  // The result doesn't use it.
    Flow& a = flows_[step.a];
    Flow& b = flows_[step.b];
    a.adjoint += own.adjoint * step.da;
    b.adjoint += own.adjoint * step.db;
    if (!second_order) return;
    a.adjoint_tangent += own.adjoint_tangent * step.da +
                         own.adjoint * (times(step.daa, a.tangent) + times(step.dab, b.tangent));
    b.adjoint_tangent += own.adjoint_tangent * step.db +
                         own.adjoint * (times(step.dab, a.tangent) + times(step.dbb, b.tangent));
  }

  std::vector<Real> inputs_;
  std::vector<TapeStep> steps_;
  std::vector<Flow> flows_;
};

}  // namespace detail

/// A Problem from an object with
///
///   template <class T> T operator()(Vec<T> x, Vec<T> y, const Sample& sample) const;
///   Dimensions dimensions(const DataInfo& data);
///
/// and, if it likes, Problem's `parameters`, `start_x` and `start_y`.
template <class F>
class Formula : public Problem {
 public:
  explicit Formula(F formula = {}, Traits traits = {})
      : formula_(std::move(formula)), traits_(std::move(traits)) {}

  Traits traits() const override { return traits_; }
  Dimensions dimensions(const DataInfo& data) override { return formula_.dimensions(data); }

  std::vector<Parameter> parameters() override {
    if constexpr (requires { formula_.parameters(); }) return formula_.parameters();
    return {};
  }
  void start_x([[maybe_unused]] std::span<double> x) override {
    if constexpr (requires { formula_.start_x(x); }) formula_.start_x(x);
  }
  void start_y([[maybe_unused]] std::span<double> y, [[maybe_unused]] const Sample& sample) override {
    if constexpr (requires { formula_.start_y(y, sample); }) formula_.start_y(y, sample);
  }

  void values(const Minibatch& at, std::span<double> out) override {
    for (std::size_t i = 0; i < out.size(); ++i) out[i] = formula_(at.x, y_of(at.y, at, i), at.samples[i]);
  }
  double add_gradient(const Minibatch& at, std::span<double> out_x, std::span<double> out_y) override {
    return differentiate(at, {}, {}, out_x, out_y);
  }
  void add_product(const Minibatch& at, Vec<double> v, Vec<double> u, std::span<double> out_x,
                   std::span<double> out_y) override {
    differentiate(at, v, u, out_x, out_y);
  }

 private:
  template <class T>
  Vec<T> y_of(Vec<T> all, const Minibatch& at, std::size_t sample) const {
    const std::size_t size = all.size() / at.samples.size();
    return traits_.y_per_sample ? all.subspan(sample * size, size) : all;
  }

  double differentiate(const Minibatch& at, Vec<double> v, Vec<double> u, std::span<double> out_x,
                       std::span<double> out_y) {
    tape_.begin(at, v, u);
    const Vec<Real> inputs = tape_.inputs();
    double sum = 0;
    for (std::size_t i = 0; i < at.samples.size(); ++i) {
      const Real value =
          formula_(inputs.first(at.x.size()), y_of(inputs.subspan(at.x.size()), at, i), at.samples[i]);
      tape_.sweep(value, !v.empty());
      sum += value.value();
    }
    tape_.add_to(out_x, out_y, !v.empty());
    return sum;
  }

  F formula_;
  Traits traits_;
  detail::FormulaTape tape_;
};

}  // namespace cubimax
