// Single-server nodes that share one stream of jobs. Backwards from an arrival, each node's work
// less the gaps is a walk, and its maximum is the wait at that node.
#pragma once

#include "../random/law.hpp"
#include "vector_walk.hpp"

namespace gpusim {

enum Sharing : i64 {
  kEveryNode,  // An independent service at each.
  kTableRow,   // `service` draws the number of a row.
  kOneNode,    // Chosen uniformly.
};

// A node, and the laws under the tilt in its direction.
struct Branch {
  Law service;
  Law tilted_service;
  Law tilted_gaps;
  double tilted_share;  // With kOneNode, the chance that it is this one.
  double rate;
  double deficit;
  double mean;  // Of the work that a job brings here.
};

struct Nodes {
  i64 count;
  i64 sharing;
  Law gaps;
  Array<Branch> branches;  // One serves for all, if they are alike.
  Array<double> table;
};

GPUSIM_INLINE const Branch& branch(const Nodes& nodes, i64 i) {
  return nodes.branches[min(i, nodes.branches.size() - 1)];
}

// Calls visit(node, service) for each part of one job.
template <class Visit>
GPUSIM_INLINE void draw_job(const Nodes& nodes, i64 direction, Generator& random, Visit visit) {
  const auto service = [&](i64 i) {
    const Branch& own = branch(nodes, i);
    return draw(i == direction ? own.tilted_service : own.service, random);
  };
  const auto any_of = [&](i64 count) {
    return static_cast<i64>(random.uniform() * static_cast<double>(count));
  };
  if (nodes.sharing == kEveryNode) {
    for (i64 i = 0; i < nodes.count; ++i) visit(i, service(i));
  } else if (nodes.sharing == kTableRow) {
    const i64 row = static_cast<i64>(service(max(direction, 0LL)));
    for (i64 i = 0; i < nodes.count; ++i) visit(i, nodes.table[row * nodes.count + i]);
  } else {
    i64 node = direction;
    if (direction == kUntilted) {
      node = any_of(nodes.count);
    } else if (random.uniform() >= nodes.branches[0].tilted_share) {
      node = (direction + 1 + any_of(nodes.count - 1)) % nodes.count;
    }
    visit(node, service(node));
  }
}

// The steps of a `VectorWalk` that keeps no path. A mark is the time gone by.
class NodeSteps {
 public:
  GPUSIM_INLINE explicit NodeSteps(const Nodes& nodes) : nodes_(nodes) {}

  GPUSIM_INLINE i64 size() const { return nodes_.count; }
  GPUSIM_INLINE double rate(i64 i) const { return branch(nodes_, i).rate; }
  GPUSIM_INLINE double log_weight(i64) const { return 0; }
  GPUSIM_INLINE double mark() const { return time_; }
  GPUSIM_INLINE void rewind(double mark) { time_ = mark; }

  GPUSIM_INLINE double take(i64 direction, double* position, Generator& random) {
    return take(direction, position, random, [](double, i64, double) {});
  }

 protected:
  // Calls keep(gap, node, service) for each part of the job.
  template <class Keep>
  GPUSIM_INLINE double take(i64 direction, double* position, Generator& random, Keep keep) {
    const Branch& tilted = branch(nodes_, max(direction, 0LL));
    const double gap = draw(direction == kUntilted ? nodes_.gaps : tilted.tilted_gaps, random);
    time_ += gap;
    for (i64 i = 0; i < nodes_.count; ++i) position[i] -= gap;
    draw_job(nodes_, direction, random, [&](i64 node, double service) {
      position[node] += service;
      keep(gap, node, service);
    });
    return tilted.deficit;
  }

 private:
  const Nodes& nodes_;
  double time_ = 0;
};

}  // namespace gpusim
