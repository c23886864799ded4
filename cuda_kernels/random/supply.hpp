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

  // As `gamma` does, but a few candidates are judged at once, and never more than are needed.
  GPUSIM_INLINE static void fill_gamma(const GammaShape shape, Generator& random,
                                       double* __restrict__ values) {
    for (int kept = 0; kept < kSize;) {
      const int count = kSize - kept;
      double normals[kSize] = {}, uniforms[kSize], margins[kSize], cubes[kSize];
      if (count < kLanes) {
        values[kept++] = gamma(shape, random);
        continue;
      }
      const int whole = count / kLanes * kLanes;
      for (int i = 0; i < whole; ++i) {
        do normals[i] = normal(random);
        while (!GPUSIM_LIKELY(1 + shape.c * normals[i] > 0));
        uniforms[i] = random.uniform();
      }
      for (int i = 0; i < whole; i += kLanes) {
        Reals z, u;
        __builtin_memcpy(&z, normals + i, sizeof z), __builtin_memcpy(&u, uniforms + i, sizeof u);
        const Reals root = 1 + shape.c * z, cube = root * root * root, square = z * z;
        const Reals margin = exceeds(1 - 0.0331 * square * square, u) +
                             exceeds(0.5 * square + shape.d * (1 - cube + log(cube)), log(u));
        __builtin_memcpy(margins + i, &margin, sizeof z), __builtin_memcpy(cubes + i, &cube, sizeof z);
      }
      for (int i = 0; i < whole; ++i) values[kept] = shape.d * cubes[i], kept += margins[i] > 0;
    }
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
      fill_gamma(law.gamma_shape, random, values);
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
