#include "envelope/group_sums.h"

namespace cubimax {

template <class T>
void GroupSums::add_pair(const GroupPair& pair, T* even, T* odd, const Vector* probe) {
  const auto a = static_cast<double>(pair.evens);
  const auto b = static_cast<double>(pair.odds);
  // The two means differ by a variance of σ² (1/a + 1/b).
  const double even_weight = 1 / a;
  const double odd_weight = b > 0 ? 1 / b : 0;
  double squares = 0;
  double along_probe = 0;
  // A piece stays in the first-level cache, and is short enough for its squares to be summed as T.
  constexpr Index kPiece = 512;
  using Values = Eigen::Array<T, Eigen::Dynamic, 1>;
  for (Index first = 0; first < size_; first += kPiece) {
    const Index count = std::min(kPiece, size_ - first);
    Eigen::Map<Values> evens(&even[first], count);
    Eigen::Map<Values> odds(&odd[first], count);
    const auto gap = static_cast<T>(even_weight) * evens - static_cast<T>(odd_weight) * odds;
    squares += gap.square().sum();
    if (probe != nullptr)
      along_probe += (gap.template cast<double>() * probe->segment(first, count).array()).sum();
    double* total = sums_.current() + first;
#pragma omp simd
    for (Index i = 0; i < count; ++i) total[i] += evens[i] + odds[i];
    evens.setZero();
    odds.setZero();
  }
  if (b == 0) return;
  add(Tally::pairs, 1);
  add(Tally::spread, squares / (even_weight + odd_weight));
  if (probe != nullptr) add(Tally::probe_spread, along_probe * along_probe / (even_weight + odd_weight));
}

void GroupSums::add_pair(const GroupPair& pair, Stack& even, Stack& odd, const Vector* probe) {
  if (even.narrow.empty()) return add_pair(pair, even.wide.data(), odd.wide.data(), probe);
  add_pair(pair, even.narrow.data(), odd.narrow.data(), probe);
}

}  // namespace cubimax
