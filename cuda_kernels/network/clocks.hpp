// A clock is a Poisson field of points (t, y), made from its key one cell of time after another.
//
// A service that ends at the first point with y below its hazard has the right law, by thinning.
// Two that read the same clock often end at the same point, whenever they began.
#pragma once

#include "keys.hpp"
#include "state.hpp"

namespace gpusim::networks {

constexpr int kHazardTerms = 7;

GPUSIM_INLINE double hazard_at(const NetworkHazard& hazard, double age) {
  const double root = sqrt(age), place = (root - hazard.first_root) * hazard.pieces_per_root;
  const i64 last = hazard.coefficients.size() / kHazardTerms - 1;
  const i64 piece = min(static_cast<i64>(max(place, 0.0)), last);
  const double x = 2 * (place - static_cast<double>(piece)) - 1;
  const double* const terms = hazard.coefficients.begin() + piece * kHazardTerms;
  double sum = 0;
  GPUSIM_UNROLL
  for (int i = kHazardTerms - 1; i >= 0; --i) sum = sum * x + terms[i];
  return sum / root;
}

// The lowest that is free, which depends on the state alone.
GPUSIM_INLINE int take_clock(u64* taken) {
  int word = 0;
  while (!~taken[word]) ++word;
  const u64 bit = ~taken[word] & (taken[word] + 1);
  taken[word] |= bit;
  return 64 * word + static_cast<int>(bits_of(static_cast<double>(bit)) >> 52) - 1023;
}

GPUSIM_INLINE void return_clock(Copy& copy, Customer& customer) {
  if (GPUSIM_LIKELY(customer.clock < 0)) return;
  const i64 word = copy.skills[customer.skill].first_clock_word + customer.clock / 64;
  copy.clocks_taken[word] ^= 1ULL << customer.clock % 64;
  customer.clock = -1;
}

// Ends a service that has passed the age `from`, or will. If a point does so before the age
// `until`, its mark becomes the customer's key.
GPUSIM_INLINE bool end_by_clock(Copy& copy, Customer& customer, const NetworkHazard& hazard) {
  const u64 clock = subkey(subkey(copy.field, 2 * customer.skill), customer.clock);
  const double origin = copy.now - customer.age, first = max(copy.now, origin + hazard.from);
  const double last = origin + hazard.until, width = 1 / hazard.top;
  i64 cell = static_cast<i64>(min(first * hazard.top, 0x1p60));
  for (; static_cast<double>(cell) * width < last && copy.replication->step(); ++cell) {
    Generator random = generator_of(clock, cell);
    for (double place = exponential(random); place < 1; place += exponential(random)) {
      const double time = copy.on_a_tick((static_cast<double>(cell) + place) * width);
      const u64 mark = random.bits();
      if (time <= first || time > last) continue;
      if (hazard.coefficients.size() == 0 ||
          to_uniform(mark) * hazard.top < hazard_at(hazard, time - origin)) {
        customer.key = subkey(mark, kForNextKey);
        customer.due = time, customer.work = time - origin;
        return true;
      }
    }
  }
  return false;
}

}  // namespace gpusim::networks
