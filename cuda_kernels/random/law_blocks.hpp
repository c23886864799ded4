// Variates for a stretch: a block at a time, for every lane at once.
//
// The ziggurat branches and gathers, which suits neither SIMD registers nor warps. These use
// inversion and the Box-Muller transform, so they are other variates than `draw` would give.
#pragma once

#include "law.hpp"

namespace gpusim {

// Normals come in pairs, so a block is even. A GPU thread has registers for only a few.
constexpr int kBlock = !kOnDevice ? 64 : kIsSpecialised ? 4 : 2;

class LaneSource {
 public:
  GPUSIM_INLINE explicit LaneSource(const Generator* generators) {
    for (int which = 0; which < kLanes; ++which) set(which, generators[which]);
  }

  GPUSIM_INLINE Generator get(int which) {
    return {{lane(state_.s0, which), lane(state_.s1, which), lane(state_.s2, which),
             lane(state_.s3, which)}};
  }

  GPUSIM_INLINE Reals uniform() { return to_uniform<Reals>(state_.bits()); }
  GPUSIM_INLINE Reals exponential() { return -log(uniform()); }

  // Twice an angle within pi / 4 of 0 covers half the circle, and a random sign the other half.
  GPUSIM_INLINE Reals normal() {
    has_spare_ = !has_spare_;
    if (!has_spare_) return spare_;
    const Reals length = sqrt(2 * exponential());
    const LaneBits bits = state_.bits();
    const Reals radius = bit_cast<Reals>(bits_of(length) | bits << 63);
    const Reals angle = (to_uniform<Reals>(bits) - 0.5) * 0x1.921fb54442d18p0;
    const Reals sine = sin_near_zero(angle), cosine = cos_near_zero(angle);
    spare_ = radius * (2 * sine * cosine);
    return radius * ((cosine - sine) * (cosine + sine));
  }

  // Every lane makes its first proposal together, and the few that are refused go on alone.
  GPUSIM_INLINE Reals gamma(const GammaShape& shape) {
    const Reals z = normal(), root = max(1 + shape.c * z, broadcast(1e-100));
    const Reals cube = root * root * root;
    Reals margin = exponential() + 0.5 * z * z + shape.d * (1 - cube + log(cube));
    Reals x = shape.d * cube;
    if (GPUSIM_LIKELY(all_positive(margin))) return x;
    for (int which = 0; which < kLanes; ++which) {
      if (lane(margin, which) > 0) continue;
      Generator random = get(which);
      lane(x, which) = gpusim::gamma(shape, random);
      set(which, random);
    }
    return x;
  }

  GPUSIM_INLINE Reals pick(const Array<Cell>& table) {
    Reals x = uniform();
    for (int which = 0; which < kLanes; ++which)
      lane(x, which) = gpusim::pick(table, lane(x, which));
    return x;
  }

 private:
  GPUSIM_INLINE void set(int which, const Generator& random) {
    lane(state_.s0, which) = random.s0;
    lane(state_.s1, which) = random.s1;
    lane(state_.s2, which) = random.s2;
    lane(state_.s3, which) = random.s3;
  }

  GPUSIM_INLINE static bool all_positive(Reals x) {
    double least = lane(x, 0);
    for (int which = 1; which < kLanes; ++which) least = min(least, lane(x, which));
    return least > 0;
  }

  Xoshiro<LaneBits> state_;
  Reals spare_{};
  bool has_spare_ = false;
};

template <int kCount, int kTogether>
GPUSIM_INLINE void fill(const Law& law, i64 family, Generator* generators,
                        Reals* __restrict__ block) {
  LaneSource source(generators);
  for (int i = 0; i < kCount; i += kTogether) {
    GPUSIM_UNROLL
    for (int j = 0; j < kTogether; ++j) {
      block[i + j] = law.shift + law.scale * standard_draw(law, family, source);
    }
  }
  for (int which = 0; which < kLanes; ++which) generators[which] = source.get(which);
}

// The next kCount variates of an unrestricted law for each lane, each from its own generator.
template <int kCount = kBlock>
GPUSIM_INLINE_IF_FIXED void draw_block(const Law& law, Generator* generators, Reals* block) {
  // A variate is one long chain of dependent operations. With no switch between them, a CPU's
  // compiler can interleave several.
  if constexpr (kLanes > 1) {
    if (law.family == kExponential) return fill<kCount, 4>(law, kExponential, generators, block);
    if (law.family == kLogNormal) return fill<kCount, 4>(law, kLogNormal, generators, block);
  }
  law.family.visit([&](i64 family) { fill<kCount, 1>(law, family, generators, block); });
}

}  // namespace gpusim
