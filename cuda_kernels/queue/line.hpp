// One copy of a FIFO queue with or without patience, which scores each customer and sums controls.
//
// A control is a feature of what an arrival finds, times a centred function of its own draws.
#pragma once

#include "../parts/totals.hpp"
#include "../random/supply.hpp"
#include "../random/tail_table.hpp"
#include "servers.hpp"

namespace gpusim {

// Python reads these names. The first twenty are in the order of `GuideFeature`.
enum LineTotal {
  kGapByMean,
  kGapByChance,
  kGapByFull,
  kGapByProspect,
  kServiceByMean,
  kServiceByChance,
  kServiceByFull,
  kServiceByProspect,
  kSurpriseByMean,
  kSurpriseByChance,
  kSurpriseByFull,
  kSurpriseByProspect,
  kPatienceByMean,
  kPatienceByChance,
  kPatienceByFull,
  kPatienceByProspect,
  kResidualByMean,
  kResidualByChance,
  kResidualByFull,
  kResidualByProspect,
  kGapByWork,
  kGapAlone,
  kGapSquare,
  kArrived,
  kServiceByWork,
  kServiceAlone,
  kServiceSquare,
  kServiceByGap,
  kWaited,
  kDelayed,
  kAbandoned,
  kServedWait,
  kTimeFull,
  kPatienceAlone,
  kGamble,
  kFirstResidual,
  kLineTotals
};

struct LineParameters {
  i64 servers;
  Law gaps;
  Law service;
  Law patience;
  i64 has_patience;
  TailTable patience_tails;
  double mean_gap;
  double mean_service;
  double tie;
  Guide guide;
  Slots slots;
  i64 has_bins;
  Bins delays;  // The wait, or infinity for one who gives up.
  Bins waits;
  Bins sojourns;
  i64 totals;
  Array<Combination> columns;
};

// The controls come first, in fours, and are added to without going through memory.
struct LineTotals {
  double* others;
  FourSums controls[kWaited / 4] = {};
  double waited = 0, delayed = 0;

  GPUSIM_INLINE void add(LineTotal first, Four terms) {
    controls[first / 4].add(terms, others + first);
  }

  GPUSIM_INLINE const double* stored() const {
    GPUSIM_UNROLL
    for (int i = 0; i < kWaited / 4; ++i) controls[i].settle(others + 4 * i);
    others[kWaited] = waited, others[kDelayed] = delayed;
    return others;
  }
};

struct Arrival {
  double service, patience, gap;  // The gap is the one after it.
};

class Arrivals {
 public:
  GPUSIM_INLINE Arrivals(const LineParameters& queue, Replication& replication)
      : has_patience_(queue.has_patience),
        services_(queue.service, 1, replication),
        patiences_(queue.patience, 2, replication),
        gaps_(queue.gaps, 3, replication) {}

  GPUSIM_INLINE Arrival next() {
    return {services_.next(), has_patience_ ? patiences_.next() : kInfinity, gaps_.next()};
  }

 private:
  bool has_patience_;
  Supply services_, patiences_, gaps_;
};

class Line {
 public:
  GPUSIM_INLINE Line(const LineParameters& queue, Replication& replication)
      : servers(queue.servers, queue.slots, replication), queue_(queue) {}

  GPUSIM_INLINE void begin(double now) {
    servers.begin(now);
    work_ = 0;
  }

  GPUSIM_INLINE double start(double now) const { return max(now, servers.earliest()); }

  GPUSIM_INLINE bool gives_up(double now, const Arrival& arrival) const {
    return start(now) - now > arrival.patience + queue_.tie;
  }

  // Adds `weight` times its scores to the totals. `end` is when its service would end, and
  // `occupied` sets the next unused server, given if one was taken. Returns when the customer
  // leaves.
  template <class Occupied>
  GPUSIM_INLINE double admit(double now, const Arrival& arrival, double end, Four features,
                             double weight, LineTotals& totals, Occupied occupied) {
    const LineParameters& queue = queue_;
    const double free = servers.earliest(), lead = free - now;
    const double is_full = lead > queue.tie, offered = is_full * lead;
    const double later = arrival.gap - queue.mean_gap,
                 longer = arrival.service - queue.mean_service;
    const bool leaves = gives_up(now, arrival);
    const double wait = min(offered, leaves ? arrival.patience : kInfinity);
    features = features * weight;
    totals.add(kGapByMean, features * later);
    totals.add(kGapByWork, Four{work_ * later, later, later * later, 1} * weight);
    totals.waited += weight * wait, totals.delayed += weight * is_full;
    if (queue.has_bins) {
      add_to_bin(queue.delays, leaves ? kInfinity : wait, weight, totals.others);
      add_to_bin(queue.waits, wait, weight, totals.others);
      add_to_bin(queue.sojourns, leaves ? wait : wait + arrival.service, weight, totals.others);
    }
    if (queue.has_patience && is_full != 0) {
      const TailPoint point = point_below(queue.patience_tails, offered);
      const double outlasts = (arrival.patience > point.x) - point.tail;
      totals.add(kPatienceByMean, features * outlasts);
      totals.others[kPatienceAlone] += weight * outlasts;
      totals.others[leaves ? kAbandoned : kServedWait] += weight * (leaves ? 1 : wait);
    }
    if (!leaves) {
      totals.add(kServiceByMean, features * longer);
      totals.add(kServiceByWork, Four{work_, 1, longer, later} * (weight * longer));
      work_ += end - free;
      const bool was_unused = servers.earliest_is_unused();
      servers.occupy_until(end);
      occupied(was_unused);
      if (queue.slots.ring) {
        servers.cohorts.add(max(now, free), arrival.service);
        totals.add(kSurpriseByMean, features * servers.cohorts.surprise(servers.earliest()));
      }
    }
    work_ -= static_cast<double>(queue.servers) * arrival.gap;
    if (queue.has_patience) totals.others[kTimeFull] += weight * min(start(now) - now, arrival.gap);
    return leaves ? now + wait : end;
  }

  // The same with no patience, cohorts or unused servers, and no scores. Returns the wait.
  GPUSIM_INLINE double serve(double now, const Arrival& arrival) {
    const double free = servers.earliest(), begins = max(now, free);
    servers.occupy_until(begins + arrival.service);
    work_ += begins + arrival.service - free - static_cast<double>(queue_.servers) * arrival.gap;
    return begins - now;
  }

  GPUSIM_INLINE double work() const { return work_; }

  Servers servers;

 private:
  const LineParameters& queue_;
  double work_ = 0;  // The sum of the free times, from now.
};

}  // namespace gpusim
