// A stationary stretch of the queue with abandonment, or of the loss system: a fixed number of
// arrivals from an exact state. Its controls are of the two kinds in queue_stretch.hpp.
#pragma once

#include "../core/lane_array.hpp"
#include "../parts/census.hpp"
#include "../parts/innovations.hpp"
#include "../random/law_blocks.hpp"

namespace gpusim {

// A feature of the state: the time until the server of this rank is free, up to a cap.
struct Gauge {
  i64 rank;
  double cap;
};

struct AbandonmentStretchParameters {
  Fixed<kServers> servers;
  i64 length;
  Law gaps;
  Law service;
  Law patience;
  double mean_gap;
  Array<double> wait_limits;    // The share served within each of these is an output...
  Array<double> quantile_grid;  // ...as is the share whose time in line is at most each of these.
  i64 sojourn_points;           // This many at the end of the grid are for the sojourn.
  double served_wait_guess;
  double tie;
  Fixed<kCensus> census;
  i64 bins_at_arrivals;  // For the histograms of the number present. At least 1.
  i64 bins_in_time;
  Array<Gauge> gauges;
  Capped whole_gap;
  Capped whole_service;
  Capped early_service;
};

// The streams after those of the exact start.
enum AbandonmentStretchStream : u64 { kGaps = 16, kServices, kPatiences };

// The sorted times at which the servers are free. They are kept on a running clock, which leaves
// one min and one max for each server and arrival.
class FreeTimes {
 public:
  GPUSIM_INLINE FreeTimes(Fixed<kServers> servers, Replication* lanes)
      : servers_(servers), free_at_(servers + 1, lanes) {
    if (!lanes[0].ok()) return;
    for (i64 i = 0; i < servers; ++i) {
      for (int which = 0; which < kLanes; ++which) {
        lane(free_at_[i], which) = lanes[which].start()[i];
      }
    }
    free_at_[servers] = broadcast(kInfinity);
  }

  GPUSIM_INLINE Reals until_free(i64 rank) const { return max(free_at_[rank] - now_, Reals{}); }
  GPUSIM_INLINE Reals read(const Gauge& gauge) const {
    return min(until_free(gauge.rank), broadcast(gauge.cap));
  }

  // The first server is taken for `time` from now. A time of 0 changes nothing that matters.
  GPUSIM_INLINE void occupy(Reals time) {
    Reals carried = max(now_ + time, free_at_[0]);
    const Reals departure = carried;
    for (i64 i = 0; i < servers_; ++i) {
      const Reals next = free_at_[i + 1];
      free_at_[i] = earlier(carried, next);
      carried = later(next, departure);
    }
  }

  // Now and then the clock restarts, which keeps times small and ties sharp.
  GPUSIM_INLINE void pass(Reals gap) {
    now_ += gap;
    if (++passed_ % 64) return;
    for (i64 i = 0; i < servers_; ++i) free_at_[i] = until_free(i);
    now_ = Reals{};
  }

 private:
  Fixed<kServers> servers_;
  i64 passed_ = 0;
  LaneArray<> free_at_;  // Gauges read it by rank, which registers do not allow.
  Reals now_{};
};

// All are bounded functions of the state, times capped innovations.
class GaugeControls {
 public:
  static constexpr int kGauges = 6, kFeatures = kGauges + 2, kInnovations = 3;

  GPUSIM_INLINE explicit GaugeControls(const AbandonmentStretchParameters& queue) : queue_(queue) {
    for (Reals& sum : products_) sum = Reals{};
    for (Reals& sum : ends_) sum = Reals{};
  }

  GPUSIM_INLINE void add(const FreeTimes& state, Reals full, Reals served, Reals service,
                         Reals gap) {
    const Reals innovations[kInnovations] = {innovation(queue_.whole_gap, gap),
                                             served * innovation(queue_.whole_service, service),
                                             served * innovation(queue_.early_service, service)};
    for (int i = 0; i < kFeatures; ++i) {
      const Reals feature = i == 0 ? broadcast(1) : i > kGauges ? full : read(state, i - 1);
      for (int j = 0; j < kInnovations; ++j) {
        products_[i * kInnovations + j] += feature * innovations[j];
      }
    }
  }

  // With sign -1 at the start and 1 at the end.
  GPUSIM_INLINE void add_end(const FreeTimes& state, double sign) {
    for (int i = 0; i < kGauges; ++i) ends_[i] += sign * read(state, i);
  }

  GPUSIM_INLINE void put(int which, double length, Replication& row) {
    for (Reals& sum : products_) row.put(lane(sum, which) / length);
    for (Reals& sum : ends_) row.put(lane(sum, which) / length);
  }

