// One exact draw of the stationary GI/GI/c queue.
//
// From a place where the vacation system's line is empty, the lower queue starts empty, and the
// upper one with servers that stay busy until their activities end.
#pragma once

#include "coupling.hpp"
#include "outputs.hpp"
#include "sandwich.hpp"

namespace gpusim {

struct QueueParameters {
  PlainQueue queue;
  VacationPast past;
  i64 state_only;  // Record the state, for a later phase.
};

GPUSIM_INLINE void queue(const QueueParameters& model, Replication& replication) {
  const PlainQueue& queue = model.queue;
  Sandwich sandwich(replication, queue.servers);
  Generator random = replication.stream(kPastStream);
  const auto closes = [&](const VacationSystem& system, Depth empty, const Generator& fresh) {
    // Of the activities that start before the place, those that cover it end last.
    const Frontier& frontier = system.frontier;
    sandwich.begin([&](i64 server) { return frontier.lengths[server] - frontier.starts[server]; });
    for (i64 i = empty.activities; i < system.activities.size(); ++i) {
      sandwich.occupy_upper(system.activities[i].length - system.activities[i].age);
    }
    replay(system, empty, queue.service, fresh, [&](i64, double arrival, double length) {
      sandwich.serve(arrival, length);
      return replication.step();
    });
    return sandwich.closes();
  };
  couple(model.past, queue.service, queue.servers, random, replication, closes);
  if (!replication.ok()) return;
  if (model.state_only) return sandwich.record(replication);
  const Stack<double>& departures = sandwich.departures();
  put_outputs(queue, {sandwich.workload, departures.begin(), departures.size()},
              sandwich.workload[0], replication.stream(kOwnStream), replication);
}

}  // namespace gpusim

GPUSIM_KERNEL(queue)
