// What the samplers of a queue with abandonment make of the exact state that an arrival finds.
#pragma once

#include "../random/law.hpp"
#include "crossed_bounds.hpp"

namespace gpusim {

enum Product : i64 { kQueueOutputs, kLossOutputs, kStartOfStretch };

struct ImpatientQueue {
  i64 servers;
  Law patience;
  Law service;
  Law size_biased_gaps;
  double tie;  // Times closer than this are simultaneous.
  Array<double> wait_limits;
  i64 product;
};

// The time-stationary state is the state an equilibrium part of a gap after an arrival.
GPUSIM_INLINE void put_outputs(const ImpatientQueue& queue, const CrossedBounds& state,
                               Generator& random, Replication& replication) {
  const Stay stay = {draw(queue.patience, random), draw(queue.service, random)};
  const double gap = draw(queue.size_biased_gaps, random), later = gap * random.uniform();
  const double offered = state.workload[0], servers = static_cast<double>(queue.servers);
  const bool served = offered <= stay.patience + queue.tie;
  const double wait = served ? offered : stay.patience, sojourn = wait + served * stay.service;
  const double found = static_cast<double>(state.departures().size());
  double present = 0;
  const auto count = [&](double departure) {
    present += departure > later;
    if (departure > later && queue.product == kLossOutputs) replication.record(departure - later);
  };
  count(sojourn);
  for (const double departure : state.departures()) count(departure);

  replication.put(!served);
  replication.put(found);
  replication.put(present);
  replication.put(min(present, servers) / servers);
  if (queue.product == kLossOutputs) return replication.put(present == servers);
  replication.put(max(present - servers, 0.0));
  replication.put(wait);
  replication.put(offered > 0);
  replication.put(sojourn);
  replication.put(served);
  replication.put(served * wait);
  for (const double limit : queue.wait_limits) replication.put(served && wait <= limit + queue.tie);
  for (i64 i = 0; i < queue.servers; ++i) replication.put(state.workload[i]);
  for (i64 i = 0; i < queue.servers; ++i) {
    const double next = i + 1 < queue.servers ? state.workload[i + 1] : kInfinity;
    replication.put(max(min(max(state.workload[i], served * sojourn), next) - later, 0.0));
  }
}

GPUSIM_INLINE void deliver(const ImpatientQueue& queue, const CrossedBounds& state,
                           Generator& random, Replication& replication) {
  if (queue.product != kStartOfStretch) return put_outputs(queue, state, random, replication);
  for (i64 i = 0; i < queue.servers; ++i) replication.record(state.workload[i]);
  for (const double departure : state.departures()) replication.record(departure);
}

}  // namespace gpusim
