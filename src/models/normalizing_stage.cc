#include <Eigen/Core>

#include "models/stage.h"

namespace cubimax {
namespace {

/// y = r (z − m(z)) on each run, with the mean m and r = 1/√(variance + ε), which is its state. The Jacobian
/// is symmetric: J t = r (t − m(t) − y m(y t)).
class NormalizingStage final : public Stage {
 public:
  NormalizingStage(const StageKernels& kernels, const GraphNode& node)
      : kernels_(kernels), run_(node.run), runs_(node.size() / node.run), epsilon_(node.epsilon) {}

  Fusion fusion() const override { return Fusion::none; }
  Index state_size() const override { return runs_; }

  void forward(const Site& site, Outlet out, float* state) const override {
    for_each_run([&](Index index, Index at) {
      const float* z = site.in[0] + at;
      float* y = out.data + at;
      mix(PerLane::Ones(), z, PerLane::Zero(), z, -mean(z), {y});
      const PerLane r = (mean(y, y) + epsilon_).sqrt().inverse();
      mix(r, y, PerLane::Zero(), y, PerLane::Zero(), {y});
      std::copy_n(r.data(), kernels_.lanes(), state + index * kernels_.lanes());
    });
  }

  void tangent(const Site& site, const Direction& direction, Outlet out) const override {
    backward(site, 0, direction.in[0], out);
  }

  void backward(const Site& site, Index /*k*/, const float* delta, Outlet out) const override {
    for_each_run([&](Index index, Index at) {
      const float* y = site.out + at;
      const PerLane r = rate(site, index);
      mix(r, delta + at, -r * mean(y, delta + at), y, -r * mean(delta + at), out.from(at));
    });
  }

  void backward_tangent(const Site& site, const Direction& direction, Index k, const float* delta,
                        const float* delta_tangent, Outlet out) const override {
    if (direction.in[0] == nullptr) return backward(site, k, delta_tangent, out);
    // With a = m(y t) and b = m(y δ), J̇ δ = −r² (a (δ − m(δ)) + b (t − m(t)) + (cov(t, δ) − 3ab) y).
    backward(site, k, delta_tangent, out.opening());
    for_each_run([&](Index index, Index at) {
      const float* y = site.out + at;
      const float* t = direction.in[0] + at;
      const float* d = delta + at;
      const PerLane factor = -rate(site, index).square();
      const PerLane a = mean(y, t);
      const PerLane b = mean(y, d);
      const PerLane t_mean = mean(t);
      const PerLane d_mean = mean(d);
      mix(factor * a, d, factor * b, t, -factor * (a * d_mean + b * t_mean),
          out.closing().opening().from(at));
      mix(factor * (mean(t, d) - t_mean * d_mean - 3 * a * b), y, PerLane::Zero(), y, PerLane::Zero(),
          out.closing().from(at));
    });
  }

 private:
  using PerLane = Eigen::Array<float, Kernels::kMaxLanes, 1>;
  struct alignas(64) Aligned {
    PerLane values;
  };

  template <class Visit>
  void for_each_run(Visit visit) const {
    for (Index index = 0; index < runs_; ++index) visit(index, index * run_ * kernels_.lanes());
  }

  PerLane rate(const Site& site, Index index) const {
    PerLane r = PerLane::Zero();
    std::copy_n(site.state + index * kernels_.lanes(), kernels_.lanes(), r.data());
    return r;
  }

  /// m(a b), or m(a).
  PerLane mean(const float* a, const float* b = nullptr) const {
    const Aligned share{PerLane::Constant(1 / static_cast<float>(run_))};
    Aligned result{PerLane::Zero()};
    kernels_.graph.sum_units({run_, 1, run_}, share.values.data(), a, b, result.values.data());
    return result.values;
  }

  void mix(const PerLane& alpha, const float* a, const PerLane& beta, const float* b, const PerLane& gamma,
           Outlet out) const {
    const std::array<Aligned, 3> terms = {{{alpha}, {beta}, {gamma}}};
    kernels_.graph.mix(run_, terms[0].values.data(), a, terms[1].values.data(), b, terms[2].values.data(),
                       out);
  }

  StageKernels kernels_;
  Index run_;
  Index runs_;
  float epsilon_;
};

}  // namespace

std::unique_ptr<Stage> normalizing_stage(const StageKernels& kernels, const GraphNode& node) {
  return std::make_unique<NormalizingStage>(kernels, node);
}

}  // namespace cubimax
