// The times at which the servers of a FIFO queue are next free, and what they say of its future.
#pragma once

#include "../core/four.hpp"
#include "../core/packed_clocks.hpp"
#include "cohorts.hpp"

namespace gpusim {

// Features of the state, read from a birth-death chain that resembles the queue.
enum GuideFeature {
  kMeanSlope,    // How much one more customer adds to all later waits.
  kChanceSlope,  // The same for the chance in question...
  kFullSlope,    // ...but 0 unless all the servers are busy.
  kProspect      // What an excursion has still to score, up to 1. For whole runs, the idle servers.
};

struct Guide {
  double full;             // The first row in which an arrival waits.
  Array<double> per_time;  // Rows for each unit of time that a server has been idle, and of wait.
  double per_customer;
  double last;
  Array<double> rows;  // Of four features each.
};

// `lead` is the time until a server is free. Below 0, it has been idle for that long.
GPUSIM_INLINE Four features_at(const Guide& guide, double lead, i64 never_used = 0) {
  const double moved = lead * guide.per_time[lead > 0];
  const double row = guide.full + moved - guide.per_customer * static_cast<double>(never_used);
  return four_at(&guide.rows[4 * static_cast<i64>(min(max(row, 0.0), guide.last))]);
}

// Those not yet used are free in ascending order, and only the next of them is known. So a run that
// is short beside the number of servers costs no more than its length.
class Servers {
 public:
  GPUSIM_INLINE Servers(i64 count, const Slots& slots, Replication& replication)
      : cohorts(slots, replication), clocks_(replication, count), count_(count) {}

  GPUSIM_INLINE void begin(double now) {
    clocks_.clear(used_);
    cohorts.begin(now);
    used_ = 0, next_unused = now;
  }

  GPUSIM_INLINE double earliest() const { return min(next_unused, clocks_.earliest()); }
  GPUSIM_INLINE bool earliest_is_unused() const { return next_unused <= clocks_.earliest(); }
  GPUSIM_INLINE i64 used() const { return used_; }
  GPUSIM_INLINE i64 unused() const { return count_ - used_; }

  // Takes the earliest. If it was unused, the caller must then set `next_unused`.
  GPUSIM_INLINE i64 occupy_until(double end) {
    const bool is_unused = earliest_is_unused();
    const i64 server = is_unused ? used_ : clocks_.earliest_clock();
    used_ += is_unused;
    clocks_.set(server, end);
    return server;
  }

  GPUSIM_INLINE void subtract(double elapsed) {
    clocks_.subtract(elapsed);
    cohorts.subtract(elapsed);
    next_unused -= elapsed;
  }

  Cohorts cohorts;
  double next_unused = 0;

 private:
  PackedClocks clocks_;
  i64 count_, used_ = 0;
};

}  // namespace gpusim
