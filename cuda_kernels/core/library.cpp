// What Python asks of the CPU library before it runs a kernel.
#include "launch_cpu.hpp"

GPUSIM_EXPORT gpusim::i64 gpusim_kernel_version() { return GPUSIM_KERNEL_VERSION; }

// 0 for the baseline, 1 with AVX2 and 2 with AVX-512.
GPUSIM_EXPORT int gpusim_widest_instruction_set() {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) return 2;
  if (__builtin_cpu_supports("avx2")) return 1;
#endif
  return 0;
}
