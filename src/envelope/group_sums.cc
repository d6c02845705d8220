#include "envelope/group_sums.h"

namespace cubimax {

void GroupSums::reset(Index size) {
  size_ = size;
  values_.setZero(size + static_cast<Index>(Tally::count) + 1);
}

template <class T>
void GroupSums::add_pair(const GroupPair& pair, std::span<T> even, std::span<T> odd, const Vector* probe) {
  const auto a = static_cast<double>(pair.middle - pair.begin);
  const auto b = static_cast<double>(pair.end - pair.middle);
  // The two means differ by a variance of σ² (1/a + 1/b).
  const double even_weight = 1 / a;
  const double odd_weight = b > 0 ? 1 / b : 0;
  double squares = 0;
  double along_probe = 0;
  double* total = values_.data();
  const double* direction = probe != nullptr ? probe->data() : total;
#pragma omp simd reduction(+ : squares, along_probe)
  for (Index i = 0; i < size_; ++i) {
    const double first = even[i];
    const double second = odd[i];
    const double gap = even_weight * first - odd_weight * second;
    squares += gap * gap;
    along_probe += gap * direction[i];
    total[i] += first + second;
    even[i] = odd[i] = 0;
  }
  if (b == 0) return;
  add(Tally::pairs, 1);
  add(Tally::spread, squares / (even_weight + odd_weight));
  if (probe != nullptr) add(Tally::probe_spread, along_probe * along_probe / (even_weight + odd_weight));
}

template void GroupSums::add_pair(const GroupPair&, std::span<float>, std::span<float>, const Vector*);
template void GroupSums::add_pair(const GroupPair&, std::span<double>, std::span<double>, const Vector*);

void GroupSums::reduce(Communicator& communicator, const std::function<void()>& work) {
  communicator.sum(std::span(values_.data(), values_.size()), work);
}

}  // namespace cubimax
