// A stationary stretch of the GI/GI/c queue: the Kiefer-Wolfowitz recursion for a fixed number of
// arrivals, from an exact state. It averages the waits, and sums controls whose means are 0:
//
// - a function of the state that an arrival finds, times a centred function of its own service or
//   of the next gap, which are independent of that state;
// - a function of the state at the end less the same at the start, since both are stationary.
#pragma once

#include "../core/lane_array.hpp"
#include "../parts/census.hpp"
#include "../random/law_blocks.hpp"

namespace gpusim {

struct QueueStretchParameters {
  Fixed<kServers> servers;
  i64 length;
  Law gaps;
  Law service;
  double mean_gap;
  double mean_service;
  Array<double> limits;  // The share of waits at most each of these is an output...
  i64 sojourn_limits;    // ...or of sojourns, for this many at the end.
  double tie;
  Fixed<kCensus> census;
  i64 bins_at_arrivals;  // For the histograms of the number present. At least 1.
  i64 bins_in_time;
  // The constants of the controls.
  double service_cap;
  double mean_capped_service;
  double gap_variance;
  double service_variance;
  double wait_cap;
  Array<i64> controls;  // Which of them to put.
};

// The streams after those of the exact start.
enum StretchStream : u64 { kGapStream = 16, kServiceStream };

// The sorted times until each server is free, just before an arrival.
class Workloads {
 public:
  GPUSIM_INLINE Workloads(const QueueStretchParameters& queue, Replication* lanes)
      : servers_(queue.servers),
        cap_(broadcast(queue.service_cap)),
        free_in_(queue.servers + 1, lanes) {
    if (!lanes[0].ok()) return;
    for (i64 i = 0; i < servers_; ++i) {
      for (int which = 0; which < kLanes; ++which) {
        lane(free_in_[i], which) = lanes[which].start()[i];
      }
    }
    free_in_[servers_] = broadcast(kInfinity);
    serve(Reals{}, Reals{});
  }

  // Inserts the new customer's departure in order and lets the gap pass, without a branch.
  GPUSIM_INLINE void serve(Reals service, Reals gap) {
    const Reals departure = free_in_[0] + service;
    Reals next = free_in_[1];
    PositiveParts positive;
    const Reals first = positive.of(earlier(departure, next) - gap), horizon = first + cap_;
    free_in_[0] = wait = longest = total = near = first;
    for (i64 i = 1; i < servers_; ++i) {
      const Reals carried = later(next, departure);
      next = free_in_[i + 1];
      free_in_[i] = longest = positive.of(earlier(carried, next) - gap);
      total += longest;
      near += earlier(longest, horizon);
    }
    busy = positive.count();
  }

  Reals wait{}, longest{}, total{}, busy{};
  Reals near{};  // The work due within a cap of the wait: what delays the next few arrivals.

 private:
  Fixed<kServers> servers_;
  Reals cap_;
  ServerTimes free_in_;
};

// A control is a feature of the state times a centred factor, or else the feature's change from
// the start to the end.
class Controls {
  enum Feature {
    kOne,
    kNear,
    kBusy,
    kCappedWait,
    kTotal,
    kWait,
    kLongest,
    kNearSquared,
    kTotalSquared,
    kNearTimesTotal,
    kNearCubed
  };
  enum Factor {
    kService,
    kGap,
    kServiceSquared,
    kGapSquared,
    kServiceTimesGap,
    kCappedService,
    kChange
  };
  struct Control {
    Feature feature;
    Factor factor;
  };
  // The most useful first. Python reads this table, and chooses those of finite variance.
  static constexpr Control kQueueControls[] = {{kTotal, kChange},
                                               {kTotalSquared, kChange},
                                               {kOne, kService},
                                               {kOne, kGap},
                                               {kNear, kService},
                                               {kNear, kGap},
                                               {kBusy, kService},
                                               {kBusy, kGap},
                                               {kCappedWait, kService},
                                               {kCappedWait, kGap},
                                               {kTotal, kService},
                                               {kTotal, kGap},
                                               {kWait, kService},
                                               {kWait, kGap},
                                               {kLongest, kService},
                                               {kLongest, kGap},
                                               {kNearSquared, kService},
                                               {kNearSquared, kGap},
                                               {kOne, kServiceSquared},
                                               {kOne, kGapSquared},
                                               {kOne, kServiceTimesGap},
                                               {kOne, kCappedService},
                                               {kNear, kServiceSquared},
                                               {kNear, kGapSquared},
                                               {kNear, kServiceTimesGap},
                                               {kNear, kCappedService},
                                               {kBusy, kServiceSquared},
                                               {kBusy, kGapSquared},
                                               {kBusy, kServiceTimesGap},
                                               {kBusy, kCappedService},
                                               {kCappedWait, kServiceSquared},
                                               {kCappedWait, kGapSquared},
                                               {kCappedWait, kServiceTimesGap},
                                               {kCappedWait, kCappedService},
                                               {kNear, kChange},
                                               {kNearSquared, kChange},
                                               {kWait, kChange},
                                               {kNearTimesTotal, kChange},
                                               {kNearCubed, kChange}};

