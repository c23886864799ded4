// The draws of an unrestricted law from a stream of its own. The CPU makes them a block at a time,
// which takes the choice of family out of the loop and lets `exp` use SIMD. The bits are the same.
#pragma once

#include "../core/replication.hpp"
#include "law.hpp"

namespace gpusim {

#ifdef __CUDACC_RTC__
class Supply {
 public:
  GPUSIM_INLINE Supply(const Law& law, u64 stream, Replication& replication)
      : law_(law), random_(replication.stream(stream)) {}

  GPUSIM_INLINE double next() { return draw(law_, random_); }

 private:
  const Law& law_;
  Generator random_;
};
#else
class Supply {
 public:
  GPUSIM_INLINE Supply(const Law& law, u64 stream, Replication& replication)
      : block_(replication.allocate<Block>(1)) {
    if (!replication.ok()) return;
    block_->law = &law, block_->random = replication.stream(stream);
  }

  GPUSIM_INLINE double next() {
    if (!GPUSIM_LIKELY(at_ < kSize)) refill(*block_), at_ = 0;
    return block_->values[at_++];
  }

 private:
  static constexpr int kSize = 64;
  struct Block {
    double values[kSize];
    Generator random;
    const Law* law;
  };

  GPUSIM_INLINE static void fill(const Law& law, i64 family, Generator& random,
                                 double* __restrict__ values) {
    ScalarSource source{random};
    for (int i = 0; i < kSize; ++i) values[i] = standard_draw(law, family, source);
  }

  GPUSIM_OUTLINE static void refill(Block& block) {
    const Law& law = *block.law;
    const double shift = law.shift, scale = law.scale, power = law.power;
    Generator random = block.random;
    double* const values = block.values;
    if (law.family == kLogNormal) {
      for (int i = 0; i < kSize; ++i) values[i] = normal(random);
      for (int i = 0; i < kSize; i += kLanes) {
        Reals some;
        __builtin_memcpy(&some, values + i, sizeof some);
        some = exp(power * some);
        __builtin_memcpy(values + i, &some, sizeof some);
      }
    } else if (law.family == kExponential) {
      fill(law, kExponential, random, values);
    } else if (law.family == kGamma) {
      fill(law, kGamma, random, values);
    } else {
      fill(law, law.family, random, values);
    }
    for (int i = 0; i < kSize; ++i) values[i] = shift + scale * values[i];
    block.random = random;
  }

  Block* block_;
  int at_ = kSize;
};
#endif

}  // namespace gpusim
