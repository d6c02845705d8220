#pragma once

#include <algorithm>
#include <limits>
#include <stdexcept>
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
    tape_.first = inputs_.size() + 1;
    flows_.assign(tape_.first, {});
    forget();
    for (std::size_t i = 0; i < inputs_.size(); ++i) {
      const bool in_x = i < at.x.size();
      inputs_[i].value_ = in_x ? at.x[i] : at.y[i - at.x.size()];
      inputs_[i].tape_ = &tape_;
      inputs_[i].node_ = static_cast<std::uint32_t>(i + 1);
      if (!v.empty()) flows_[i + 1].tangent = in_x ? v[i] : u[i - v.size()];
    }
  }

  Vec<Real> inputs() const { return inputs_; }

  /// Adds the derivatives of a result, and forgets its steps.
  void sweep(const Real& result, bool second_order) {
    const std::size_t nodes = tape_.first + tape_.steps.size();
    if (nodes > std::numeric_limits<std::uint32_t>::max())
      throw std::length_error("the formula takes over 2^32 operations");
    flows_.resize(std::max(flows_.size(), nodes));
    Flow* own = flows_.data() + tape_.first;
    for (const Tape::Step& step : tape_.steps) {
      const double tangent =
          second_order ? times(step.da, flows_[step.a].tangent) + times(step.db, flows_[step.b].tangent) : 0;
      *own++ = {.tangent = tangent};
    }
    flows_[result.node_].adjoint += result.slope_;
    auto bend = tape_.bends.crbegin();
    for (std::size_t i = tape_.steps.size(); i-- > 0;) {
      const bool bent = second_order && bend != tape_.bends.crend() && bend->step == i;
      pass_back(tape_.steps[i], bent ? &*bend++ : nullptr, *--own);
    }
    forget();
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

  /// A derivative may be infinite where the direction doesn't reach.
  static double times(double derivative, double tangent) { return tangent == 0 ? 0 : derivative * tangent; }

  void forget() {
    tape_.steps.clear();
    tape_.bends.clear();
  }

  void pass_back(const Tape::Step& step, const Tape::Bend* bend, Flow own) {
    if (own.adjoint == 0 && own.adjoint_tangent == 0) return;  // The result doesn't use it.
    Flow& a = flows_[step.a];
    Flow& b = flows_[step.b];
    a.adjoint += own.adjoint * step.da;
    a.adjoint_tangent += own.adjoint_tangent * step.da;
    b.adjoint += own.adjoint * step.db;
    b.adjoint_tangent += own.adjoint_tangent * step.db;
    if (bend == nullptr) return;
    a.adjoint_tangent += own.adjoint * (times(bend->daa, a.tangent) + times(bend->dab, b.tangent));
    b.adjoint_tangent += own.adjoint * (times(bend->dab, a.tangent) + times(bend->dbb, b.tangent));
  }

  std::vector<Real> inputs_;
  Tape tape_;
  std::vector<Flow> flows_;
};

}  // namespace detail

/// A Problem from an object with
///
///   template <class T> T operator()(Vec<T> x, Vec<T> y, const Sample& sample) const;
///   Dimensions dimensions(const DataInfo& data);
///
/// and, if it likes, Problem's `parameters`, `feasible_set`, `layout`, `start_x` and `start_y`.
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
  FeasibleSet feasible_set() override {
    if constexpr (requires { formula_.feasible_set(); }) return formula_.feasible_set();
    return {};
  }
  Layout layout() override {
    if constexpr (requires { formula_.layout(); }) return formula_.layout();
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
