// One exact draw of the stationary GI/GI/c queue with abandonment, or of the loss system, which is
// the same with no patience.
//
// A server is next free when some customer leaves, by that one's arrival + patience + service. So
// the infinite-server queue with those stays bounds the state in the past, and crossed bounds carry
// it forward. If they do not meet, the same customers are taken from twice as far back.
#pragma once

#include "../customer_stream.hpp"
#include "../loss/crossed_bounds.hpp"

namespace gpusim {

struct Stays {
  Marks patience;
  Marks service;
  double patience_share;  // Of the mean stay.
};

GPUSIM_INLINE Stay draw(const Stays& stays, Generator& random) {
  return {draw(stays.patience, random), draw(stays.service, random)};
}
GPUSIM_INLINE Stay draw_biased(const Stays& stays, Generator& random) {
  const bool by_patience = random.uniform() < stays.patience_share;
  return {draw(by_patience ? stays.patience.biased : stays.patience.law, random),
          draw(by_patience ? stays.service.law : stays.service.biased, random)};
}
GPUSIM_INLINE bool is_long(const Stays& stays, Stay stay) {
  return is_long(stays.patience, stay.patience) || is_long(stays.service, stay.service);
}
GPUSIM_INLINE double reach(const Stays&, Stay stay) { return stay.patience + stay.service; }

enum Product : i64 { kQueueOutputs, kLossOutputs, kStartOfStretch };

struct AbandonmentParameters {
  i64 servers;
  Past past;
  Stays stays;
  Law size_biased_gaps;
  i64 first_depth;  // In customers. Any depth is exact.
  double tie;       // Times closer than this are simultaneous.
  Array<double> wait_limits;
  i64 product;
};

enum AbandonmentStream : u64 { kNearStream, kOlderStreams };

GPUSIM_INLINE void couple(const AbandonmentParameters& queue, CrossedBounds& bounds,
                          Generator& random, Replication& replication) {
  using Stream = CustomerStream<Stays, Stay>;
  const double first_age = draw(queue.past.gaps.law, random);
  Stream older(queue.past, queue.stays, first_age, kOlderStreams, replication, 8);
  Stack<Stream::Customer> customers(replication, 1);
  for (i64 depth = queue.first_depth;; depth *= 2) {
    while (customers.size() < depth && replication.ok()) customers.push(older.next());
    if (!replication.step(queue.servers)) return;
    bounds.begin(queue.tie - older.horizon([](double) {}));
    older.horizon([&](double age) { bounds.doubt(queue.tie - age); });
    for (i64 i = depth - 1; i >= 0 && bounds.may_close() && replication.step(); --i) {
      bounds.serve(-customers[i].age, customers[i].mark);
    }
    if (bounds.may_close()) return bounds.close();
  }
}

// The time-stationary state is the state an equilibrium part of a gap after an arrival.
GPUSIM_INLINE void put_outputs(const AbandonmentParameters& queue, const CrossedBounds& state,
                               Generator& random, Replication& replication) {
  const Stay stay = draw(queue.stays, random);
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

GPUSIM_INLINE void abandonment(const AbandonmentParameters& queue, Replication& replication) {
  CrossedBounds bounds(replication, queue.servers, queue.tie);
  Generator random = replication.stream(kNearStream);
  couple(queue, bounds, random, replication);
  if (!replication.ok()) return;
  if (queue.product != kStartOfStretch) return put_outputs(queue, bounds, random, replication);
  for (i64 i = 0; i < queue.servers; ++i) replication.record(bounds.workload[i]);
  for (const double departure : bounds.departures()) replication.record(departure);
}

}  // namespace gpusim

GPUSIM_KERNEL(abandonment)
