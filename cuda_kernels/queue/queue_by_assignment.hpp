// The state of the stationary GI/GI/c queue at an arrival, by a method that shares no bound with
// queue.hpp. A later phase turns it into outputs.
#pragma once

#include "random_assignment.hpp"

namespace gpusim {

struct QueueByAssignmentParameters {
  Nodes nodes;
  i64 first_depth;  // Of the sandwich, in customers, or 0 to go back until all nodes are empty.
};

GPUSIM_INLINE void queue_by_assignment(const QueueByAssignmentParameters& model,
                                       Replication& replication) {
  Generator random = replication.stream(0);
  RandomAssignment system(model.nodes, random, replication);
  if (!replication.ok()) return;
  if (model.first_depth) {
    system.couple_by_sandwich(model.first_depth);
  } else {
    system.couple_from_empty();
  }
  if (replication.ok()) system.sandwich.record(replication);
}

}  // namespace gpusim

GPUSIM_KERNEL(queue_by_assignment)
