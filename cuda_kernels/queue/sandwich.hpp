// The state of a stationary FIFO queue at an arrival, by coupling from the past. Times here run
// forwards, and the arrival is at 0.
//
// From a place where the vacation system's line is empty, two queues take the same customers: one
// starts empty, and the other with servers that stay busy until their activities end. The
// stationary queue lies between them, so if they agree at 0 it does too.
#pragma once

#include "empty_line.hpp"

namespace gpusim {

class Sandwich {
 public:
  GPUSIM_INLINE Sandwich(Replication& replication, i64 servers)
      : workload(replication.allocate<double>(servers)),
        servers_(servers),
        replication_(replication),
        lower_(replication, servers),
        upper_(replication, servers),
        departures_(replication, 8) {}

  // `fresh` must start in the same state in every round: it gives the services of those who are
  // still in the vacation system's line at 0, and they are the same customers each time.
  GPUSIM_INLINE bool closes(const VacationSystem& system, Depth empty, const Law& service,
                            Generator fresh) {
    begin(system, empty);
    i64 activity = empty.activities;
    for (i64 customer = empty.arrivals - 1; customer >= 0 && replication_.step(); --customer) {
      const double age = system.arrivals[customer];
      do --activity;  // Activities that start before this arrival are vacations.
      while (activity >= 0 && system.activities[activity].age >= age);
      serve(-age, activity >= 0 ? system.activities[activity].length : draw(service, fresh));
    }
    for (i64 i = 0; i < servers_; ++i) {
      workload[i] = max(lower_.pop(), 0.0);
      if (workload[i] != max(upper_.pop(), 0.0)) return false;
    }
    return true;
  }

  // Once the sandwich has closed: when each customer present leaves, and the sorted workloads.
  GPUSIM_INLINE const Stack<double>& departures() const { return departures_; }
  double* const workload;

 private:
  // Of the activities that start before the place, those that cover it end last.
  GPUSIM_INLINE void begin(const VacationSystem& system, Depth empty) {
    const Frontier& frontier = system.frontier;
    departures_.truncate(0);
    lower_.set_all([](i64) { return -kInfinity; });
    upper_.set_all([&](i64 server) { return frontier.lengths[server] - frontier.starts[server]; });
    for (i64 i = empty.activities; i < system.activities.size(); ++i) {
      const double end = system.activities[i].length - system.activities[i].age;
      if (end > upper_.earliest()) upper_.replace_earliest(end);
    }
  }

  GPUSIM_INLINE void serve(double arrival, double length) {
    upper_.replace_earliest(max(upper_.earliest(), arrival) + length);
    const double departure = max(lower_.earliest(), arrival) + length;
    lower_.replace_earliest(departure);
    if (departure > 0) departures_.push(departure);
  }

  i64 servers_;
  Replication& replication_;
  Clocks lower_, upper_;
  Stack<double> departures_;
};

}  // namespace gpusim
