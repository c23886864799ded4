// The functions that expressions may use, for any argument, from basic arithmetic alone.
#pragma once

#include "../core/elementary.hpp"

namespace gpusim {

constexpr double kNotANumber = __builtin_bit_cast(double, 0x7ff8000000000000ULL);

GPUSIM_OUTLINE double checked_exp(double x) { return x <= 709 ? exp(x) : x * kInfinity; }

GPUSIM_OUTLINE double checked_log(double x) {
  if (x >= 0x1p-1022) return x < kInfinity ? log(x) : x;
  return x >= 0 ? -kInfinity : kNotANumber;
}

GPUSIM_INLINE double tanh(double x) {
  const double square = x * x;
  if (square < 1e-4) return x - x * square * (1.0 / 3 - square * (2.0 / 15 - square * 17 / 315));
  return 1 - 2 / (checked_exp(2 * x) + 1);
}

// sin(x + quarters * pi / 2). Beyond |x| = 1e6 the error is that of rounding x itself.
GPUSIM_INLINE double sine(double x, u64 quarters) {
  const double rounded = x * 0x1.45f306dc9c883p-1 + 0x1.8p52, k = rounded - 0x1.8p52;
  const double r = min(max(x - k * 0x1.921fb544p0 - k * 0x1.0b4611a626331p-34, -1.0), 1.0);
  const double square = r * r;
  const u64 turns = bits_of(rounded) + quarters;
  // Horner's rule for the Taylor series of cos r, or of sin r / r.
  const bool cosine = turns & 1;
  double series = 1;
  for (double n = 16; n > 0; n -= 2) {
    series = 1 - series * square * (cosine ? 1 / (n * (n - 1)) : 1 / (n * (n + 1)));
  }
  return (turns & 2 ? -series : series) * (cosine ? 1 : r) + (x - x);  // NaN stays NaN.
}

}  // namespace gpusim
