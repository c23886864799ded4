// The standard normal distribution function, and draws from an interval of it.
#pragma once

#include "variates.hpp"

namespace gpusim {

// P(Z > z) exp(z^2 / 2) (z + 5) as a polynomial in (z - 5) / (z + 5), by Chebyshev interpolation.
GPUSIM_TABLE double kScaledTail[] = {
    0.7691930497500528,     -0.6653825028900557,     0.49530561597206346,
    -0.3135331566712045,    0.16502036610121376,     -0.06911863871165559,
    0.020795067691161507,   -0.0029933766873966763,  -0.0007978752486096139,
    0.0005448984446388749,  -5.9353567155540074e-05, -4.97601835149908e-05,
    1.662974823375407e-05,  3.974052197008859e-06,   -2.694535760383588e-06,
    -3.253568138461558e-07, 3.665598342195156e-07,   3.0765659175813195e-08,
    -3.227032721042633e-08, -2.561137080192566e-09};

// P(Z > z) for z >= 0, to a relative error of 1e-12.
GPUSIM_INLINE double normal_tail(double z) {
  if (z > 37.5) return 0;
  const double inverse = 1 / (z + 5), t = (z - 5) * inverse, t2 = t * t, t4 = t2 * t2;
  double sum = 0;
  GPUSIM_UNROLL
  for (int i = 16; i >= 0; i -= 4) {
    const double* c = kScaledTail + i;
    sum = sum * t4 + ((c[0] + c[1] * t) + (c[2] + c[3] * t) * t2);
  }
  return sum * inverse * exp(-0.5 * z * z);
}

GPUSIM_INLINE double normal_below(double z) {
  const double tail = normal_tail(max(z, -z));
  return z < 0 ? tail : 1 - tail;
}

class NormalInterval {
 public:
  // It is mirrored to lie mostly above 0, where the tails keep their precision.
  GPUSIM_INLINE NormalInterval(double low, double high)
      : sign_(low + high < 0 ? -1 : 1),
        low_(min(sign_ * low, sign_ * high)),
        high_(max(sign_ * low, sign_ * high)),
        chance(low < high ? max(normal_below(-low_) - normal_tail(high_), 0.0) : 0) {}

  // Robert, "Simulation of truncated normal variables". Each proposal is kept a third of the time
  // or more. The chance must be positive.
  GPUSIM_INLINE double draw(Generator& random) const {
    const double nearest = max(low_, 0.0), width = high_ - low_;
    if (width * (nearest + 0.5) < 1.2) {
      for (;;) {
        const double z = low_ + width * random.uniform();
        if (2 * exponential(random) > z * z - nearest * nearest) return sign_ * z;
      }
    }
    while (low_ < 0) {
      const double z = normal(random);
      if (low_ < z && z < high_) return sign_ * z;
    }
    for (const double rate = 0.5 * (low_ + sqrt(low_ * low_ + 4));;) {
      const double z = low_ + exponential(random) / rate;
      if (z < high_ && 2 * exponential(random) > (z - rate) * (z - rate)) return sign_ * z;
    }
  }

 private:
  double sign_, low_, high_;

 public:
  const double chance;
};

}  // namespace gpusim
