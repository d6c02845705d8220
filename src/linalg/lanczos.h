#pragma once

#include "linalg/space.h"
#include "linalg/tridiagonal.h"

namespace cubimax {

/// The part of one eigenvector that a random direction in so many dimensions has at least, but for `chance`.
double least_part(Index size, double chance);

/// The Lanczos process. While its basis fits the memory that it is given, every new vector is made orthogonal
/// to all of it, and the process is complete after as many steps as the space has dimensions. Beyond that it
/// goes on with three vectors, for which a Tridiagonal's bounds hold all the same.
class Lanczos {
 public:
  /// Enough for the whole basis of 5,700 dimensions.
  static constexpr Index kBasisBytes = Index{256} << 20U;

  /// The map must outlive the steps. A system whose `first` vector is 0 has ended at once.
  void start(LinearMap& map, const Stack& first, Index basis_bytes);
  /// The same again.
  void restart(const Stack& first);
  /// One product, for the active systems.
  void step();

  Index steps() const { return steps_; }
  /// The systems whose Krylov spaces can still grow. The caller may clear more of them.
  Mask& active() { return active_; }
  Tridiagonal& projection(Index system = 0) { return projections_[system]; }
  /// The vector that the next step will multiply.
  const Stack& newest() const { return current_; }
  bool has_basis() const { return kept_ == steps_; }
  const Stack& basis(Index k) const { return basis_[k]; }

 private:
  /// Removes from `image_` what it has of the basis, and returns the systems that have anything left.
  Mask orthogonalize();

  LinearMap* map_ = nullptr;
  Space space_;
  Mask active_;
  Numbers next_;
  Index steps_ = 0;
  Index kept_ = 0;
  Index most_kept_ = 0;
  Stack previous_;
  Stack current_;
  Stack image_;
  std::vector<Stack> basis_;
  std::vector<Tridiagonal> projections_;
};

}  // namespace cubimax
