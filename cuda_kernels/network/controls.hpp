// Control variates. Let x count the customers at each step, in line and in service. Every draw
// pushes x by a vector e whose mean is 0:
//
//   a service S at step i        (S / mean - 1) (step i - the mean destination of i)
//   a gap G                      (G / mean - 1) (outside - the mean first step)
//   a route from i to j          step j - the mean destination of i
//   a patience P at step i       (1{P > t} - its chance) (step i - where the impatient go)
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
  // The sums of b.e, then those of (a.x)(b.e), then the present a.x, are all among the totals.
  GPUSIM_INLINE void begin(const NetworkGauges& gauges, double* totals) {
    count_ = gauges.count, sums_ = totals + gauges.totals;
    levels_ = gauges.levels.begin(), directions_ = gauges.directions.begin();
  }

  GPUSIM_INLINE void move(Customer& customer, i64 level) {
    const i64 count = count_;
    const double *from = levels_ + customer.level * count, *to = levels_ + level * count;
    double* const present = sums_ + 2 * count;
    for (i64 k = 0; k < count; k += 4) {
      store(four_at(present + k) + (four_at(to + k) - four_at(from + k)), present + k);
    }
    customer.level = static_cast<int>(level);
  }

  GPUSIM_INLINE void push(i64 towards, i64 away_from, double size) {
    const i64 count = count_;
    const double *to = directions_ + towards * count, *from = directions_ + away_from * count;
    double *const plain = sums_, *const weighted = plain + count, *const present = weighted + count;
    for (i64 k = 0; k < count; k += 4) {
      const Four push = (four_at(to + k) - four_at(from + k)) * size;
      store(four_at(plain + k) + push, plain + k);
      store(four_at(weighted + k) + push * four_at(present + k), weighted + k);
    }
  }

 private:
  i64 count_;
  double* sums_;
  const double *levels_, *directions_;
};

}  // namespace gpusim::networks
