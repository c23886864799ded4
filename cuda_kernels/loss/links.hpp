// The calls in progress in a loss network, and the circuits that they hold on each link.
//
// Looking back from a bound, a call may be unsure: it was admitted in some of the states within the
// bound, and lost in others. From an exact state every call is sure.
#pragma once

#include "../array.hpp"
#include "../heap.hpp"

namespace gpusim {

struct Path {
  Array<i64> links;
};

struct Topology {
  Array<i64> capacities;
  Array<Path> routes;
};

enum Fate : int { kLost, kUnsure, kSure };

class Links {
 public:
  struct Call {
    double time;  // Of its end.
    int route;
    Fate fate;
  };

  // The calls take one part in `parts` of the free scratch.
  GPUSIM_INLINE Links(const Topology& topology, Replication& replication, i64 parts)
      : topology_(topology),
        free_(replication.allocate<Free>(topology.capacities.size())),
        calls_(replication, parts) {}

  GPUSIM_INLINE void clear() {
    calls_.clear();
    for (i64 link = 0; link < topology_.capacities.size(); ++link) {
      free_[link] = {topology_.capacities[link], topology_.capacities[link]};
    }
  }

  // The circuits that are surely free on the fullest link of a route, and those that may be.
  struct Free {
    i64 surely, possibly;
  };

  GPUSIM_INLINE Free room(i64 route) const {
    Free least = {1LL << 62, 1LL << 62};
    for (const i64 link : topology_.routes[route].links) {
      least = {min(least.surely, free_[link].surely), min(least.possibly, free_[link].possibly)};
    }
    return least;
  }

  GPUSIM_INLINE Fate fate(i64 route) const {
    const Free free = room(route);
    return free.surely > 0 ? kSure : free.possibly > 0 ? kUnsure : kLost;
  }

  GPUSIM_INLINE void hold(i64 route, double until, Fate fate) {
    const Call call = {until, static_cast<int>(route), fate};
    calls_.push(call);
    change(call, -1);
  }

  GPUSIM_INLINE void release_until(double time) {
    while (calls_.earliest() <= time) change(calls_.pop(), 1);
  }

  GPUSIM_INLINE const Stack<Call>& calls() const { return calls_.items(); }

 private:
  GPUSIM_INLINE void change(Call call, i64 by) {
    for (const i64 link : topology_.routes[call.route].links) {
      free_[link].surely += by;
      free_[link].possibly += by * (call.fate == kSure);
    }
  }

  const Topology& topology_;
  Free* free_;
  Heap<Call> calls_;
};

}  // namespace gpusim
