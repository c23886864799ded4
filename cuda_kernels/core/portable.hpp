// Every difference between NVRTC and the host compiler. NVRTC has no standard headers, and treats
// unmarked functions as device code.
#pragma once

#ifdef __CUDACC_RTC__
#define GPUSIM_INLINE __forceinline__
#define GPUSIM_OUTLINE __noinline__ inline
#define GPUSIM_TABLE __device__ const
#define GPUSIM_LIKELY(condition) (condition)
#define GPUSIM_UNROLL _Pragma("unroll")
#define GPUSIM_ROLLED _Pragma("unroll 1")  // Unrolling would cost registers.
#else
#define GPUSIM_INLINE inline __attribute__((always_inline))
#define GPUSIM_OUTLINE inline __attribute__((noinline))
#define GPUSIM_TABLE inline constexpr
#define GPUSIM_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define GPUSIM_UNROLL _Pragma("GCC unroll 64")
#define GPUSIM_ROLLED
#endif

namespace gpusim {

using u32 = unsigned int;
using i64 = long long;
using u64 = unsigned long long;

template <class To, class From>
GPUSIM_INLINE constexpr To bit_cast(From from) {
  return __builtin_bit_cast(To, from);
}

constexpr double kInfinity = __builtin_bit_cast(double, 0x7ff0000000000000ULL);

// IEEE 754 rounds square roots exactly, so they agree on every back end.
GPUSIM_INLINE double sqrt(double x) {
#ifdef __CUDACC_RTC__
  return ::sqrt(x);
#else
  return __builtin_sqrt(x);
#endif
}

#ifdef __CUDACC_RTC__
constexpr bool kOnDevice = true;
GPUSIM_INLINE i64 device_clock() { return clock64(); }
GPUSIM_INLINE i64 device_thread() { return blockIdx.x * blockDim.x + threadIdx.x; }
#else
constexpr bool kOnDevice = false;
GPUSIM_INLINE i64 device_clock() { return 0; }
GPUSIM_INLINE i64 device_thread() { return 0; }
#endif
// For the flag with which a loop ends. Were the compiler to follow it, each way out of the loop
// would get a path of its own, and the threads of a warp would not come together again here.
GPUSIM_INLINE bool rejoined(bool flag) {
#ifdef __CUDACC_RTC__
  int word = flag;
  asm volatile("" : "+r"(word));
  return word;
#else
  return flag;
#endif
}

constexpr i64 kInterleave = kOnDevice ? 32 : 1;

template <class T>
GPUSIM_INLINE void copy_bytes(T* to, const T* from) {
#ifdef __CUDACC_RTC__
  memcpy(to, from, sizeof(T));
#else
  __builtin_memcpy(static_cast<void*>(to), from, sizeof(T));
#endif
}

template <class T>
GPUSIM_INLINE T min(T a, T b) {
  return a < b ? a : b;
}

template <class T>
GPUSIM_INLINE T max(T a, T b) {
  return a > b ? a : b;
}

}  // namespace gpusim
