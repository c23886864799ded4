// A control for many servers: the departures that their hazards predict, less those that happen.
//
// A service's length matters when it ends, long after it is drawn. So time is cut into slots, and
// one that starts in slot j is revealed only in slot j + floor(length / slot). Given all that came
// before, each slot's surprise has mean 0, and so has its product with any feature of the past.
// Services start in order, so those of a slot are counted by age and then filed together.
#pragma once

#include "../core/array.hpp"
#include "../core/replication.hpp"

namespace gpusim {

struct Slots {
  double per_time;
  i64 ring;                 // A power of 2, well above the ages.
  Array<double> survivals;  // The chance of passing each age from 1 on, if it is reached.
};

constexpr int kAgesTogether = 32;  // The ages come in multiples of this.

class Cohorts {
 public:
  GPUSIM_INLINE Cohorts(const Slots& slots, Replication& replication)
      : slots_(slots),
        surprises_(replication.allocate<double>(slots_.ring + ages())),
        by_age_(replication.allocate<u64>(ages() / 8 + 1)) {
    if (!replication.ok()) return;
    for (i64 i = 0; i < slots_.ring + ages(); ++i) surprises_[i] = 0;
    forget_cohort();
  }

  GPUSIM_INLINE void begin(double now) {
    while (slot_ < last_) enter(++slot_);
    forget_cohort();
    cohort_ = last_ = slot_ = 0, origin_ = now;
  }

  // With the slots of another, so that the two have the same surprises once their states agree.
  GPUSIM_INLINE void align(const Cohorts& other, double now) {
    origin_ = other.origin_;
    cohort_ = last_ = slot_ = slot_of(now);
  }

  GPUSIM_INLINE void subtract(double elapsed) { origin_ -= elapsed; }

  GPUSIM_INLINE void add(double start, double service) {
    const i64 cohort = max(slot_of(start), slot_);
    if (!GPUSIM_LIKELY((cohort == cohort_) & (count_ < 255))) file(), cohort_ = cohort;
    const i64 age = min(static_cast<i64>(min(service * slots_.per_time, 1e9)), ages() + 1);
    by_age_[age >> 3] += u64{1} << 8 * (age & 7);
    ++count_;
  }

  // Of the slots that begin by the time at which the next server is free.
  GPUSIM_INLINE double surprise(double until) {
    const i64 reached = slot_of(until);
    double sum = 0;
    if (GPUSIM_LIKELY(slot_ >= reached)) return sum;
    if (cohort_ < reached) file();
    while (slot_ < min(reached, last_)) sum += enter(++slot_);
    slot_ = reached;
    return sum;
  }

 private:
  GPUSIM_INLINE i64 ages() const { return slots_.survivals.size(); }
  GPUSIM_INLINE i64 slot_of(double time) const {
    return static_cast<i64>((time - origin_) * slots_.per_time);
  }

  GPUSIM_INLINE void forget_cohort() {
    for (i64 word = 0; word <= ages() / 8; ++word) by_age_[word] = 0;
    count_ = 0;
  }

  // One so far ahead that it would lap the ring is left out.
  GPUSIM_INLINE void file() {
    if (count_ == 0) return;
    if (cohort_ + ages() - slot_ < slots_.ring) {
      last_ = cohort_ + ages();
      spread(by_age_, count_, ages(), slots_.survivals.begin(),
             surprises_ + (cohort_ & (slots_.ring - 1)) + 1);
    }
    forget_cohort();
  }

  // Each byte becomes the number that pass its age. A product sums the bytes of a word.
  GPUSIM_OUTLINE static void spread(u64* __restrict__ by_age, u64 count, i64 ages,
                                    const double* __restrict__ survivals,
                                    double* __restrict__ surprises) {
    constexpr u64 kEachByte = 0x0101010101010101;
    for (i64 word = 0; word <= ages / 8; ++word) {
      const u64 ended = by_age[word] * kEachByte;
      by_age[word] = count * kEachByte - ended;
      count -= ended >> 56;
    }
    const unsigned char* const passed = reinterpret_cast<const unsigned char*>(by_age);
    for (i64 first = 0; first < ages && passed[first]; first += kAgesTogether) {
      for (i64 k = first; k < first + kAgesTogether; ++k) {
        surprises[k] += int{passed[k + 1]} - survivals[k] * int{passed[k]};
      }
    }
  }

  // A cohort is filed in one piece, which may overhang the end of the ring.
  GPUSIM_INLINE double enter(i64 slot) {
    const i64 at = slot & (slots_.ring - 1), overhang = at < ages() ? at + slots_.ring : at;
    const double first = surprises_[at];
    surprises_[at] = 0;
    const double second = surprises_[overhang];
    surprises_[overhang] = 0;
    return first + second;
  }

  const Slots& slots_;
  double* surprises_;  // By slot.
  u64* by_age_;        // The cohort that is not yet filed, as a byte for each age.
  i64 count_ = 0, cohort_ = 0, slot_ = 0, last_ = 0;
  double origin_ = 0;
};

}  // namespace gpusim
