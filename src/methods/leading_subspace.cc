#include "methods/leading_subspace.h"

#include <algorithm>
#include <numeric>

namespace cubimax {
namespace {

void randomize(Panel& panel, Index row, Index attempt) {
  const RandomStream stream{static_cast<std::uint64_t>(attempt), Purpose::metric_basis, row};
  for (Index j = 0; j < panel.columns(); ++j) panel.view()(row, j) = static_cast<float>(stream.centred(j));
}

}  // namespace

LeadingSubspace::LeadingSubspace(const Kernels& kernels, Index side, Index most)
    : kernels_(kernels),
      basis_(std::min(side, most), side),
      transposed_(side, rank()),
      images_(basis_),
      spare_(basis_),
      overlaps_(rank(), rank()),
      shares_(rank() + 1, rank() + 1),
      estimates_(rank()),
      row_overlaps_(transposed_.stride()),
      order_(rank()) {
  // A few axes could all be ones that the data never touches, such as the corner pixels of an image.
  basis_.view().setIdentity();
  for (Index row = 0; rest() > 0 && row < rank(); ++row) randomize(basis_, row, 0);
  orthonormalize();
}

void LeadingSubspace::add(float decay, const StridedMatrix& projected, const Panel& x) {
  images_.view() *= decay;
  images_.add_product(kernels_, projected, x);
}

void LeadingSubspace::orthonormalize() {
  constexpr Index kMostPasses = 6;
  transposed_.view().setZero();
  for (Index i = 0; i < rank(); ++i) {
    auto row = basis_.view().row(i);
    row.stableNormalize();
    // Gram-Schmidt, again and again until a pass takes little away. A row that vanishes starts afresh.
    for (Index pass = 1; pass <= kMostPasses; ++pass) {
      kernels_.multiply({1,
                         basis_.columns(),
                         transposed_.stride(),
                         {row.data(), 0, 1},
                         transposed_.view().data(),
                         row_overlaps_.data(),
                         false});
      for (float& overlap : row_overlaps_) overlap = -overlap;
      kernels_.multiply(
          {1, i, basis_.stride(), {row_overlaps_.data(), 0, 1}, basis_.view().data(), row.data(), true});
      const float length = row.norm();
      if (!(length > 1e-12F)) randomize(basis_, i, pass);
      row *= 1 / row.norm();
      if (length > 0.5F) break;
    }
    transposed_.view().col(i) = row;
  }
}

const Panel& LeadingSubspace::refresh() {
  estimates_ = images_.view().cwiseProduct(basis_.view()).rowwise().sum();
  std::iota(order_.begin(), order_.end(), 0);
  const float largest = estimates_.allFinite() ? estimates_.maxCoeff() : 0;
  spare_.view() = basis_.view();
  if (largest > 0) {
    std::sort(order_.begin(), order_.end(),
              [&](Index a, Index b) { return std::pair(-estimates_[a], a) < std::pair(-estimates_[b], b); });
    // The shift keeps directions that no gradient has touched where they are.
    for (Index i = 0; i < rank(); ++i) {
      basis_.view().row(i) = images_.view().row(order_[i]) / largest + 1e-6F * spare_.view().row(order_[i]);
    }
    orthonormalize();
  }
  overlaps_.set_product(kernels_, spare_.plain(), transposed_);
  spare_.set_product(kernels_, overlaps_.transposed(), images_);
  std::swap(images_, spare_);
  measure_shares();
  return shares_;
}

void LeadingSubspace::measure_shares() {
  const Index r = rank();
  auto shares = shares_.view();
  shares.topLeftCorner(r, r) = overlaps_.view().transpose().cwiseAbs2();
  if (rest() == 0) return;
  for (Index j = 0; j < r; ++j) {
    shares(r, j) = std::max(0.0F, 1 - shares.col(j).head(r).sum()) / static_cast<float>(rest());
  }
  for (Index i = 0; i <= r; ++i) shares(i, r) = std::max(0.0F, 1 - shares.row(i).head(r).sum());
}

}  // namespace cubimax
