#include "methods/kronecker_metric.h"

#include <algorithm>
#include <numeric>

#include "methods/orthonormalize.h"

namespace cubimax {
namespace {

/// A side costs its length cubed at each refresh. Longer ones keep the axes as their basis.
constexpr Index kLongestSide = 1024;
constexpr double kDecay = 0.97;

using RowMajorMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

void read_block(const LayerLayout& layout, const Vector& vector, FloatMatrix& values) {
  values.leftCols(layout.fan_in) =
      Eigen::Map<const RowMajorMatrix>(&vector[layout.offset], layout.units, layout.fan_in).cast<float>();
  values.col(layout.fan_in) = vector.segment(layout.bias_offset(), layout.units).cast<float>();
}

void write_block(const LayerLayout& layout, const FloatMatrix& values, Vector& vector) {
  Eigen::Map<RowMajorMatrix>(&vector[layout.offset], layout.units, layout.fan_in) =
      values.leftCols(layout.fan_in).cast<double>();
  vector.segment(layout.bias_offset(), layout.units) = values.col(layout.fan_in).cast<double>();
}

}  // namespace

KroneckerMetric::KroneckerMetric(const std::vector<LayerLayout>& layers, const Kernels& kernels)
    : kernels_(kernels) {
  const auto factor = [](Index side) -> Factor {
    if (side > kLongestSide) return {};
    return {FloatMatrix::Zero(side, side), FloatMatrix::Identity(side, side),
            FloatMatrix::Identity(side, side)};
  };
  for (const LayerLayout& layout : layers) {
    const FloatMatrix zero = FloatMatrix::Zero(layout.units, layout.fan_in + 1);
    blocks_.push_back({layout, factor(zero.rows()), factor(zero.cols()), zero, zero, zero, zero});
  }
}

void KroneckerMetric::multiply(const FloatMatrix& a, const FloatMatrix& b, FloatMatrix& out,
                               bool accumulate) const {
  out.resize(a.rows(), b.cols());
  kernels_.multiply(
      {a.rows(), a.cols(), b.cols(), {a.data(), a.cols(), 1}, b.data(), out.data(), accumulate});
}

void KroneckerMetric::add_moments(Block& block, float weight) const {
  const FloatMatrix weighted = weight * block.values.transpose();
  for (Factor* factor : {&block.left, &block.right}) factor->moments *= 1 - weight;
  if (block.left.active()) multiply(block.values, weighted, block.left.moments, true);
  if (block.right.active()) multiply(weighted, block.values, block.right.moments, true);
}

FloatMatrix KroneckerMetric::refresh(Factor& factor) const {
  FloatMatrix images;
  multiply(factor.basis, factor.moments, images);
  const Eigen::VectorXf estimates = images.cwiseProduct(factor.basis).rowwise().sum();
  std::vector<Index> order(estimates.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater<>(), [&](Index i) { return estimates[i]; });
  // The shift keeps directions that no gradient has touched where they are.
  const float largest = estimates[order[0]];
  if (largest > 0) factor.basis = (images / largest + 1e-6F * factor.basis)(order, Eigen::all).eval();
  orthonormalize_rows(kernels_, factor.basis);

  FloatMatrix overlaps;
  multiply(factor.basis, factor.transposed, overlaps);
  factor.transposed = factor.basis.transpose();
  return overlaps.cwiseAbs2();
}

void KroneckerMetric::refresh(Block& block) const {
  if (block.left.active()) {
    multiply(refresh(block.left), block.squares, block.scratch);
    block.squares.swap(block.scratch);
  }
  if (block.right.active()) {
    multiply(block.squares, refresh(block.right).transpose(), block.scratch);
    block.squares.swap(block.scratch);
  }
}

void KroneckerMetric::transform(Block& block, const FloatMatrix& left, const FloatMatrix& right) const {
  if (block.left.active()) {
    multiply(left, block.values, block.scratch);
    block.values.swap(block.scratch);
  }
  if (block.right.active()) {
    multiply(block.values, right, block.scratch);
    block.values.swap(block.scratch);
  }
}

void KroneckerMetric::rescale(Block& block) {
  // The factor makes mean(d² r) = mean r, so that M neither lengthens nor shortens a typical gradient step.
  FloatMatrix& root = block.scratch;
  root = block.squares.cwiseSqrt();
  const float mean = root.mean();
  if (!(mean > 1e-18F)) {
    block.scale.setOnes();
    return;
  }
  block.scale = (root.array() + 0.1F * mean).inverse();
  block.scale = (block.scale * (mean / block.scale.cwiseProduct(root).mean())).cwiseSqrt();
}

void KroneckerMetric::update(const Vector& g) {
  weight_ = kDecay * weight_ + 1;
  const auto weight = static_cast<float>(1 / weight_);
  const bool refreshing = ++updates_ == next_refresh_;
  // The eigenbases turn ever more slowly as a run goes on.
  if (refreshing) next_refresh_ += std::min(updates_, std::clamp<Index>(updates_ / 6, 10, 50));
  for (Block& block : blocks_) {
    read_block(block.layout, g, block.values);
    add_moments(block, weight);
    if (refreshing) refresh(block);
    rotate_in(block);
    block.squares += weight * (block.values.cwiseAbs2() - block.squares);
    rescale(block);
  }
}

Vector KroneckerMetric::to_step(const Vector& z) {
  Vector s(z.size());
  for (Block& block : blocks_) {
    read_block(block.layout, z, block.values);
    block.values.array() *= block.scale.array();
    rotate_out(block);
    write_block(block.layout, block.values, s);
  }
  return s;
}

Vector KroneckerMetric::to_model(const Vector& g) {
  Vector z(g.size());
  for (Block& block : blocks_) {
    read_block(block.layout, g, block.values);
    rotate_in(block);
    block.values.array() *= block.scale.array();
    write_block(block.layout, block.values, z);
  }
  return z;
}

}  // namespace cubimax
