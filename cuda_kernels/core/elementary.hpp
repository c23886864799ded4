// exp, log and more from basic arithmetic alone, within 2 ulp. Every maths library rounds these its
// own way, and one differing bit can change the course of a replication.
#pragma once

#include "lanes.hpp"

namespace gpusim {

// ln 2 in two parts. The first has 32 significant bits, so its integer multiples are exact.
constexpr double kLn2High = 0x1.62e42feep-1;
constexpr double kLn2Low = 0x1.a39ef35793c76p-33;

// For a double or for lanes. The argument is clamped to [-708, 709], so the result is normal.
template <class Real>
GPUSIM_INLINE Real exp(Real x) {
  x = min(max(x, broadcast<Real>(-708)), broadcast<Real>(709));
  // x = k ln 2 + r with |r| <= ln 2 / 2. Adding 1.5 * 2^52 rounds, and leaves k in the low bits.
  const Real rounded = x * 0x1.71547652b82fep0 + 0x1.8p52;
  const Real k = rounded - 0x1.8p52;
  const Real r = x - k * kLn2High - k * kLn2Low;
  // The Taylor series to degree 13, grouped for instruction-level parallelism.
  const Real r2 = r * r, r4 = r2 * r2;
  const Real low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
  const Real middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
  const Real high =
      (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
  const Real series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)));
  return series * bit_cast<Real>((bits_of(rounded) + 1023) << 52);
}

// For a positive, normal double, or for lanes of them.
template <class Real>
GPUSIM_INLINE Real log(Real x) {
  // x = 2^k (1 + f) with sqrt(1/2) <= 1 + f < sqrt(2). The biased k is read as the low bits of
  // 2^52.
  const auto biased = (bits_of(x) + (bits_of(1.0) - bits_of(0x1.6a09e667f3bcdp-1))) >> 52;
  const Real k = bit_cast<Real>(biased | bits_of(0x1p52)) - (0x1p52 + 1023);
  const Real f = bit_cast<Real>(bits_of(x) - ((biased - 1023) << 52)) - 1;
  // log(1 + f) = 2 atanh(s) = 2s + s * series, and 2s = f - s f.
  const Real s = f / (2 + f), z = s * s, z2 = z * z, z4 = z2 * z2;
  const Real low = (2.0 / 3 + z * (2.0 / 5)) + z2 * (2.0 / 7 + z * (2.0 / 9));
  const Real middle = (2.0 / 11 + z * (2.0 / 13)) + z2 * (2.0 / 15 + z * (2.0 / 17));
  const Real series = z * (low + z4 * (middle + z4 * (2.0 / 19 + z * (2.0 / 21))));
  return k * kLn2High + (f - (s * (f - series) - k * kLn2Low));
}

// Taylor series, for |x| <= pi / 4.
template <class Real>
GPUSIM_INLINE Real sin_near_zero(Real x) {
  const Real z = x * x, z2 = z * z;
  const Real low = (-1.0 / 6 + z * (1.0 / 120)) + z2 * (-1.0 / 5040 + z * (1.0 / 362880));
  const Real high = (-1.0 / 39916800 + z * (1.0 / 6227020800)) +
                    z2 * (-1.0 / 1307674368000 + z * (1.0 / 355687428096000));
  return x + x * z * (low + z2 * z2 * high);
}

template <class Real>
GPUSIM_INLINE Real cos_near_zero(Real x) {
  const Real z = x * x, z2 = z * z;
  const Real low = (-1.0 / 2 + z * (1.0 / 24)) + z2 * (-1.0 / 720 + z * (1.0 / 40320));
  const Real high = (-1.0 / 3628800 + z * (1.0 / 479001600)) +
                    z2 * (-1.0 / 87178291200 + z * (1.0 / 20922789888000));
  return 1 + z * (low + z2 * z2 * high);
}

}  // namespace gpusim
