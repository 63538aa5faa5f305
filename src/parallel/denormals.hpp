#pragma once

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace fpk {

/// Within its scope, results below 2.3e-308 become zero. Densities decay that far in their tails,
/// and x86 processors take up to a hundred times as long over such numbers.
class FlushDenormals {
#if defined(__x86_64__)
 public:
  FlushDenormals() { _mm_setcsr(saved_ | flush_results | flush_operands); }
  ~FlushDenormals() { _mm_setcsr(saved_); }
  FlushDenormals(const FlushDenormals&) = delete;
  FlushDenormals& operator=(const FlushDenormals&) = delete;

 private:
  static constexpr unsigned flush_results = 0x8000;
  static constexpr unsigned flush_operands = 0x0040;
  unsigned saved_ = _mm_getcsr();
#endif
};

}  // namespace fpk
