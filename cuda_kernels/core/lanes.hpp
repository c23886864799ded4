// `Reals` holds one double for each of kLanes replications that advance in lockstep: a SIMD
// register on the CPU, and a plain double on a GPU, where the warp supplies the lanes. Lanes never
// mix, so their number changes no bit of a result.
#pragma once

#include "portable.hpp"

namespace gpusim {

#ifdef __CUDACC_RTC__
constexpr int kLanes = 1;
using Reals = double;
using LaneBits = u64;
#else
#if defined(__AVX512F__)
constexpr int kLanes = 8;
#elif defined(__AVX2__)
constexpr int kLanes = 4;
#else
constexpr int kLanes = 2;
#endif
using Reals = double __attribute__((vector_size(8 * kLanes)));
using LaneBits = u64 __attribute__((vector_size(8 * kLanes)));

GPUSIM_INLINE LaneBits bits_of(Reals x) { return bit_cast<LaneBits>(x); }

GPUSIM_INLINE Reals sqrt(Reals x) {
  for (int which = 0; which < kLanes; ++which) x[which] = sqrt(x[which]);
  return x;
}
#endif

GPUSIM_INLINE u64 bits_of(double x) { return bit_cast<u64>(x); }

// The same value in every lane. Subtracting zero is exact, even for -0.
template <class Real = Reals>
GPUSIM_INLINE Real broadcast(double x) {
  return x - Real{};
}

GPUSIM_INLINE double& lane(Reals& x, int which) { return reinterpret_cast<double*>(&x)[which]; }

GPUSIM_INLINE u64& lane(LaneBits& x, int which) { return reinterpret_cast<u64*>(&x)[which]; }

// 1 where a > b, and 0 elsewhere.
GPUSIM_INLINE Reals exceeds(Reals a, Reals b) { return a > b ? broadcast(1) : Reals{}; }

}  // namespace gpusim
