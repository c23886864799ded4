// Lagged coupling (Glynn and Rhee, "Exact estimation for Markov chain equilibrium expectations").
//
// A first copy starts empty and runs for a length L. A second then starts empty, on the same
// inputs, and both run until their states agree. The second alone is a fresh run, so up to any
// later moment the difference of their totals has the mean of the last L of one long run. That
// difference stops changing when they meet, so it is unbiased for L times the stationary rate.
//
// A system offers these. Its totals add what the first copy scores, less what the second does.
//   start(crowded)   the first copy, empty or crowded
//   advance()        the first copy, by one unit of length
//   forget()         sets the totals to 0
//   start_second()   empty, at the present moment
//   advance_both()   by one unit
//   have_met()
//   attach(owner)    renews its pointers to the replication, which a pause leaves stale
#pragma once

#include "../core/replication.hpp"

namespace gpusim {

struct Lag {
  i64 warm_up;  // Not counted. Only the fallback for copies that do not meet has one.
  i64 length;
  i64 crowded;
  i64 coupled;
  i64 give_up_after;  // Only for a pilot, which asks whether they meet. Otherwise 0.
  i64 unit_steps;     // The steps that one copy takes for a unit of length.
};

// Returns the time that the copies took to meet, or -1 if a pilot gave up. Unless the replication
// is still ok, the system must be left as it is, since it may have paused.
template <class System>
GPUSIM_INLINE double run_lagged(const Lag& lag, System& system, Replication& replication) {
  system.start(lag.crowded);
  for (i64 meeting = -lag.warm_up - lag.length; !replication.pauses(meeting, system); ++meeting) {
    system.attach(replication);
    if (meeting < 0) {
      if (!replication.step(lag.unit_steps)) break;
      if (meeting == -lag.length) system.forget();
      system.advance();
      continue;
    }
    if (lag.coupled && meeting == 0) system.start_second();
    if (!lag.coupled || system.have_met()) return static_cast<double>(meeting);
    if (!replication.step(2 * lag.unit_steps)) break;
    if (lag.give_up_after && meeting == lag.give_up_after) break;
    system.advance_both();
  }
  return -1;
}

}  // namespace gpusim
