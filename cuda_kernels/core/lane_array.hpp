// The state of a lane kernel: arrays of `Reals`, and comparisons of times.
#pragma once

#include "fixed.hpp"
#include "lanes.hpp"
#include "replication.hpp"

namespace gpusim {

// With a size that is known when compiling, it can live in registers.
template <i64 kSize = 0>
class LaneArray {
 public:
  GPUSIM_INLINE LaneArray(i64, Replication*) {}
  GPUSIM_INLINE Reals& operator[](i64 i) { return items_[i]; }
  GPUSIM_INLINE Reals operator[](i64 i) const { return items_[i]; }

 private:
  Reals items_[kSize];
};

template <>
class LaneArray<0> {
 public:
  GPUSIM_INLINE LaneArray(i64 size, Replication* lanes)
      : items_(lanes[0].interleave<Reals>(size)) {}
  GPUSIM_INLINE Reals& operator[](i64 i) const { return items_[kInterleave * i]; }

 private:
  Reals* items_;
};

// A time for each server, and infinity after the last.
using ServerTimes = LaneArray<Fixed<kServers>::kKnown + 1>;

// Times are never negative, so they sort as their bits do. On most cards integers are faster.
GPUSIM_INLINE Reals earlier(Reals a, Reals b) {
#ifdef __CUDACC_RTC__
  if (Fixed<kSlowDoubles>::kKnown > 0) return bit_cast<i64>(a) < bit_cast<i64>(b) ? a : b;
#endif
  return min(a, b);
}

GPUSIM_INLINE Reals later(Reals a, Reals b) {
#ifdef __CUDACC_RTC__
  if (Fixed<kSlowDoubles>::kKnown > 0) return bit_cast<i64>(a) > bit_cast<i64>(b) ? a : b;
#endif
  return max(a, b);
}

// Takes the positive parts of times, and counts those above 0. A GPU does both in integers, from
// the sign and the exponent.
class PositiveParts {
 public:
#ifdef __CUDACC_RTC__
  GPUSIM_INLINE double of(double time) {
    const bool is_positive = __double2hiint(time) > 0;
    count_ += is_positive;
    return is_positive ? time : 0;
  }
  GPUSIM_INLINE double count() const { return count_; }

 private:
  int count_ = 0;
#else
  GPUSIM_INLINE Reals of(Reals time) {
    count_ = time > 0 ? count_ + 1 : count_;
    return max(time, Reals{});
  }
  GPUSIM_INLINE Reals count() const { return count_; }

 private:
  Reals count_{};
#endif
};

}  // namespace gpusim
