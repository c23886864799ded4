// The stationary FIFO queue, bounded by one whose customers each pick a server at random. After
// Blanchet, Pei and Sigman, "Exact sampling for some multi-dimensional queueing models with renewal
// input".
//
// The n-th FIFO customer takes the n-th service to start under random assignment, and then starts
// it no later.
#pragma once

#include "../walks/nodes.hpp"
#include "sandwich.hpp"

namespace gpusim {

// The customers before time 0, the most recent first.
class AssignedPast : public NodeSteps {
 public:
  struct Customer {
    double arrival;
    double service;
    i64 node;
  };

  GPUSIM_INLINE AssignedPast(const Nodes& nodes, Replication& replication)
      : NodeSteps(nodes), customers(replication, 2) {}

  GPUSIM_INLINE i64 mark() const { return customers.size(); }
  GPUSIM_INLINE void rewind(i64 mark) { customers.truncate(mark); }
  GPUSIM_INLINE double arrival(i64 depth) const { return depth ? customers[depth - 1].arrival : 0; }

  GPUSIM_INLINE double take(i64 direction, double* position, Generator& random) {
    return NodeSteps::take(direction, position, random, [&](double gap, i64 node, double service) {
      customers.push({arrival(mark()) - gap, service, node});
    });
  }

  Stack<Customer> customers;
};

class RandomAssignment {
 public:
  GPUSIM_INLINE RandomAssignment(const Nodes& nodes, Generator& random, Replication& replication)
      : sandwich(replication, nodes.count),
        replication_(replication),
        free_at_(replication.allocate<double>(3 * nodes.count)),
        past_(nodes, replication),
        walk_(past_, random, replication),
        starts_(replication, 1) {}

  // Both systems are empty together, so the bounds agree from the start.
  GPUSIM_INLINE void couple_from_empty() {
    const i64 depth = walk_.find_summit();
    closes(depth, depth);
  }

  // The maxima beyond `depth` are found on the recorded past, so each node is empty somewhere in
  // it, and its replay is right from there on. Older steps are conditioned on those maxima: an
  // extension that exceeds them is redrawn whole.
  GPUSIM_INLINE void couple_by_sandwich(i64 depth) {
    double *const end = free_at_ + walk_.size, *const certified = end + walk_.size;
    for (i64 i = 0; i < walk_.size; ++i) certified[i] = kInfinity;
    for (;; depth = max(2 * depth, past_.mark())) {
      const i64 recorded = past_.mark();
      for (i64 i = 0; i < walk_.size; ++i) end[i] = walk_.position[i];
      while (!extend(depth, certified) && replication_.ok()) {
        past_.rewind(recorded);
        for (i64 i = 0; i < walk_.size; ++i) walk_.position[i] = end[i];
      }
      if (closes(past_.mark(), depth)) return;
      for (i64 i = 0; i < walk_.size; ++i) certified[i] = walk_.ceiling[i];
    }
  }

  Sandwich sandwich;

 private:
  struct Start {
    double time;
    double service;
  };

  GPUSIM_INLINE bool extend(i64 depth, const double* certified) {
    const auto within = [&](const double* heights) {
      bool all = true;
      for (i64 i = 0; i < walk_.size; ++i) all &= heights[i] <= certified[i];
      return all;
    };
    while (past_.mark() < depth) {
      if (!walk_.step() || !within(walk_.position)) return false;
    }
    walk_.lower_ceiling_to_position();
    walk_.find_maxima();
    return within(walk_.ceiling);
  }

  // Replays `count` customers from empty nodes. The starts are nearly in order, so insertion sorts
  // them, and it leaves ties in order of arrival, which does not depend on the services.
  GPUSIM_INLINE void list_starts(i64 count) {
    for (i64 i = 0; i < walk_.size; ++i) free_at_[i] = -kInfinity;
    starts_.truncate(0);
    for (i64 n = 0; n < count; ++n) {
      const AssignedPast::Customer& customer = past_.customers[count - 1 - n];
      const Start start = {max(customer.arrival, free_at_[customer.node]), customer.service};
      free_at_[customer.node] = start.time + start.service;
      starts_.push(start);
      if (!replication_.ok()) return;
      i64 at = n;
      for (; at > 0 && starts_[at - 1].time > start.time; --at) starts_[at] = starts_[at - 1];
      starts_[at] = start;
      replication_.step(1 + (n - at) / 16);
    }
  }

  // The bounds begin at the arrival of the `depth`-th customer back. Earlier customers go to the
  // upper one alone: those in service as they are, and the rest as one line. The nodes' own
  // workloads would be no bound, since a node can idle while every FIFO server is busy.
  GPUSIM_OUTLINE bool closes(i64 count, i64 depth) {
    if (replication_.ok()) list_starts(count);
    if (!replication_.ok()) return true;
    const double then = past_.arrival(depth);
    replication_.went_back(0 - then);
    sandwich.begin([](i64) { return -kInfinity; });
    for (i64 n = 0; n < count; ++n) {
      const Start& start = starts_[n];
      if (count - n <= depth) {
        sandwich.serve(past_.arrival(count - n), start.service);
      } else if (start.time <= then) {
        sandwich.occupy_upper(start.time + start.service);
      } else {
        sandwich.serve_upper(then, start.service);
      }
    }
    return sandwich.closes();
  }

  Replication& replication_;
  double* free_at_;
  AssignedPast past_;
  VectorWalk<AssignedPast> walk_;
  Stack<Start> starts_;
};

}  // namespace gpusim
