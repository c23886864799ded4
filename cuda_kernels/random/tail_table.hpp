// P(X > x) for any law, exact on a grid of 32 points to each octave.
#pragma once

#include "../core/array.hpp"
#include "../core/lanes.hpp"

namespace gpusim {

constexpr int kTailShift = 47;  // A point of the grid is a double with these low bits 0.

struct TailTable {
  i64 lowest;  // The bits of the first point, shifted. The first entry is for x = 0 instead.
  Array<double> tails;
};

struct TailPoint {
  double x, tail;
};

// The last point of the grid that is at most x, for x >= 0.
GPUSIM_INLINE TailPoint point_below(const TailTable& table, double x) {
  const i64 above = static_cast<i64>(bits_of(x) >> kTailShift) - table.lowest;
  const i64 cell = min(max<i64>(above, 0), table.tails.size() - 1);
  const u64 bits = static_cast<u64>(cell + table.lowest) << kTailShift;
  return {cell ? bit_cast<double>(bits) : 0, table.tails[cell]};
}

}  // namespace gpusim
