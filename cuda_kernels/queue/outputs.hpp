// The outputs of a queue, from the FIFO state that an arrival finds.
#pragma once

#include "../core/replication.hpp"
#include "../random/law.hpp"

namespace gpusim {

struct PlainQueue {
  Fixed<kServers> servers;
  Law service;
  Law size_biased_gaps;
  double tie;  // Times closer than this are simultaneous.
  Array<double> wait_limits;
};

struct QueueState {
  const double* workload;    // Sorted.
  const double* departures;  // Of those present, in order of arrival.
  i64 present;
};

// `wait` is the arrival's own, which is all that the order of service changes. The time-stationary
// state is the state an equilibrium part of a gap after an arrival.
GPUSIM_INLINE void put_outputs(const PlainQueue& queue, const QueueState& state, double wait,
                               Generator random, Replication& replication) {
  const auto beyond_tie = [&](double time) { return time > queue.tie ? time : 0; };
  wait = beyond_tie(wait);
  const double service = draw(queue.service, random);
  const double end = beyond_tie(state.workload[0]) + service;
  const double gap = draw(queue.size_biased_gaps, random), later = gap * random.uniform();
  double found = 0, present = end > later;
  for (i64 i = 0; i < state.present; ++i) {
    found += state.departures[i] > queue.tie;
    present += state.departures[i] > later;
  }
  const double servers = static_cast<double>(queue.servers);

  replication.put(wait);
  replication.put(wait > 0);
  for (const double limit : queue.wait_limits) replication.put(wait <= limit + queue.tie);
  replication.put(wait + service);
  replication.put(found);
  replication.put(present);
  replication.put(max(present - servers, 0.0));
  replication.put(min(present, servers) / servers);
  for (i64 i = 0; i < queue.servers; ++i) replication.put(beyond_tie(state.workload[i]));
  for (i64 i = 0; i < queue.servers; ++i) {
    const double next = i + 1 < queue.servers ? state.workload[i + 1] : kInfinity;
    replication.put(max(min(max(state.workload[i], end), next) - later, 0.0));
  }
}

}  // namespace gpusim
