#pragma once

#include "problems/user/oracle.h"
#include "support/fixtures.h"

namespace cubimax {

/// A Problem from dense algebra on one sample's point p = (x, y).
class JointProblem : public Problem {
 public:
  JointProblem(Index nx, Index ny, bool own_y = false) : nx_(nx), ny_(ny), own_y_(own_y) {}

  virtual double value(const Vector& p, Index row) const = 0;
  virtual Vector slope(const Vector& p, Index row) const = 0;
  virtual Vector bend(const Vector& p, Index row, const Vector& direction) const = 0;

  Traits traits() const override { return {.y_per_sample = own_y_}; }
  Dimensions dimensions(const DataInfo& /*data*/) override { return {nx_, ny_}; }
  void values(const Minibatch& at, std::span<double> out) override {
    for (std::size_t i = 0; i < out.size(); ++i) out[i] = value(joint(at.x, at.y, i), at.samples[i].row);
  }
  double add_gradient(const Minibatch& at, std::span<double> out_x, std::span<double> out_y) override {
    double sum = 0;
    for (std::size_t i = 0; i < at.samples.size(); ++i) {
      sum += value(joint(at.x, at.y, i), at.samples[i].row);
      add(slope(joint(at.x, at.y, i), at.samples[i].row), out_x, out_y, i);
    }
    return sum;
  }
  void add_product(const Minibatch& at, std::span<const double> v, std::span<const double> u,
                   std::span<double> out_x, std::span<double> out_y) override {
    for (std::size_t i = 0; i < at.samples.size(); ++i)
      add(bend(joint(at.x, at.y, i), at.samples[i].row, joint(v, u, i)), out_x, out_y, i);
  }

 protected:
  Index nx_;
  Index ny_;

 private:
  Vector joint(std::span<const double> x, std::span<const double> y, std::size_t i) const {
    return (Vector(nx_ + ny_) << Vector::Map(x.data(), nx_), Vector::Map(&y[own_y_ ? i * ny_ : 0], ny_))
        .finished();
  }
  void add(const Vector& part, std::span<double> x, std::span<double> y, std::size_t i) const {
    Vector::Map(x.data(), nx_) += part.head(nx_);
    Vector::Map(&y[own_y_ ? i * ny_ : 0], ny_) += part.tail(ny_);
  }

  bool own_y_;
};

/// A Problem with its envelope, on rows that it doesn't read.
template <class Kind, class EnvelopeKind = SharedEnvelope>
struct ProblemSetup {
  ProblemSetup(Kind given, Index rows, const Communicator& ranks = Communicator::self())
      : problem(std::move(given)), communicator(ranks), shard(random_shard(communicator, rows, {1}, 1)) {}

  EnvelopeKind new_envelope() {
    const Sampler sampler = sampler_for(communicator, shard.total_rows);
    if constexpr (std::is_same_v<EnvelopeKind, SharedEnvelope>) {
      return {communicator, sampler, 0, oracle, Vector::Zero(oracle.properties().y_size)};
    } else {
      return {communicator, sampler, 0, oracle};
    }
  }

  Kind problem;
  Communicator communicator;
  Shard shard;
  UserOracle oracle{problem, shard, problem.dimensions({})};
  EnvelopeKind envelope = new_envelope();
};

}  // namespace cubimax
