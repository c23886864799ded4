// A day of Poisson arrivals and servers by interval, served in order.
//
// A day that opens empty is an exact draw. One that repeats is run by lagged coupling, with a day
// as the unit of length. All that a customer adds to any interval is scored on arrival, so the
// state is only that of the servers.
#pragma once

#include "../parts/lagged_coupling.hpp"
#include "../random/supply.hpp"
#include "interval_totals.hpp"

namespace gpusim {

struct DayParameters {
  Lag lag;
  Roster roster;
  Array<double> arrivals;  // Expected, in each interval.
  Array<double> paces;     // Factors on the services of those who arrive in each.
  Law unit_exponential;
  Law busyness;
  Law service;
  Law wrap_up;
  Law patience;
  i64 has_wrap_up;
  i64 has_patience;
  double wait_limit;
  double short_abandon;
  Array<DayColumn> columns;
};

class Days {
 public:
  GPUSIM_INLINE Days(const DayParameters& day, Replication& replication)
      : totals(day.roster, replication),
        day_(day),
        replication_(&replication),
        gaps_(day.unit_exponential, 1, replication),
        services_(day.service, 2, replication),
        wrap_ups_(day.wrap_up, 3, replication),
        patiences_(day.patience, 4, replication),
        first_(day.roster, replication),
        second_(day.roster, replication),
        salt_(replication.stream(0).bits()) {}

  GPUSIM_INLINE void attach(Replication& owner) { replication_ = &owner; }

  GPUSIM_INLINE void start(bool crowded) { first_.open(crowded ? period() : 0, salt_); }
  GPUSIM_INLINE void forget() { totals.clear(); }
  GPUSIM_INLINE void advance() { run(false); }
  GPUSIM_INLINE void start_second() {
    second_.open(0, salt_ + static_cast<u64>(days_ * day_.arrivals.size()));
  }
  GPUSIM_INLINE void advance_both() { run(true); }
  GPUSIM_INLINE bool have_met() const { return first_.equals(second_); }

  DayTotals totals;

 private:
  struct Caller {
    double arrival, service, wrap_up, patience;
  };

  GPUSIM_INLINE double period() const {
    return day_.roster.interval * static_cast<double>(day_.arrivals.size());
  }

  GPUSIM_INLINE void run(bool both) {
    Generator random = replication_->stream(5 + static_cast<u64>(days_++));
    const double busyness = draw(day_.busyness, random), length = day_.roster.interval;
    for (i64 interval = 0; interval < day_.arrivals.size(); ++interval) {
      const double expected = busyness * day_.arrivals[interval], pace = day_.paces[interval];
      if (expected <= 0) continue;
      const double opens = length * static_cast<double>(interval), gap = length / expected;
      const double closes = length * static_cast<double>(interval + 1);
      double* const own = totals.of(interval);
      for (double now = opens + gap * gaps_.next(); now < closes; now += gap * gaps_.next()) {
        Caller caller = {now, pace * services_.next(), 0, kInfinity};
        if (day_.has_wrap_up) caller.wrap_up = wrap_ups_.next();
        if (day_.has_patience) caller.patience = patiences_.next();
        admit(first_, caller, own, closes, 1);
        if (both) admit(second_, caller, own, closes, -1);
      }
    }
    close(first_, 1);
    if (both) close(second_, -1);
  }

  GPUSIM_INLINE bool change(Shifts& shifts, double weight) {
    shifts.change([&](double from, double to, double sign) {
      totals.spread(kDayOffDuty, from, to, sign * weight);
    });
    return replication_->step();
  }

  GPUSIM_INLINE void close(Shifts& shifts, double weight) {
    const i64 last = day_.arrivals.size() - !day_.roster.repeats;
    while (shifts.interval() < last) change(shifts, weight);
    if (day_.roster.repeats) shifts.turn_day();
  }

  GPUSIM_INLINE void admit(Shifts& shifts, const Caller& caller, double* own, double closes,
                           double weight) {
    double start = max(caller.arrival, shifts.earliest());
    while (!GPUSIM_LIKELY(start < shifts.next_change()) && shifts.next_change() < kInfinity) {
      if (!change(shifts, weight)) return;
      start = max(caller.arrival, shifts.earliest());
    }
    own[kDayArrived] += weight;
    if (start > caller.arrival && !wait(caller, start, own, closes, weight)) return;
    const double leaves = start + caller.service, ends = leaves + caller.wrap_up;
    shifts.occupy(ends);
    own[kDayService] += weight * caller.service;
    if (GPUSIM_LIKELY(ends < closes)) {
      own[kDayInService] += weight * caller.service, own[kDayWrapping] += weight * caller.wrap_up;
      return;
    }
    totals.spread(kDayInService, start, leaves, weight);
    if (ends > leaves) totals.spread(kDayWrapping, leaves, ends, weight);
  }

  // Returns whether the caller stays to be served.
  GPUSIM_INLINE bool wait(const Caller& caller, double start, double* own, double closes,
                          double weight) {
    const bool stays = start - caller.arrival <= caller.patience;
    const double wait = min(start - caller.arrival, caller.patience);
    const double leaves = stays ? start : caller.arrival + wait;
    own[kDayWaited] += weight, own[kDayWait] += weight * wait;
    if (stays) {
      own[kDayServedWait] += weight * wait;
      own[kDayServedLate] += weight * (wait > day_.wait_limit);
    } else {
      own[kDayGaveUp] += weight;
      own[kDayGaveUpEarly] += weight * (wait <= day_.wait_limit);
      own[kDayGaveUpAtOnce] += weight * (wait <= day_.short_abandon);
    }
    if (leaves < closes) {
      own[kDayInLine] += weight * wait;
    } else {
      totals.spread(kDayInLine, caller.arrival, leaves, weight);
    }
    return stays;
  }

  const DayParameters& day_;
  Replication* replication_;
  Supply gaps_, services_, wrap_ups_, patiences_;
  Shifts first_, second_;
  u64 salt_;
  i64 days_ = 0;
};

GPUSIM_INLINE void day(const DayParameters& parameters, Replication& replication) {
  Days days(parameters, replication);
  if (!replication.ok()) return;
  const double meeting = run_lagged(parameters.lag, days, replication);
  if (!replication.ok()) return;
  days.totals.settle();
  for (const DayColumn& column : parameters.columns) {
    days.totals.put(column, static_cast<double>(parameters.lag.length), replication);
  }
  if (parameters.roster.repeats) replication.put(meeting);
}

}  // namespace gpusim

GPUSIM_WIDE_KERNEL(day)
