// Standard exponential, normal and gamma variates.
//
// The first two use Marsaglia and Tsang, "The ziggurat method for generating random variables".
// 256 layers of equal area cover the density. Layer i spans [0, edge[i]] and the heights
// height[i]..height[i + 1]; layer 0 includes the tail. A point left of edge[i + 1] is surely under
// the curve, which settles 98% of draws with one word of bits.
#pragma once

#include "../core/elementary.hpp"
#include "generator.hpp"
#include "ziggurat_tables.hpp"

namespace gpusim {

GPUSIM_INLINE double height_in_layer(const double* heights, u64 layer, Generator& random) {
  return heights[layer] + random.uniform() * (heights[layer + 1] - heights[layer]);
}

GPUSIM_OUTLINE double settle_exponential(u64 layer, double x, Generator& random) {
  for (double passed = 0;;) {
    if (layer == 0) {
      passed += kExponentialEdges[1];  // The tail is the same law, shifted.
    } else if (height_in_layer(kExponentialHeights, layer, random) < exp(-x)) {
      return passed + x;
    }
    const u64 bits = random.bits();
    layer = bits & 255;
    x = to_uniform(bits) * kExponentialEdges[layer];
    if (x < kExponentialEdges[layer + 1]) return passed + x;
  }
}

// A rare path works on a copy, made word by word, so that its caller's generator can stay in
// registers.
template <class Settle>
GPUSIM_INLINE double rarely(Settle settle, u64 layer, double x, Generator& random) {
  Generator copy = {{random.s0, random.s1, random.s2, random.s3}};
  x = settle(layer, x, copy);
  random.s0 = copy.s0, random.s1 = copy.s1, random.s2 = copy.s2, random.s3 = copy.s3;
  return x;
}

// Strictly positive.
GPUSIM_INLINE double exponential(Generator& random) {
  const u64 bits = random.bits(), layer = bits & 255;
  const double x = to_uniform(bits) * kExponentialEdges[layer];
  if (GPUSIM_LIKELY(x < kExponentialEdges[layer + 1])) return x;
  return rarely(settle_exponential, layer, x, random);
}

GPUSIM_OUTLINE double settle_half_normal(u64 layer, double x, Generator& random) {
  while (layer != 0) {
    if (height_in_layer(kNormalHeights, layer, random) < exp(-0.5 * x * x)) return x;
    const u64 bits = random.bits();
    layer = bits & 255;
    x = to_uniform(bits) * kNormalEdges[layer];
    if (x < kNormalEdges[layer + 1]) return x;
  }
  for (;;) {
    const double excess = exponential(random) / kNormalEdges[1];
    if (2 * exponential(random) > excess * excess) return kNormalEdges[1] + excess;
  }
}

GPUSIM_INLINE double normal(Generator& random) {
  const u64 bits = random.bits(), layer = bits & 255;
  double x = to_uniform(bits) * kNormalEdges[layer];
  if (!GPUSIM_LIKELY(x < kNormalEdges[layer + 1])) x = rarely(settle_half_normal, layer, x, random);
  return bit_cast<double>(bits_of(x) | (bits & 256) << 55);
}

// Marsaglia and Tsang, "A simple method for generating gamma variables": for shape a >= 1,
// d (1 + c Z)^3 with d = a - 1/3 and c = 1 / sqrt(9 d), accepted or not.
struct GammaShape {
  double d;
  double c;
};

GPUSIM_INLINE double gamma(const GammaShape& shape, Generator& random) {
  for (;;) {
    const double z = normal(random), root = 1 + shape.c * z;
    if (root <= 0) continue;
    const double cube = root * root * root, square = z * z, u = random.uniform();
    if (GPUSIM_LIKELY(u < 1 - 0.0331 * square * square) ||
        log(u) < 0.5 * square + shape.d * (1 - cube + log(cube))) {
      return shape.d * cube;
    }
  }
}

}  // namespace gpusim
