// A day of Poisson arrivals and servers by interval, served in order.
//
// A day that opens empty is an exact draw. One that repeats is run by lagged coupling, with a day
// as the unit of length. All that a customer adds to any interval is scored on arrival, so the
// state is only that of the servers.
#pragma once

#include "../parts/lagged_coupling.hpp"
#include "../parts/totals.hpp"
#include "../random/supply.hpp"
#include "shifts.hpp"

namespace gpusim {

// Each has a total for every interval, and one more for the time after closing.
enum DayTotal {
  kDayArrived,  // These are by the interval of arrival...
  kDayWaited,
  kDayWait,
  kDayServedWait,
  kDayService,
  kDayServedLate,
  kDayGaveUp,
  kDayGaveUpEarly,
  kDayGaveUpAtOnce,
  kDayInLine,  // ...and these are areas under the numbers present.
  kDayInService,
  kDayWrapping,
  kDayOffDuty,
  kDayAtEnd,
  kDayTotals
};

struct DayTerm {
  i64 total;
  Array<double> factors;  // For each interval, and perhaps for the time after closing.
};

// A constant plus its terms: for each interval, or if there is one constant, summed over them.
struct DayColumn {
  Array<double> constants;
  Array<DayTerm> terms;
};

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

class DayTotals {
 public:
  GPUSIM_INLINE DayTotals(const Roster& roster, Replication& replication)
      : roster_(roster),
        values_(zeroed_totals((roster.servers.size() + 1) * kDayTotals, replication)) {}

  GPUSIM_INLINE double* of(i64 interval) const { return values_ + interval * kDayTotals; }

  GPUSIM_INLINE void clear() {
    for (double* at = values_; at < of(roster_.servers.size() + 1); ++at) *at = 0;
  }

  // Shares a span among the intervals that it covers. `present` is its weight at their ends.
  GPUSIM_OUTLINE void spread(i64 total, double from, double to, double weight,
                             double present) const {
    const i64 count = roster_.servers.size();
    const double length = roster_.interval, period = length * static_cast<double>(count);
    if (roster_.repeats && to - from > period) {
      const double days = static_cast<double>(static_cast<i64>(min((to - from) / period, 1e18)));
      for (i64 i = 0; i < count; ++i) {
        of(i)[total] += weight * days * length, of(i)[kDayAtEnd] += present * days;
      }
      to = min(to - days * period, from + period);
    }
    if (!(from < to)) return;
    i64 interval = static_cast<i64>(min(from / length, kLastInterval));
    interval += length * static_cast<double>(interval + 1) <= from;  // The division may round.
    interval -= length * static_cast<double>(interval) > from;
    for (i64 at = roster_.repeats ? interval % count : min(interval, count);;) {
      const double end = length * static_cast<double>(++interval);
      if (at == count || to < end || from / length >= kLastInterval) {
        of(at)[total] += weight * (to - from);
        return;
      }
      of(at)[total] += weight * (end - from), of(at)[kDayAtEnd] += present;
      from = end;
      if (++at == count && roster_.repeats) at = 0;
    }
  }

  GPUSIM_INLINE void put(const DayColumn& column, double days, Replication& replication) const {
    const bool is_whole = column.constants.size() == 1;
    for (i64 entry = 0; entry < column.constants.size(); ++entry) {
      double sum = 0;
      for (const DayTerm& term : column.terms) {
        const i64 stop = is_whole ? term.factors.size() : entry + 1;
        for (i64 i = entry; i < stop; ++i) sum += term.factors[i] * of(i)[term.total];
      }
      replication.put(column.constants[entry] + sum / days);
    }
  }

 private:
  static constexpr double kLastInterval = 1e15;  // Beyond it, times cannot tell intervals apart.

  const Roster& roster_;
  double* values_;
};

class Days {
 public:
  GPUSIM_INLINE Days(const DayParameters& day, Replication& replication)
      : totals(day.roster, replication),
        day_(day),
        replication_(replication),
        gaps_(day.unit_exponential, 1, replication),
        services_(day.service, 2, replication),
        wrap_ups_(day.wrap_up, 3, replication),
        patiences_(day.patience, 4, replication),
        first_(day.roster, replication),
        second_(day.roster, replication),
        salt_(replication.stream(0).bits()) {}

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
    Generator random = replication_.stream(5 + static_cast<u64>(days_++));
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
      totals.spread(kDayOffDuty, from, to, sign * weight, 0);
    });
    return replication_.step();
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
    totals.spread(kDayInService, start, leaves, weight, weight);
    if (ends > leaves) totals.spread(kDayWrapping, leaves, ends, weight, 0);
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
      totals.spread(kDayInLine, caller.arrival, leaves, weight, weight);
    }
    return stays;
  }

  const DayParameters& day_;
  Replication& replication_;
  Supply gaps_, services_, wrap_ups_, patiences_;
  Shifts first_, second_;
  u64 salt_;
  i64 days_ = 0;
};

GPUSIM_INLINE void day(const DayParameters& parameters, Replication& replication) {
  Days days(parameters, replication);
  if (!replication.ok()) return;
  const double meeting = run_lagged(parameters.lag, days, replication);
  for (const DayColumn& column : parameters.columns) {
    days.totals.put(column, static_cast<double>(parameters.lag.length), replication);
  }
  if (parameters.roster.repeats) replication.put(meeting);
}

}  // namespace gpusim

GPUSIM_WIDE_KERNEL(day)
