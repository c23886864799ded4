// A day's totals by interval, and the columns that Python makes of them.
#pragma once

#include "../parts/totals.hpp"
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
  kDayLineChange,  // The net change of each of those four numbers, in the same order.
  kDayServiceChange,
  kDayWrappingChange,
  kDayOffDutyChange,
  kDayAtEnd,
  kDaySum,  // Room in which a column is added up.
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

class DayTotals {
 public:
  GPUSIM_INLINE DayTotals(const Roster& roster, Replication& replication)
      : roster_(roster),
        per_interval_(1 / roster.interval),
        values_(zeroed_totals((roster.servers.size() + 1) * kDayTotals, replication)) {}

  GPUSIM_INLINE double* of(i64 interval) const { return values_ + interval * kDayTotals; }

  GPUSIM_INLINE void clear() {
    for (double* at = values_; at < of(roster_.servers.size() + 1); ++at) *at = 0;
  }

  // One more is present during this span. The intervals within it are filled in by `settle`.
  GPUSIM_INLINE void spread(i64 total, double from, double to, double weight) const {
    step_at(total, from, weight), step_at(total, to, -weight);
  }

  GPUSIM_INLINE void settle() const {
    const i64 count = roster_.servers.size();
    for (i64 total = kDayInLine; total <= kDayOffDuty; ++total) {
      double present = of(count)[total + kToChange];
      for (i64 i = 0; i < count; ++i) {
        of(i)[total] += present * roster_.interval;
        present += of(i)[total + kToChange];
        if (total <= kDayInService) of(i)[kDayAtEnd] += present;
      }
    }
  }

  GPUSIM_INLINE void put(const DayColumn& column, double days, Replication& replication) const {
    const i64 entries = column.constants.size();
    const double per_day = 1 / days;
    if (entries == 1) {
      double sum = 0;
      for (const DayTerm& term : column.terms) {
        for (i64 i = 0; i < term.factors.size(); ++i) sum += term.factors[i] * of(i)[term.total];
      }
      return replication.put(column.constants[0] + sum * per_day);
    }
    for (i64 i = 0; i < entries; ++i) of(i)[kDaySum] = 0;
    for (const DayTerm& term : column.terms) {
      for (i64 i = 0; i < entries; ++i) of(i)[kDaySum] += term.factors[i] * of(i)[term.total];
    }
    for (i64 i = 0; i < entries; ++i)
      replication.put(column.constants[i] + of(i)[kDaySum] * per_day);
  }

 private:
  static constexpr i64 kToChange = kDayLineChange - kDayInLine;

  // The last row of changes counts the spans that cross midnight, and so are present at opening.
  GPUSIM_INLINE void step_at(i64 total, double time, double change) const {
    const i64 count = roster_.servers.size();
    i64 at = static_cast<i64>(min(time * per_interval_, 1e18));
    if (!roster_.repeats && at >= count) {
      of(count)[total] += change * (roster_.interval * static_cast<double>(count) - time);
      return;
    }
    const double rest = roster_.interval * static_cast<double>(at + 1) - time;
    if (at >= count) {
      of(count)[total + kToChange] -= change * static_cast<double>(at / count);
      at %= count;
    }
    of(at)[total] += change * rest, of(at)[total + kToChange] += change;
  }

  const Roster& roster_;
  double per_interval_;
  double* values_;
};

}  // namespace gpusim
