// Random bits. Philox4x32-10 (Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as
// 1, 2, 3") turns (seed, index, stream) into the state of a xoshiro256++ generator (Blackman and
// Vigna, "Scrambled linear pseudorandom number generators"), which is several times faster.
#pragma once

#include "portable.hpp"

namespace gpusim {

struct Bits128 {
  u64 low, high;
};

GPUSIM_INLINE Bits128 philox(u64 key, Bits128 counter) {
  u32 k0 = static_cast<u32>(key), k1 = static_cast<u32>(key >> 32);
  u32 c0 = static_cast<u32>(counter.low), c1 = static_cast<u32>(counter.low >> 32);
  u32 c2 = static_cast<u32>(counter.high), c3 = static_cast<u32>(counter.high >> 32);
  for (int round = 0; round < 10; ++round) {
    const u64 first = 0xD2511F53ULL * c0, second = 0xCD9E8D57ULL * c2;
    c0 = static_cast<u32>(second >> 32) ^ c1 ^ k0;
    c1 = static_cast<u32>(second);
    c2 = static_cast<u32>(first >> 32) ^ c3 ^ k1;
    c3 = static_cast<u32>(first);
    k0 += 0x9E3779B9;
    k1 += 0xBB67AE85;
  }
  return {c0 | static_cast<u64>(c1) << 32, c2 | static_cast<u64>(c3) << 32};
}

// Uniform on (0, 1), never an end point, from the top 52 bits.
GPUSIM_INLINE double to_uniform(u64 bits) {
  return bit_cast<double>(bits >> 12 | 0x3ff0000000000000ULL) - (1 - 0x1p-53);
}

class Generator {
 public:
  Generator() = default;

  // Streams are numbered below 2^63.
  GPUSIM_OUTLINE static Generator keyed(u64 seed, u64 index, u64 stream) {
    const Bits128 first = philox(seed, {index, 2 * stream});
    const Bits128 second = philox(seed, {index, 2 * stream + 1});
    return Generator(first, second);
  }

  GPUSIM_INLINE u64 bits() {
    const u64 result = rotate(s0_ + s3_, 23) + s0_;
    const u64 shifted = s1_ << 17;
    s2_ ^= s0_;
    s3_ ^= s1_;
    s1_ ^= s2_;
    s0_ ^= s3_;
    s2_ ^= shifted;
    s3_ = rotate(s3_, 45);
    return result;
  }

  GPUSIM_INLINE double uniform() { return to_uniform(bits()); }

 private:
  Generator(Bits128 a, Bits128 b) : s0_(a.low), s1_(a.high), s2_(b.low), s3_(b.high) {}

  GPUSIM_INLINE static u64 rotate(u64 x, int left) { return x << left | x >> (64 - left); }

  u64 s0_, s1_, s2_, s3_;
};

}  // namespace gpusim
