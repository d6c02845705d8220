#include "linalg/lanczos.h"

#include <numbers>

namespace cubimax {

double least_part(Index size, double chance) {
  // One coordinate of a point on the unit sphere has a density of at most √(n/2π) near 0.
  return chance / std::sqrt(2 * static_cast<double>(size) / std::numbers::pi);
}

void Lanczos::start(LinearMap& map, const Stack& first, Index basis_bytes) {
  map_ = &map;
  space_ = map.space();
  most_kept_ = basis_bytes / space_.stack_bytes();
  restart(first);
}

void Lanczos::restart(const Stack& first) {
  steps_ = kept_ = 0;
  current_ = first;
  active_ = space_.normalize(current_) != 0;
  next_ = space_.all(0);
  space_.set_zero(previous_);
  projections_.resize(std::max<std::size_t>(projections_.size(), space_.systems()));
  for (Tridiagonal& projection : projections_) projection.clear();
}

Mask Lanczos::orthogonalize() {
  // A pass that takes away most of a vector leaves its own rounding errors, so another one follows.
  Numbers squares = space_.dot(image_, image_);
  Mask left;
  for (int pass = 0; pass < 3; ++pass) {
    for (Index k = 0; k < kept_; ++k) space_.add(-space_.dot(basis_[k], image_), basis_[k], image_);
    const Numbers before = std::exchange(squares, space_.dot(image_, image_));
    left = squares > before / 2;
    if ((left || !active_).all()) break;
  }
  return left;
}

void Lanczos::step() {
  map_->apply(current_, active_, image_);
  space_.add(-next_, previous_, image_);
  const Numbers diagonal = space_.dot(current_, image_);
  space_.add(-diagonal, current_, image_);
  Mask growing = active_;
  if (has_basis() && kept_ < most_kept_) {
    if (kept_ == std::ssize(basis_)) basis_.emplace_back();
    basis_[kept_++] = current_;
    growing = kept_ < space_.size() ? Mask(orthogonalize()) : Mask(!space_.every());
  }
  ++steps_;
  const Numbers lengths = space_.dot(image_, image_).sqrt();
  next_ = (active_ && growing).select(lengths, 0);
  for (Index i = 0; i < space_.systems(); ++i) {
    if (active_[i]) projections_[i].extend(diagonal[i], next_[i]);
  }
  active_ = next_ > 0;
  std::swap(previous_, current_);
  space_.scale(active_.select(next_.inverse(), 0), image_, current_);
}

}  // namespace cubimax
