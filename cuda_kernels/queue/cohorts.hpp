// A control for many servers: the departures that their hazards predict, less those that happen.
//
// A service's length matters when it ends, long after it is drawn. So time is cut into slots, and
// one that starts in slot j is revealed only in slot j + floor(length / slot). Given all that came
// before, each slot's surprise has mean 0, and so has its product with any feature of the past.
#pragma once

#include "../core/array.hpp"
#include "../core/four.hpp"
#include "../core/replication.hpp"

namespace gpusim {

struct Slots {
  double per_time;
  i64 ring;               // A power of 2, above twice the ages.
  Array<double> hazards;  // Of floor(length / slot), from the greatest age down to 1. In fours.
};

class Cohorts {
 public:
  GPUSIM_INLINE Cohorts(const Slots& slots, i64 servers, Replication& replication)
      : slots_(slots),
        hidden_(replication.allocate<double>(2 * slots.ring)),
        due_(replication.allocate<int>(slots.ring)),
        links_(replication.allocate<Link>(slots.ring ? servers : 0)) {
    for (i64 i = 0; i < slots.ring && replication.ok(); ++i) forget(i);
  }

  GPUSIM_INLINE void begin(double now) {
    for (i64 s = max(slot_ - ages(), first_); ages() && s <= last_; ++s) forget(s & mask());
    first_ = last_ = slot_ = 0, origin_ = now;
  }

  // With the slots of another, so that the two have the same surprises once their states agree.
  GPUSIM_INLINE void align(const Cohorts& other, double now) {
    origin_ = other.origin_;
    first_ = last_ = slot_ = slot_of(now);
  }

  GPUSIM_INLINE void subtract(double elapsed) { origin_ -= elapsed; }

  GPUSIM_INLINE void add(i64 server, double start, double service) {
    const i64 cohort = max(slot_of(start), slot_);
    const i64 age = static_cast<i64>(min(service * slots_.per_time, 1e9));
    if (age == 0 || cohort - slot_ >= slots_.ring - 2 * ages() - 2) return;
    count(cohort & mask(), 1);
    last_ = max(last_, cohort + min(age, ages()));
    if (age > ages()) return;
    int& head = due_[(cohort + age) & mask()];
    links_[server] = {head, static_cast<int>(cohort & mask())};
    head = static_cast<int>(server);
  }

  // Of the slots that begin by the time at which the next server is free.
  GPUSIM_INLINE double surprise(double until) {
    double sum = 0;
    for (const i64 reached = slot_of(until); slot_ < reached;) {
      if (slot_ > last_ + ages()) slot_ = reached - 1;  // Nobody is hidden.
      sum += enter(++slot_ & mask());
    }
    return sum;
  }

 private:
  struct Link {
    int next, cohort;
  };

  GPUSIM_INLINE i64 ages() const { return slots_.hazards.size(); }
  GPUSIM_INLINE i64 mask() const { return slots_.ring - 1; }
  GPUSIM_INLINE i64 slot_of(double time) const {
    return static_cast<i64>((time - origin_) * slots_.per_time);
  }

  // The ring is kept twice, so that any window of it is contiguous.
  GPUSIM_INLINE void count(i64 cohort, double change) {
    hidden_[cohort + slots_.ring] = hidden_[cohort] += change;
  }
  GPUSIM_INLINE void forget(i64 at) { hidden_[at] = hidden_[at + slots_.ring] = 0, due_[at] = -1; }

  GPUSIM_INLINE double enter(i64 at) {
    const double *const hidden = hidden_ + at + slots_.ring - ages(), *const hazards =
                                                                          slots_.hazards.begin();
    Four sums{};
    for (i64 k = max<i64>(ages() - (slot_ - first_), 0) / 4 * 4; k < ages(); k += 4) {
      sums += four_at(hidden + k) * four_at(hazards + k);
    }
    double revealed = 0;
    for (int server = due_[at]; server >= 0; server = links_[server].next) {
      count(links_[server].cohort, -1);
      ++revealed;
    }
    due_[at] = -1;
    const i64 oldest = (at - ages()) & mask();
    hidden_[oldest] = hidden_[oldest + slots_.ring] = 0;
    return (sums[0] + sums[2]) + (sums[1] + sums[3]) - revealed;
  }

  const Slots& slots_;
  double* hidden_;  // How many of each cohort are not yet revealed.
  int* due_;        // A list of the servers to reveal in each slot.
  Link* links_;
  i64 slot_ = 0, first_ = 0, last_ = 0;
  double origin_ = 0;
};

}  // namespace gpusim
