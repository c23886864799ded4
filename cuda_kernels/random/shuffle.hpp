#pragma once

#include "generator.hpp"

namespace gpusim {

// Uniform on 0 to count - 1.
GPUSIM_INLINE i64 random_index(i64 count, Generator& random) {
  return static_cast<i64>(random.uniform() * static_cast<double>(count));
}

// Fisher and Yates: the last `wanted` of `count` items become a uniform choice, in uniform order.
GPUSIM_INLINE void shuffle(i64* items, i64 count, i64 wanted, Generator& random) {
  for (i64 last = count - 1; last >= count - wanted && last > 0; --last) {
    const i64 other = random_index(last + 1, random), item = items[other];
    items[other] = items[last];
    items[last] = item;
  }
}

}  // namespace gpusim
