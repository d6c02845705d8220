#pragma once

#include <vector>

#include "base/state.h"
#include "methods/panel.h"

namespace cubimax {

/// Follows the leading eigenvectors of a running mean C of products XᵀX. It holds only the basis Q and its
/// images Q C, so memory and work grow with the rank times the side, and not with the side's square.
class LeadingSubspace {
 public:
  LeadingSubspace(const Kernels& kernels, Index side, Index most);

  Index rank() const { return basis_.rows(); }
  /// The dimensions outside the subspace.
  Index rest() const { return basis_.columns() - rank(); }
  /// Orthonormal rows, by falling eigenvalue.
  const Panel& basis() const { return basis_; }
  const Panel& transposed() const { return transposed_; }

  /// C = decay C + XᵀX, where `projected` is Q Xᵀ.
  void add(float decay, const StridedMatrix& projected, const Panel& x);
  /// One step of subspace iteration. Returns how variances carry over: entry (i, j) is the share of the new
  /// direction i that lies in the old direction j, where the last row and column stand for the rest.
  const Panel& refresh();

  void persist(const Archive& archive) {
    archive("basis", basis_.view());
    archive("images", images_.view());
    if (archive.loading()) transposed_.view() = basis_.view().transpose();
  }

 private:
  void orthonormalize();
  void measure_shares();

  const Kernels& kernels_;
  Panel basis_;
  Panel transposed_;
  Panel images_;
  Panel spare_;
  Panel overlaps_;
  Panel shares_;
  Eigen::VectorXf estimates_;
  Tile row_overlaps_;
  std::vector<Index> order_;
};

}  // namespace cubimax
