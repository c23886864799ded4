// Random bits. Philox4x32-10 (Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as
// 1, 2, 3") turns (seed, index, stream) into the state of a xoshiro256++ generator (Blackman and
// Vigna, "Scrambled linear pseudorandom number generators"), which is several times faster.
#pragma once

#include "../core/portable.hpp"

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
template <class Real = double, class Word>
GPUSIM_INLINE Real to_uniform(Word bits) {
  return bit_cast<Real>(bits >> 12 | 0x3ff0000000000000ULL) - (1 - 0x1p-53);
}

// A word is 64 bits, or 64 for each lane.
template <class Word>
struct Xoshiro {
  Word s0, s1, s2, s3;

  GPUSIM_INLINE Word bits() {
    const Word result = rotate(s0 + s3, 23) + s0;
    const Word shifted = s1 << 17;
    s2 ^= s0;
    s3 ^= s1;
    s1 ^= s2;
    s0 ^= s3;
    s2 ^= shifted;
    s3 = rotate(s3, 45);
    return result;
  }

  GPUSIM_INLINE static Word rotate(Word x, int left) { return x << left | x >> (64 - left); }
};

struct Generator : Xoshiro<u64> {
  // Streams are numbered below 2^63.
  GPUSIM_OUTLINE static Generator keyed(u64 seed, u64 index, u64 stream) {
    const Bits128 first = philox(seed, {index, 2 * stream});
    const Bits128 second = philox(seed, {index, 2 * stream + 1});
    return {{first.low, first.high, second.low, second.high}};
  }

  GPUSIM_INLINE double uniform() { return to_uniform(bits()); }
};

}  // namespace gpusim
