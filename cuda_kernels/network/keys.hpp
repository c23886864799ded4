// Randomness that is a function of a key, so that two copies can find the same in any order.
#pragma once

#include "../random/generator.hpp"

namespace gpusim::networks {

enum NetworkPurpose {
  kForNextKey,
  kForService,
  kForLongService,
  kForPatience,
  kForRoute,
  kForTurn
};

// Output number n of SplitMix64 from this seed (Steele, Lea and Flood, "Fast splittable
// pseudorandom number generators").
GPUSIM_INLINE u64 subkey(u64 key, u64 n) {
  u64 z = key + (n + 1) * 0x9E3779B97F4A7C15ULL;
  z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9ULL;
  z = (z ^ z >> 27) * 0x94D049BB133111EBULL;
  return z ^ z >> 31;
}

GPUSIM_INLINE Generator generator_of(u64 key, u64 number) {
  const u64 n = 4 * number;
  return {{subkey(key, n), subkey(key, n + 1), subkey(key, n + 2), subkey(key, n + 3)}};
}

}  // namespace gpusim::networks
