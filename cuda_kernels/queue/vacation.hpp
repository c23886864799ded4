// The vacation system of Blanchet, Dong and Pei, "Perfect sampling of GI/GI/c queues", run
// backwards from an arrival at time 0. Times here are ages: they grow into the past.
//
// Each server performs a stationary renewal process of activities with the law of a service. An
// activity serves the head of the line, or is a vacation if nobody waits. This system is never
// ahead of the real queue, and its line is the future maximum of one walk: the excess of arrivals
// over activity starts, counted backwards.
#pragma once

#include "../core/clocks.hpp"
#include "../random/law.hpp"

namespace gpusim {

struct Activity {
  double age;  // Of its start.
  double length;
};

// A place in the recorded past, by the events that are more recent.
struct Depth {
  i64 arrivals;
  i64 activities;

  GPUSIM_INLINE i64 events() const { return arrivals + activities; }
  GPUSIM_INLINE i64 excess() const { return arrivals - activities; }
};

// The next arrival and each server's next start, going backwards: all that decides the older past.
class Frontier {
 public:
  GPUSIM_INLINE Frontier(Replication& replication, i64 servers)
      : servers(servers),
        starts(replication, servers),
        lengths(replication.allocate<double>(servers)) {}

  GPUSIM_INLINE_IF_FIXED void copy(const Frontier& other) {
    starts.copy(other.starts);
    for (i64 i = 0; i < servers; ++i) lengths[i] = other.lengths[i];
    arrival = other.arrival;
    total_of_starts = other.total_of_starts;
    depth = other.depth;
  }

  GPUSIM_INLINE bool arrival_is_next() const { return arrival <= starts.earliest(); }

  // Not negative when an arrival is next.
  GPUSIM_INLINE double lead() const {
    return total_of_starts - static_cast<double>(servers) * arrival;
  }

  i64 servers;
  Clocks starts;
  double* lengths;
  double arrival = 0, total_of_starts = 0;
  Depth depth = {0, 0};
};

class VacationSystem {
 public:
  GPUSIM_INLINE VacationSystem(Replication& replication, i64 servers)
      : frontier(replication, servers), arrivals(replication, 5), activities(replication, 2) {}

  // The activity that covers time 0 is size-biased, and time 0 falls uniformly within it.
  GPUSIM_INLINE void begin(const Law& gaps, const Law& size_biased_service, Generator& random) {
    frontier.starts.set_all([&](i64 server) {
      frontier.lengths[server] = draw(size_biased_service, random);
      const double age = frontier.lengths[server] * random.uniform();
      frontier.total_of_starts += age;
      return age;
    });
    frontier.arrival = draw(gaps, random);
  }

  // Records the next event, given the gap or the activity that comes before it.
  GPUSIM_INLINE void step(bool is_arrival, double before) {
    if (is_arrival) {
      arrivals.push(frontier.arrival);
      frontier.arrival += before;
      ++frontier.depth.arrivals;
    } else {
      const double age = frontier.starts.earliest();
      double& length = frontier.lengths[frontier.starts.earliest_clock()];
      activities.push({age, length});
      length = before;
      frontier.starts.replace_earliest(age + length);
      frontier.total_of_starts += length;
      ++frontier.depth.activities;
    }
  }

  // Only while the replication is ok, since until then every event was stored.
  GPUSIM_INLINE void rewind(const Frontier& saved) {
    frontier.copy(saved);
    arrivals.truncate(saved.depth.arrivals);
    activities.truncate(saved.depth.activities);
  }

  GPUSIM_INLINE Depth depth() const { return frontier.depth; }

  GPUSIM_INLINE double age(Depth place) const {
    const double arrival = place.arrivals ? arrivals[place.arrivals - 1] : 0;
    return max(arrival, place.activities ? activities[place.activities - 1].age : 0);
  }

  Frontier frontier;
  Stack<double> arrivals;
  Stack<Activity> activities;
};

}  // namespace gpusim
