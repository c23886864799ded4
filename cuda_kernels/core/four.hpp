// Four values of one replication, added and scaled together: one SIMD register on the CPU.
#pragma once

#include "portable.hpp"

namespace gpusim {

#ifdef __AVX2__
using Four = double __attribute__((vector_size(32)));
#else
struct Four final {
  double a, b, c, d;

  GPUSIM_INLINE double operator[](int i) const { return i == 0 ? a : i == 1 ? b : i == 2 ? c : d; }
  GPUSIM_INLINE Four operator*(double x) const { return {a * x, b * x, c * x, d * x}; }
  GPUSIM_INLINE Four operator*(Four x) const { return {a * x.a, b * x.b, c * x.c, d * x.d}; }
  GPUSIM_INLINE Four operator+(Four x) const { return {a + x.a, b + x.b, c + x.c, d + x.d}; }
  GPUSIM_INLINE Four operator-(Four x) const { return {a - x.a, b - x.b, c - x.c, d - x.d}; }
  GPUSIM_INLINE void operator+=(Four x) { *this = *this + x; }
};
#endif

GPUSIM_INLINE Four four_at(const double* x) { return Four{x[0], x[1], x[2], x[3]}; }

GPUSIM_INLINE void store(Four four, double* x) {
  GPUSIM_UNROLL
  for (int i = 0; i < 4; ++i) x[i] = four[i];
}

// A running sum for four doubles in memory, which hold it once it is settled. Until then the CPU
// keeps it in a register. A GPU thread has too few of those, and adds in place.
class FourSums {
 public:
  GPUSIM_INLINE void add(Four terms, double* place) {
#ifdef __CUDACC_RTC__
    store(four_at(place) + terms, place);
#else
    sum_ += terms, (void)place;
#endif
  }

  GPUSIM_INLINE void settle(double* place) const { store(four_at(place) + sum_, place); }

 private:
  Four sum_{};
};

}  // namespace gpusim