 public:
  static constexpr int kCount = sizeof(kQueueControls) / sizeof(Control);

  GPUSIM_INLINE explicit Controls(const QueueStretchParameters& queue) : queue_(queue) {
    for (Reals& sum : sums) sum = Reals{};
  }

  GPUSIM_INLINE void add(const Workloads& found, Reals service, Reals gap) {
    const Reals longer = service - queue_.mean_service, wider = gap - queue_.mean_gap;
    Reals factors[kChange + 1] = {};
    factors[kService] = longer;
    factors[kGap] = wider;
    factors[kServiceSquared] = longer * longer - queue_.service_variance;
    factors[kGapSquared] = wider * wider - queue_.gap_variance;
    factors[kServiceTimesGap] = longer * wider;
    factors[kCappedService] =
        min(service, broadcast(queue_.service_cap)) - queue_.mean_capped_service;
    accumulate<false>(found, factors);
  }

  // With sign -1 at the start and 1 at the end.
  GPUSIM_INLINE void add_end(const Workloads& state, double sign) {
    Reals factors[kChange + 1] = {};
    factors[kChange] = broadcast(sign);
    accumulate<true>(state, factors);
  }

  Reals sums[kCount];

 private:
  // Unrolled at compile time, so that the sums stay in registers.
  template <bool kAtEnd, int kPosition = 0>
  GPUSIM_INLINE void accumulate(const Workloads& state, const Reals* factors) {
    constexpr Feature kFeature = kQueueControls[kPosition].feature;
    constexpr Factor kFactor = kQueueControls[kPosition].factor;
    if constexpr ((kFactor == kChange) == kAtEnd) {
      sums[kPosition] += value_of(kFeature, state) * factors[kFactor];
    }
    if constexpr (kPosition + 1 < kCount) accumulate<kAtEnd, kPosition + 1>(state, factors);
  }

  GPUSIM_INLINE Reals value_of(Feature feature, const Workloads& state) const {
    switch (feature) {
      case kOne:
        return broadcast(1);
      case kNear:
        return state.near;
      case kBusy:
        return state.busy;
      case kCappedWait:
        return min(state.wait, broadcast(queue_.wait_cap));
      case kTotal:
        return state.total;
      case kWait:
        return state.wait;
      case kLongest:
        return state.longest;
      case kNearSquared:
        return state.near * state.near;
      case kTotalSquared:
        return state.total * state.total;
      case kNearTimesTotal:
        return state.near * state.total;
      case kNearCubed:
        break;
    }
    return state.near * state.near * state.near;
  }

