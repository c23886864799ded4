// Sums for a control on the chance of waiting above each limit, near saturation.
//
// The total work V is then nearly a reflected Brownian motion, with an exponential tail of rate
// theta. For the event V > x, the solution of Poisson's equation has a slope that is constant above
// x, and is a constant plus a multiple of exp(theta V) below it. So two histograms of the centred
// steps of V, one plain and one weighted by exp(theta V), give every limit its own control.
#pragma once

#include "../core/elementary.hpp"
#include "../parts/totals.hpp"

namespace gpusim {

struct TailBalance {
  double origin;  // The work at which that Brownian motion is reflected.
  double decay;
  Bins plain;
  i64 to_weighted;  // From a plain bin to its weighted twin.
};

GPUSIM_OUTLINE void add_to_balance(const TailBalance& balance, double work, double step,
                                   double* totals) {
  const double height = min(max(balance.decay * (work - balance.origin), 0.0), 100.0);
  double* const bin = totals + bin_of(balance.plain, work);
  bin[0] += step, bin[balance.to_weighted] += step * exp(height);
}

}  // namespace gpusim
