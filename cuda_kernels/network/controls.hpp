// Control variates. Let x count the customers at each step, in line and in service. Every draw
// pushes x by a vector e whose mean is 0:
//
//   a service S at step i        (S / mean - 1) (step i - the mean destination of i)
//   a gap G                      (G / mean - 1) (outside - the mean first step)
//   a route from i to j          step j - the mean destination of i
//   a patience P at step i       (1{P > t} - its chance) (step i - where the impatient go)
//
// An exponential time does better to push when it ends, by the move that it causes, while its rate
// times the mean of that move is taken away all the time. That is Dynkin's formula.
//
// A gauge is a level a.x and a direction b. With x read before each draw, the sums of b.e and of
// (a.x)(b.e) have mean 0. Where a and b both measure the work owed to a station, the second is the
// martingale of that work's square, which is nearly all the noise of a busy station.
#pragma once

#include "../core/four.hpp"
#include "customers.hpp"
#include "parameters.hpp"

namespace gpusim::networks {

// Rows of the tables. Row 0 of each is for the outside, and is 0.
GPUSIM_INLINE i64 direction_of(i64 step) { return step + 1; }
GPUSIM_INLINE i64 level_in_line(i64 step) { return max<i64>(2 * step + 1, 0); }
GPUSIM_INLINE i64 level_in_service(i64 step) { return 2 * step + 2; }

class Gauges {
 public:
  // Four rows of the totals hold the sums of b.e and of (a.x)(b.e), and the present a.x and drift.
  GPUSIM_INLINE void begin(const NetworkGauges& gauges, double* totals) {
    count_ = gauges.count, sums_ = totals + gauges.totals;
    levels_ = gauges.levels.begin(), drifts_ = gauges.drifts.begin();
    directions_ = gauges.directions.begin();
    for (i64 k = 0; k < count_; ++k) sums_[3 * count_ + k] = drifts_[k];  // That of the sources.
  }

  GPUSIM_INLINE void move(Customer& customer, i64 level) {
    const i64 count = count_, from = customer.level * count, to = level * count;
    const double *const levels = levels_, *const drifts = drifts_;
    double *const present = sums_ + 2 * count, *const drift = present + count;
    for (i64 k = 0; k < count; k += 4) {
      add(four_at(levels + to + k) - four_at(levels + from + k), present + k);
      add(four_at(drifts + to + k) - four_at(drifts + from + k), drift + k);
    }
    customer.level = static_cast<int>(level);
  }

  GPUSIM_INLINE void push(i64 towards, i64 away_from, double size) {
    const double *to = directions_ + towards * count_, *from = directions_ + away_from * count_;
    score([&](i64 k) { return (four_at(to + k) - four_at(from + k)) * size; });
  }

  // Time passes, and then a push of size 1.
  GPUSIM_INLINE void elapse(double time, i64 towards = 0, i64 away_from = 0) {
    const double *to = directions_ + towards * count_, *from = directions_ + away_from * count_;
    const double* const drift = sums_ + 3 * count_;
    score([&](i64 k) { return four_at(to + k) - four_at(from + k) - four_at(drift + k) * time; });
  }

 private:
  GPUSIM_INLINE static void add(Four change, double* sums) { store(four_at(sums) + change, sums); }

  template <class Push>
  GPUSIM_INLINE void score(Push push_at) {
    const i64 count = count_;
    double *const plain = sums_, *const weighted = plain + count, *const present = weighted + count;
    for (i64 k = 0; k < count; k += 4) {
      const Four push = push_at(k);
      add(push, plain + k);
      add(push * four_at(present + k), weighted + k);
    }
  }

  i64 count_;
  double* sums_;
  const double *levels_, *drifts_, *directions_;
};

}  // namespace gpusim::networks
