#pragma once

#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

namespace cubimax {

/// While it lives, x86 treats denormal numbers as zero. The gradients of well-classified samples and the
/// running averages of dead units underflow, and each operation on a denormal costs about a hundred cycles.
class FlushDenormals {
 public:
  FlushDenormals(const FlushDenormals&) = delete;
  FlushDenormals& operator=(const FlushDenormals&) = delete;

#if defined(__SSE2__)
  FlushDenormals() { _mm_setcsr(saved_ | kFlushResults | kFlushInputs); }
  ~FlushDenormals() { _mm_setcsr(saved_); }

 private:
  static constexpr unsigned kFlushResults = 0x8000;
  static constexpr unsigned kFlushInputs = 0x0040;
  unsigned saved_ = _mm_getcsr();
#else
  FlushDenormals() {}
#endif
};

}  // namespace cubimax