 private:
  GPUSIM_INLINE Reals read(const FreeTimes& state, int gauge) const {
    return state.read(queue_.gauges[gauge]);
  }

  const AbandonmentStretchParameters& queue_;
  Reals products_[kFeatures * kInnovations], ends_[kGauges];
};

GPUSIM_INLINE void abandonment_stretch(const AbandonmentStretchParameters& queue,
                                       Replication* lanes) {
  FreeTimes state(queue.servers, lanes);
  const i64 limits = queue.wait_limits.size(), shares = limits + queue.quantile_grid.size();
  LaneArray<> within(shares, lanes);
  if (!lanes[0].ok()) return;
  for (i64 k = 0; k < shares; ++k) within[k] = Reals{};

  Generator gap_streams[kLanes], service_streams[kLanes], patience_streams[kLanes];
  Census census[kLanes];
  for (int which = 0; which < kLanes; ++which) {
    Replication& row = lanes[which];
    gap_streams[which] = row.stream(kGaps);
    service_streams[which] = row.stream(kServices);
    patience_streams[which] = row.stream(kPatiences);
    if (queue.census) {
      census[which].begin(queue.servers, queue.bins_at_arrivals, queue.bins_in_time, queue.tie,
                          row);
    }
    if (!row.ok()) return;
  }

  GaugeControls controls(queue);
  controls.add_end(state, -1);
  const Reals tie = broadcast(queue.tie);
  Reals abandoned{}, delayed{}, total_wait{}, served_wait{}, total_service{}, time_full{};
  for (i64 done = 0; done < queue.length; done += kBlock) {
    if (lanes[0].pauses(done, state, within, gap_streams, service_streams, patience_streams, census,
                        controls, abandoned, delayed, total_wait, served_wait, total_service,
                        time_full)) {
      return;
    }
    const int size = static_cast<int>(min<i64>(kBlock, queue.length - done));
    if (!lanes[0].step(size * queue.servers)) return;
    Reals gaps[kBlock], services[kBlock], patiences[kBlock];
    draw_block(queue.gaps, gap_streams, gaps);
    draw_block(queue.service, service_streams, services);
    draw_block(queue.patience, patience_streams, patiences);
    for (int i = 0; i < size; ++i) {
      const Reals full = exceeds(state.until_free(0), tie), offered = full * state.until_free(0);
      const Reals leaves = exceeds(offered, patiences[i] + tie), served = 1 - leaves;
      const Reals wait = served * offered + leaves * min(patiences[i], offered);
      const Reals service = served * services[i];
      abandoned += leaves;
      delayed += full;
      total_wait += wait;
      served_wait += served * wait;
      total_service += service;
      for (i64 k = 0; k < limits; ++k) {
        within[k] += served * (1 - exceeds(wait, queue.wait_limits[k] + tie));
      }
      Reals sojourn = wait + service;
      for (i64 k = limits; k < shares; ++k) {
        const Reals time = k < shares - queue.sojourn_points ? wait : sojourn;
        within[k] += 1 - exceeds(time, queue.quantile_grid[k - limits] + tie);
      }
      for (int which = 0; queue.census && which < kLanes; ++which) {
        census[which].pass(lane(sojourn, which), lane(gaps[i], which), lanes[which]);
      }
      controls.add(state, full, served, services[i], gaps[i]);
      state.occupy(served * sojourn);
      time_full += min(state.until_free(0), gaps[i]);
      state.pass(gaps[i]);
    }
  }
  controls.add_end(state, 1);

  // Time averages divide by the expected duration, never the realised one (Palm inversion).
  const double length = static_cast<double>(queue.length), duration = length * queue.mean_gap;
  for (int which = 0; which < kLanes; ++which) {
    Replication& row = lanes[which];
    const double wait = lane(total_wait, which), service = lane(total_service, which);
    const double served = (length - lane(abandoned, which)) / length;
    const double numerator = lane(served_wait, which) / length;
    const double means[] = {lane(abandoned, which) / length,
                            (wait + service) / duration,
                            service / (duration * static_cast<double>(queue.servers)),
                            lane(time_full, which) / duration,
                            wait / duration,
                            wait / length,
                            lane(delayed, which) / length,
                            (wait + service) / length,
                            served,
                            numerator,
                            served,
                            numerator - queue.served_wait_guess * served};
    for (const double mean : means) row.put(mean);
    for (i64 k = 0; k < shares; ++k) row.put(lane(within[k], which) / length);
    if (queue.census) census[which].put(length, duration, row);
    controls.put(which, length, row);
  }
}

}  // namespace gpusim

GPUSIM_LANE_KERNEL(abandonment_stretch)
