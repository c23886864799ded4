// A lower and an upper bound on when each server is next free, in a queue whose customers abandon.
// Times here run forwards, and the state is wanted at 0.
//
// More work ahead can make a customer leave and so mean less work behind. The step is therefore not
// monotone, and each bound looks at the other.
#pragma once

#include "../core/clocks.hpp"

namespace gpusim {

struct Stay {
  double patience;
  double service;
};

class CrossedBounds {
 public:
  GPUSIM_INLINE CrossedBounds(Replication& replication, i64 servers, double tie)
      : workload(replication.allocate<double>(servers)),
        servers_(servers),
        tie_(tie),
        lower_(replication, servers),
        upper_(replication, servers),
        departures_(replication, 8) {}

  // Nobody from before has stayed beyond `time`, but for those given to `doubt`.
  GPUSIM_INLINE void begin(double time) {
    departures_.truncate(0);
    lower_.set_all([](i64) { return -kInfinity; });
    upper_.set_all([&](i64) { return time; });
    last_doubt_ = time;
  }

  // Somebody may hold a server until `time`.
  GPUSIM_INLINE void doubt(double time) {
    if (time > upper_.earliest()) upper_.replace_earliest(time);
    last_doubt_ = max(last_doubt_, time);
  }

  GPUSIM_INLINE void serve(double arrival, Stay stay) {
    const auto start = [&](const Clocks& free) {
      return free.earliest() > arrival + tie_ ? free.earliest() : arrival;
    };
    const double early = start(lower_), late = start(upper_);
    const double deadline = arrival + stay.patience + tie_;
    if (early > deadline) return leave(arrival + stay.patience);
    if (late > deadline) {
      // Either this customer is served, or no server is free before the deadline.
      lower_.replace_earliest(min(early + stay.service, deadline));
      return doubt(deadline + stay.service);
    }
    lower_.replace_earliest(early + stay.service);
    upper_.replace_earliest(late + stay.service);
    if (early == late) return leave(late + stay.service);
    last_doubt_ = max(last_doubt_, late + stay.service);
  }

  // Whether everyone whose fate is unknown has left by 0. Equal workloads would not be enough:
  // they say nothing of those who are in line and will abandon.
  GPUSIM_INLINE bool may_close() const { return last_doubt_ <= 0; }

  GPUSIM_INLINE bool close() {
    if (!may_close()) return false;
    for (i64 i = 0; i < servers_; ++i) {
      const double free = lower_.pop();
      workload[i] = free > tie_ ? free : 0;
    }
    return true;
  }

  // Once closed: when each customer present leaves, and the sorted workloads.
  GPUSIM_INLINE const Stack<double>& departures() const { return departures_; }
  double* const workload;

 private:
  GPUSIM_INLINE void leave(double time) {
    if (time > tie_) departures_.push(time);
  }

  i64 servers_;
  double tie_, last_doubt_ = 0;
  Clocks lower_, upper_;
  Stack<double> departures_;
};

}  // namespace gpusim