  const QueueStretchParameters& queue_;
};

// On a CPU, four counts are kept, so that no addition waits for the one before.
GPUSIM_INLINE Reals count_above(const Reals* times, int size, Reals limit) {
  if (!kOnDevice && size == kBlock) {
    Reals counts[4] = {};
    for (int i = 0; i < kBlock; i += 4) {
      GPUSIM_UNROLL
      for (int k = 0; k < 4; ++k) counts[k] = times[i + k] > limit ? counts[k] + 1 : counts[k];
    }
    return counts[0] + counts[1] + counts[2] + counts[3];
  }
  Reals count{};
  for (int i = 0; i < kBlock && i < size; ++i) count += exceeds(times[i], limit);
  return count;
}

GPUSIM_INLINE void queue_stretch(const QueueStretchParameters& queue, Replication* lanes) {
  Workloads state(queue, lanes);
  LaneArray<> within(queue.limits.size(), lanes), sums(Controls::kCount, lanes);
  if (!lanes[0].ok()) return;
  for (i64 k = 0; k < queue.limits.size(); ++k) within[k] = Reals{};

  Generator gap_streams[kLanes], service_streams[kLanes];
  Census census[kLanes];
  for (int which = 0; which < kLanes; ++which) {
    gap_streams[which] = lanes[which].stream(kGapStream);
    service_streams[which] = lanes[which].stream(kServiceStream);
    if (queue.census) {
      census[which].begin(queue.servers, queue.bins_at_arrivals, queue.bins_in_time, queue.tie,
                          lanes[which]);
    }
    if (!lanes[which].ok()) return;
  }

  Controls controls(queue);
  controls.add_end(state, -1);
  const Reals tie = broadcast(queue.tie);
  Reals total_wait{}, total_delayed{}, total_service{};
  for (i64 done = 0; done < queue.length; done += kBlock) {
    if (lanes[0].pauses(done, state, within, gap_streams, service_streams, census, controls.sums,
                        total_wait, total_delayed, total_service)) {
      return;
    }
    const i64 left = queue.length - done;
    const int size = left < kBlock ? static_cast<int>(left) : kBlock;
    if (!lanes[0].step(size * queue.servers)) return;
    Reals gaps[kBlock], services[kBlock], times[kBlock];  // Waits, and later sojourns.
    draw_block(queue.gaps, gap_streams, gaps);
    draw_block(queue.service, service_streams, services);
    for (int i = 0; i < kBlock && i < size; ++i) {
      const Reals delayed = exceeds(state.wait, tie);
      times[i] = state.wait * delayed;
      total_wait += times[i];
      total_delayed += delayed;
      total_service += services[i];
      controls.add(state, services[i], gaps[i]);
      state.serve(services[i], gaps[i]);
    }
    for (int which = 0; queue.census && which < kLanes; ++which) {
      for (int i = 0; i < size; ++i) {
        const double sojourn = lane(times[i], which) + lane(services[i], which);
        census[which].pass(sojourn, lane(gaps[i], which), lanes[which]);
      }
    }
    for (i64 k = 0; k < queue.limits.size(); ++k) {
      const Reals limit = broadcast(queue.limits[k]);
      if (k == queue.limits.size() - queue.sojourn_limits) {
        for (int i = 0; i < kBlock && i < size; ++i) times[i] += services[i];
      }
      within[k] += static_cast<double>(size) - count_above(times, size, limit);
    }
  }
  controls.add_end(state, 1);
  // Indexing a copy lets the sums themselves live in registers.
  GPUSIM_UNROLL
  for (int i = 0; i < Controls::kCount; ++i) sums[i] = controls.sums[i];

  // Time averages divide by the expected duration, never the realised one (Palm inversion). For
  // the means, each customer's whole stay is counted in place of the part inside (Little's law).
  const double length = static_cast<double>(queue.length), duration = length * queue.mean_gap;
  for (int which = 0; which < kLanes; ++which) {
    Replication& row = lanes[which];
    const double wait = lane(total_wait, which), service = lane(total_service, which);
    row.put(wait / length);
    row.put(lane(total_delayed, which) / length);
    row.put((wait + service) / length);
    row.put((wait + service) / duration);
    row.put(wait / duration);
    row.put(service / (duration * static_cast<double>(queue.servers)));
    for (i64 k = 0; k < queue.limits.size(); ++k) row.put(lane(within[k], which) / length);
    if (queue.census) census[which].put(length, duration, row);
    for (const i64 control : queue.controls) row.put(lane(sums[control], which) / length);
  }
}

}  // namespace gpusim

GPUSIM_LANE_KERNEL(queue_stretch)
