// Two FIFO queues that take the same customers, from either side of the stationary one. If they
// agree at time 0, it does too. Times here run forwards, and an arrival is at 0.
#pragma once

#include "../core/clocks.hpp"

namespace gpusim {

class Sandwich {
 public:
  GPUSIM_INLINE Sandwich(Replication& replication, i64 servers)
      : workload(replication.allocate<double>(servers)),
        servers_(servers),
        lower_(replication, servers),
        upper_(replication, servers),
        departures_(replication, 8) {}

  // The lower queue starts empty, and server i of the upper one is free at free_at(i).
  template <class FreeAt>
  GPUSIM_INLINE void begin(FreeAt free_at) {
    departures_.truncate(0);
    lower_.set_all([](i64) { return -kInfinity; });
    upper_.set_all(free_at);
  }

  // Of all the ends given, the upper queue's servers wait for the latest.
  GPUSIM_INLINE void occupy_upper(double end) {
    if (end > upper_.earliest()) upper_.replace_earliest(end);
  }

  GPUSIM_INLINE void serve_upper(double arrival, double length) {
    upper_.replace_earliest(max(upper_.earliest(), arrival) + length);
  }

  GPUSIM_INLINE void serve(double arrival, double length) {
    serve_upper(arrival, length);
    const double departure = max(lower_.earliest(), arrival) + length;
    lower_.replace_earliest(departure);
    if (departure > 0) departures_.push(departure);
  }

  GPUSIM_INLINE bool closes() {
    for (i64 i = 0; i < servers_; ++i) {
      workload[i] = max(lower_.pop(), 0.0);
      if (workload[i] != max(upper_.pop(), 0.0)) return false;
    }
    return true;
  }

  // The state as a later phase reads it: the workloads, then the departures.
  GPUSIM_INLINE void record(Replication& replication) const {
    for (i64 i = 0; i < servers_; ++i) replication.record(workload[i]);
    for (const double departure : departures_) replication.record(departure);
  }

  // Once it has closed: when each customer present leaves, in order of arrival, and the sorted
  // workloads.
  GPUSIM_INLINE const Stack<double>& departures() const { return departures_; }
  double* const workload;

 private:
  i64 servers_;
  Clocks lower_, upper_;
  Stack<double> departures_;
};

}  // namespace gpusim
