// Variates for a stretch: a block at a time, for every lane.
#pragma once

#include "law.hpp"

namespace gpusim {

// A GPU thread gains nothing from drawing ahead, and would pay for it in local memory.
constexpr int kBlock = kLanes == 1 ? 1 : 64;

// The next kBlock variates of an unrestricted law for each lane, each from its own generator.
GPUSIM_OUTLINE void draw_block(const Law& law, Generator* generators, Reals* block) {
  Reals exponents[kBlock];
  for (int which = 0; which < kLanes; ++which) {
    Generator random = generators[which];
    with_family(law, random, [&](auto draw_parts) {
      for (int i = 0; i < kBlock; ++i) {
        const Parts parts = draw_parts();
        lane(block[i], which) = parts.factor;
        lane(exponents[i], which) = parts.exponent;
      }
    });
    generators[which] = random;
  }
  for (int i = 0; i < kBlock; ++i) block[i] = assemble(law, block[i], exponents[i]);
}

}  // namespace gpusim
