// A stationary stretch of the GI/GI/infinity queue: a fixed number of arrivals from an exact state.
// Its controls are of the two kinds in queue_stretch.hpp.
#pragma once

#include "../core/heap.hpp"
#include "../parts/census.hpp"
#include "../parts/innovations.hpp"
#include "../random/law.hpp"

namespace gpusim {

struct InfiniteServerStretchParameters {
  i64 length;
  Law gaps;
  Law service;
  double mean_gap;
  double tie;
  i64 bins_at_arrivals;  // For the histograms of the number present. At least 1.
  i64 bins_in_time;
  Capped whole_gap;
  Array<Capped> service_parts;
};

// Integrates the count and the residual times exactly, from one event to the next.
class Occupancy {
 public:
  GPUSIM_INLINE Occupancy(i64 bins, Replication& replication)
      : in_time(replication, bins), departures_(replication, 1) {}

  GPUSIM_INLINE i64 count() const { return departures_.items().size(); }

  GPUSIM_INLINE void admit(double service) {
    departures_.push({now_ + service});
    work_ += service;
    longest_ = max(longest_, service);
  }

  GPUSIM_INLINE void pass(double gap, double tie) {
    const double next = now_ + gap, left = max(longest_ - gap, 0.0);
    max_residual += (longest_ + left) * (longest_ - left) / 2;
    longest_ = left;
    for (; departures_.earliest() <= next + tie; departures_.pop()) {
      advance(min(departures_.earliest(), next));
    }
    advance(next);
  }

  // The work that is due within `cap` from now.
  GPUSIM_INLINE double work_within(double cap) const {
    double work = 0;
    for (const Departure& each : departures_.items()) work += min(each.time - now_, cap);
    return work;
  }

  Histogram in_time;
  double mean_residual = 0, max_residual = 0;

 private:
  struct Departure {
    double time;
  };

  GPUSIM_INLINE void advance(double time) {
    const double elapsed = time - now_, present = static_cast<double>(count());
    in_time.add(count(), elapsed);
    if (present > 0) mean_residual += (work_ / present - elapsed / 2) * elapsed;
    work_ = present > 0 ? work_ - present * elapsed : 0;
    now_ = time;
  }

  Heap<Departure> departures_;
  double now_ = 0, work_ = 0, longest_ = 0;
};

GPUSIM_INLINE void infinite_server_stretch(const InfiniteServerStretchParameters& queue,
                                           Replication& replication) {
  constexpr u64 kStream = 16;  // After those of the exact start.
  constexpr int kParts = 4;
  Histogram at_arrivals(replication, queue.bins_at_arrivals);
  Occupancy state(queue.bins_in_time, replication);
  for (i64 i = 0; i < replication.start_size(); ++i) state.admit(replication.start()[i]);

  Generator random = replication.stream(kStream);
  double total_service = 0, found = 0, gaps = 0, services[kParts], ends[kParts];
  for (int j = 0; j < kParts; ++j) {
    services[j] = 0;
    ends[j] = -state.work_within(queue.service_parts[j].cap);
  }
  for (i64 n = 0; n < queue.length && replication.step(); ++n) {
    const double service = draw(queue.service, random), gap = draw(queue.gaps, random);
    total_service += service;
    found += static_cast<double>(state.count());
    at_arrivals.add(state.count(), 1);
    gaps += innovation(queue.whole_gap, gap);
    for (int j = 0; j < kParts; ++j) services[j] += innovation(queue.service_parts[j], service);
    state.admit(service);
    state.pass(gap, queue.tie);
  }
  if (!replication.ok()) return;

  // Time averages divide by the expected duration, never the realised one (Palm inversion).
  const double length = static_cast<double>(queue.length), duration = length * queue.mean_gap;
  replication.put(total_service / duration);
  replication.put(found / length);
  replication.put(state.mean_residual / duration);
  replication.put(state.max_residual / duration);
  at_arrivals.put(length, replication);
  state.in_time.put(duration, replication);
  replication.put(gaps / length);
  for (int j = 0; j < kParts; ++j) {
    replication.put(services[j] / length);
    replication.put((ends[j] + state.work_within(queue.service_parts[j].cap)) / length);
  }
}

}  // namespace gpusim

GPUSIM_KERNEL(infinite_server_stretch)
