// Coupling from the past, from ever older places where the vacation system's line is empty.
#pragma once

#include "empty_line.hpp"

namespace gpusim {

struct VacationPast {
  Law gaps;
  Law size_biased_service;
  i64 first_depth;  // In events. Any depth is exact.
  Fixed<kHeavyTailed> heavy_tailed;
  Martingale martingale;
  SeparateWalks walks;
};

enum VacationStream : u64 { kPastStream, kLineStream, kOwnStream, kWalkStreams };

// Calls serve(number, arrival time, service) for the customers since `empty`, while it says to go
// on. A customer's service is the next activity to start after the arrival. `fresh` gives those of
// the customers still in line at 0, who are the same in every round, and so must it be.
template <class Serve>
GPUSIM_INLINE void replay(const VacationSystem& system, Depth empty, const Law& service,
                          Generator fresh, Serve serve) {
  for (i64 n = empty.arrivals - 1, activity = empty.activities; n >= 0; --n) {
    const double age = system.arrivals[n];
    do --activity;  // Activities that start before this arrival are vacations.
    while (activity >= 0 && system.activities[activity].age >= age);
    const double length = activity >= 0 ? system.activities[activity].length : draw(service, fresh);
    if (!serve(n, -age, length)) return;
  }
}

template <class Search, class Closes>
GPUSIM_INLINE void deepen(const VacationPast& past, i64 servers, Search& search, Generator& random,
                          Replication& replication, Closes& closes) {
  VacationSystem system(replication, servers);
  if (!replication.ok()) return;
  system.begin(past.gaps, past.size_biased_service, random);
  const Generator line = replication.stream(kLineStream);
  for (i64 events = past.first_depth;; events = max(2 * events, system.depth().events() + 1)) {
    const Depth empty = search.find(system, events);
    if (!replication.ok()) return;
    replication.went_back(system.age(empty));
    if (closes(system, empty, line) || !replication.ok()) return;
  }
}

// Goes further back until closes(system, empty, fresh) holds.
template <class Closes>
GPUSIM_INLINE void couple(const VacationPast& past, const Law& service, i64 servers,
                          Generator& random, Replication& replication, Closes closes) {
  if (past.heavy_tailed) {
    SplitSearch search(past.walks, kWalkStreams, replication);
    deepen(past, servers, search, random, replication, closes);
  } else {
    MartingaleSearch search(past.martingale, past.gaps, service, servers, random, replication);
    deepen(past, servers, search, random, replication, closes);
  }
}

}  // namespace gpusim
