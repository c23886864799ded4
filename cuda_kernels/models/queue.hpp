// One exact draw of the stationary GI/GI/c queue.
#pragma once

#include "../queue/sandwich.hpp"

namespace gpusim {

struct QueueParameters {
  i64 servers;
  Law gaps;
  Law service;
  Law size_biased_gaps;
  Law size_biased_service;
  i64 first_depth;  // In events. Any depth is exact.
  i64 heavy_tailed;
  Martingale martingale;
  SeparateWalks walks;
  double tie;  // Times closer than this are simultaneous.
  Array<double> wait_limits;
  i64 state_only;  // Record the workloads, then the departures, as the start of a stretch.
};

enum QueueStream : u64 { kPastStream, kLineStream, kFutureStream, kWalkStreams };

template <class Search>
GPUSIM_INLINE void couple(const QueueParameters& queue, Search& search, Sandwich& sandwich,
                          Generator& random, Replication& replication) {
  VacationSystem system(replication, queue.servers);
  if (!replication.ok()) return;
  system.begin(queue.gaps, queue.size_biased_service, random);
  const Generator line = replication.stream(kLineStream);
  for (i64 events = queue.first_depth;; events = max(2 * events, system.depth().events() + 1)) {
    const Depth empty = search.find(system, events);
    if (!replication.ok() || sandwich.closes(system, empty, queue.service, line)) return;
  }
}

// The time-stationary state is the state an equilibrium part of a gap after an arrival.
GPUSIM_INLINE void put_outputs(const QueueParameters& queue, const Sandwich& state,
                               Replication& replication) {
  Generator random = replication.stream(kFutureStream);
  const auto beyond_tie = [&](double time) { return time > queue.tie ? time : 0; };
  const double wait = beyond_tie(state.workload[0]);
  const double sojourn = wait + draw(queue.service, random);
  const double gap = draw(queue.size_biased_gaps, random), later = gap * random.uniform();
  double found = 0, present = sojourn > later;
  for (const double departure : state.departures()) {
    found += departure > queue.tie;
    present += departure > later;
  }
  const double servers = static_cast<double>(queue.servers);

  replication.put(wait);
  replication.put(wait > 0);
  for (const double limit : queue.wait_limits) replication.put(wait <= limit + queue.tie);
  replication.put(sojourn);
  replication.put(found);
  replication.put(present);
  replication.put(max(present - servers, 0.0));
  replication.put(min(present, servers) / servers);
  for (i64 i = 0; i < queue.servers; ++i) replication.put(beyond_tie(state.workload[i]));
  for (i64 i = 0; i < queue.servers; ++i) {
    const double next = i + 1 < queue.servers ? state.workload[i + 1] : kInfinity;
    replication.put(max(min(max(state.workload[i], sojourn), next) - later, 0.0));
  }
}

GPUSIM_INLINE void queue(const QueueParameters& queue, Replication& replication) {
  Sandwich sandwich(replication, queue.servers);
  Generator random = replication.stream(kPastStream);
  if (queue.heavy_tailed) {
    SplitSearch search(queue.walks, kWalkStreams, replication);
    couple(queue, search, sandwich, random, replication);
  } else {
    MartingaleSearch search(queue.martingale, queue.gaps, queue.service, queue.servers, random,
                            replication);
    couple(queue, search, sandwich, random, replication);
  }
  if (!replication.ok()) return;
  if (!queue.state_only) return put_outputs(queue, sandwich, replication);
  for (i64 i = 0; i < queue.servers; ++i) replication.record(sandwich.workload[i]);
  for (const double departure : sandwich.departures()) replication.record(departure);
}

}  // namespace gpusim

GPUSIM_KERNEL(queue)
