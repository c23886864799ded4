// One exact draw of a queue with abandonment that would be stable without it.
//
// Abandonment only removes work, so the vacation system that bounds the plain queue bounds this one
// too, however long the patience. Crossed bounds start where its line is empty.
#pragma once

#include "coupling.hpp"
#include "impatient_queue.hpp"

namespace gpusim {

struct LongPatienceParameters {
  ImpatientQueue queue;
  VacationPast past;
};

GPUSIM_OUTLINE bool bounds_close(const VacationSystem& system, Depth empty,
                                 const Stack<double>& patiences, const Law& service,
                                 Generator fresh, CrossedBounds& bounds, Replication& replication) {
  const Frontier& frontier = system.frontier;
  bounds.begin(-kInfinity);
  for (i64 server = 0; server < frontier.servers; ++server) {
    bounds.doubt(frontier.lengths[server] - frontier.starts[server]);
  }
  for (i64 i = empty.activities; i < system.activities.size(); ++i) {
    bounds.doubt(system.activities[i].length - system.activities[i].age);
  }
  replay(system, empty, service, fresh, [&](i64 n, double arrival, double length) {
    if (!bounds.may_close() || !replication.step()) return false;
    bounds.serve(arrival, {patiences[n], length});
    return true;
  });
  return replication.ok() && bounds.close();
}

GPUSIM_INLINE void long_patience(const LongPatienceParameters& model, Replication& replication) {
  const ImpatientQueue& queue = model.queue;
  CrossedBounds bounds(replication, queue.servers, queue.tie);
  Stack<double> patiences(replication, 6);
  Generator random = replication.stream(kPastStream), tempers = replication.stream(kOwnStream);
  const auto closes = [&](const VacationSystem& system, Depth empty, const Generator& fresh) {
    while (patiences.size() < empty.arrivals && replication.ok()) {
      patiences.push(draw(queue.patience, tempers));
    }
    return replication.ok() &&
           bounds_close(system, empty, patiences, queue.service, fresh, bounds, replication);
  };
  couple(model.past, queue.service, queue.servers, random, replication, closes);
  if (replication.ok()) deliver(queue, bounds, random, replication);
}

}  // namespace gpusim

GPUSIM_KERNEL(long_patience)
