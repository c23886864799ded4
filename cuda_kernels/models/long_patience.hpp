// One exact draw of a queue with abandonment that would be stable without it.
//
// Abandonment only removes work, so the vacation system that bounds the plain queue bounds this one
// too, however long the patience. Crossed bounds start where its line is empty.
#pragma once

#include "../loss/impatient_queue.hpp"
#include "../queue/empty_line.hpp"

namespace gpusim {

struct LongPatienceParameters {
  ImpatientQueue queue;
  Law gaps;
  Law size_biased_service;
  i64 first_depth;  // In events. Any depth is exact.
  i64 heavy_tailed;
  Martingale martingale;
  SeparateWalks walks;
};

enum LongPatienceStream : u64 { kPastStream, kLineStream, kPatienceStream, kWalkStreams };

// As in queue/sandwich.hpp, a customer's service is the next activity to start after the arrival.
// `fresh` starts in the same state in every round, for those who have none by time 0.
GPUSIM_INLINE void replay(const VacationSystem& system, Depth empty, const Stack<double>& patiences,
                          const Law& service, Generator fresh, CrossedBounds& bounds,
                          Replication& replication) {
  const Frontier& frontier = system.frontier;
  bounds.begin(-kInfinity);
  for (i64 server = 0; server < frontier.servers; ++server) {
    bounds.doubt(frontier.lengths[server] - frontier.starts[server]);
  }
  for (i64 i = empty.activities; i < system.activities.size(); ++i) {
    bounds.doubt(system.activities[i].length - system.activities[i].age);
  }
  i64 activity = empty.activities;
  for (i64 n = empty.arrivals - 1; n >= 0 && bounds.may_close() && replication.step(); --n) {
    const double age = system.arrivals[n];
    do --activity;
    while (activity >= 0 && system.activities[activity].age >= age);
    const double length = activity >= 0 ? system.activities[activity].length : draw(service, fresh);
    bounds.serve(-age, {patiences[n], length});
  }
}

template <class Search>
GPUSIM_INLINE void couple(const LongPatienceParameters& model, Search& search,
                          CrossedBounds& bounds, Generator& random, Replication& replication) {
  const ImpatientQueue& queue = model.queue;
  Stack<double> patiences(replication, 6);
  VacationSystem system(replication, queue.servers);
  if (!replication.ok()) return;
  system.begin(model.gaps, model.size_biased_service, random);
  Generator tempers = replication.stream(kPatienceStream);
  const Generator line = replication.stream(kLineStream);
  for (i64 events = model.first_depth;; events = max(2 * events, system.depth().events() + 1)) {
    const Depth empty = search.find(system, events);
    while (patiences.size() < empty.arrivals && replication.ok()) {
      patiences.push(draw(queue.patience, tempers));
    }
    if (!replication.ok()) return;
    replay(system, empty, patiences, queue.service, line, bounds, replication);
    if (!replication.ok() || bounds.close()) return;
  }
}

GPUSIM_INLINE void long_patience(const LongPatienceParameters& model, Replication& replication) {
  const ImpatientQueue& queue = model.queue;
  CrossedBounds bounds(replication, queue.servers, queue.tie);
  Generator random = replication.stream(kPastStream);
  if (model.heavy_tailed) {
    SplitSearch search(model.walks, kWalkStreams, replication);
    couple(model, search, bounds, random, replication);
  } else {
    MartingaleSearch search(model.martingale, model.gaps, queue.service, queue.servers, random,
                            replication);
    couple(model, search, bounds, random, replication);
  }
  if (replication.ok()) deliver(queue, bounds, random, replication);
}

}  // namespace gpusim

GPUSIM_KERNEL(long_patience)
