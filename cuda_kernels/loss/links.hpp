// The calls in progress in a loss network, and the circuits that they hold on each link.
//
// Coming forward from a bound on the past, a call may be unsure: admitted in some of the states
// within the bound, and lost in others. From an exact state every call is sure.
//
// The circuits in use on a link are at least its sure calls, and at most those and the unsure. Two
// more facts narrow that range, and without them an overloaded link would stay in doubt. A sure
// call that ends frees a circuit in every state. And a call that only one link could refuse leaves
// that link either full or with one more in use.
#pragma once

#include "../core/array.hpp"
#include "../core/heap.hpp"

namespace gpusim {

struct Path {
  Array<i64> links;
};

struct Topology {
  Array<i64> capacities;
  Array<Path> routes;
};

// A phantom is an unsure call whose end is not known either: only a time by which it has ended.
enum Fate : int { kLost, kPhantom, kUnsure, kSure };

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
        links_(replication.allocate<Link>(topology.capacities.size())),
        calls_(replication, parts) {}

  GPUSIM_INLINE void clear() {
    calls_.clear();
    for (i64 i = 0; i < topology_.capacities.size(); ++i) {
      links_[i] = {static_cast<int>(topology_.capacities[i]), 0, 0, 0, 0, 0};
    }
  }

  // The circuits that are surely free on every link of a route.
  GPUSIM_INLINE int room(i64 route) const {
    int least = 1 << 30;
    for (const i64 i : path(route)) least = min(least, links_[i].capacity - links_[i].most);
    return least;
  }

  // What would become of a call now.
  GPUSIM_INLINE Fate fate(i64 route) const {
    if (room(route) > 0) return kSure;
    for (const i64 i : path(route)) {
      if (links_[i].least == links_[i].capacity) return kLost;
    }
    return kUnsure;
  }

  // A call arrives. Nothing can be inferred unless the list of calls that may be in progress is
  // `complete`.
  GPUSIM_INLINE Fate offer(i64 route, double until, bool complete) {
    const Fate outcome = complete ? fate(route) : kUnsure;
    if (complete && outcome == kUnsure) {
      Link* doubtful = nullptr;
      int count = 0;
      for (const i64 i : path(route)) {
        if (links_[i].most == links_[i].capacity) doubtful = &links_[i], ++count;
      }
      if (count == 1 && doubtful->least + doubtful->phantoms < doubtful->capacity)
        ++doubtful->least;
    }
    if (outcome != kLost) hold(route, until, outcome);
    return outcome;
  }

  GPUSIM_INLINE void hold(i64 route, double until, Fate fate) {
    calls_.push({until, static_cast<int>(route), fate});
    for (const i64 i : path(route)) {
      Link& link = links_[i];
      count(link, fate, 1);
      link.least += fate == kSure;
      link.most = min(link.most + 1, link.capacity);
    }
  }

  GPUSIM_INLINE void release_until(double time) {
    while (calls_.earliest() <= time) {
      const Call call = calls_.pop();
      for (const i64 i : path(call.route)) {
        Link& link = links_[i];
        count(link, call.fate, -1);
        link.least = max(link.least - (call.fate != kPhantom), link.sure);
        link.most = min(link.most - (call.fate == kSure), link.held);
      }
    }
  }

  GPUSIM_INLINE bool all_sure() const {
    for (const Call& call : calls()) {
      if (call.fate != kSure) return false;
    }
    return true;
  }

  GPUSIM_INLINE const Stack<Call>& calls() const { return calls_.items(); }

 private:
  struct Link {
    int capacity;
    int held, sure, phantoms;  // Calls, of any fate and of these two.
    int least, most;           // Bounds on the circuits in use. The first counts no phantom.
  };

  GPUSIM_INLINE const Array<i64>& path(i64 route) const { return topology_.routes[route].links; }

  GPUSIM_INLINE static void count(Link& link, Fate fate, int by) {
    link.held += by;
    link.sure += by * (fate == kSure);
    link.phantoms += by * (fate == kPhantom);
  }

  const Topology& topology_;
  Link* links_;
  Heap<Call> calls_;
};

}  // namespace gpusim
