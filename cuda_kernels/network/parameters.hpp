// A queueing network as gpusim/models/network/kernel.py describes it, and the totals that it keeps.
//
// A step is one class of customer at one line. A skill is one step at one station. Times are in
// ticks. If a law has atoms, every duration is a whole number of them, so that sums tie exactly.
#pragma once

#include "../parts/lagged_coupling.hpp"
#include "../parts/totals.hpp"
#include "../random/law.hpp"
#include "../random/tail_table.hpp"

namespace gpusim::networks {

// In place of a step. A customer who is to squeeze in joins the line although it is full.
constexpr i64 kOutside = -1, kSqueezeIn = -2;

// `Lag::coupled`: where a service finds its randomness once there are two copies.
enum NetworkCoupling { kUncoupled, kByClock, kByCustomer, kByCounter };
enum NetworkDiscipline { kFifo, kLifo, kRandom, kPreemptive, kSharing };

enum NetworkStepTotal {
  kStepEntered,  // Those who are turned away too.
  kStepLost,
  kStepAbandoned,
  kStepDelayed,
  kStepWaited,
  kStepWaitedInVain,  // By those who gave up.
  kStepTotals
};
enum NetworkSkillTotal {
  kSkillServed,
  kSkillOccupied,  // The time with a server, blocked or not.
  kSkillBlocked,
  kSkillControl,  // See `surprise_of`.
  kSkillTotals
};
enum NetworkClassTotal { kClassRefused, kClassCycles, kClassControl, kClassTotals };

struct NetworkRoute {
  i64 only;  // The next step, if there are neither chances nor lines to compare.
  Array<Cell> chances;
  Array<i64> shortest;
  i64 mean_direction;  // The row of `NetworkGauges::directions` for the mean destination.
};

struct NetworkDuration {
  Law law;
  double mean;
  double per_mean;  // 0 for a constant, which holds no surprise.
  double relative_variance;
  i64 is_memoryless;  // Whether it ends at a constant rate, which `NetworkGauges::drifts` holds.
};

// The hazard at ages from `from` to `until`, which is at most `top`. It is a polynomial in the root
// of the age, over that root, on each of some equal pieces. With none, it is `top` throughout.
struct NetworkHazard {
  double from;
  double until;
  double top;
  double first_root;
  double pieces_per_root;
  Array<double> coefficients;
};

struct NetworkSkill {
  i64 step;
  i64 station;
  i64 priority;
  i64 totals;  // Where its own begin.
  NetworkDuration service;
  i64 first_clock_word;  // Or -1, if it has no clocks.
  NetworkHazard hazard;
};

struct NetworkStep {
  i64 customer_class;
  i64 first_skill;
  i64 stop_skill;
  i64 home;  // The station of its first skill, in whose room its line stands.
  i64 totals;
  i64 room;
  i64 blocks;
  i64 if_full;
  i64 if_impatient;
  i64 begins_cycle;  // Of a closed class.
  i64 has_bins;
  NetworkRoute then;
  i64 has_patience;
  Law patience;
  TailTable patience_tails;
  double pace;  // Roughly what each customer ahead adds to a wait.
  i64 at_start;
  i64 at_crowded_start;
  Bins waits;
  Bins delays;  // The waits of the served.
  Bins stays;
};

struct NetworkStation {
  i64 servers;
  i64 seats;  // How many can be in service at once: more than its servers, if they are shared.
  i64 room;
  i64 discipline;
  Array<i64> skills;  // By priority.
};

struct NetworkClass {
  i64 is_open;
  i64 totals;
  NetworkDuration gaps;
  Law covering_gap;
  NetworkRoute start;
  Bins waits;
  Bins sojourns;
};

// Tables with `count` columns, a multiple of 4. See controls.hpp.
struct NetworkGauges {
  i64 count;
  i64 totals;
  Array<double> levels;
  Array<double> drifts;
  Array<double> directions;
};

struct NetworkParameters {
  Lag lag;
  double unit;      // The ticks in a unit of length.
  double ticks;     // In a unit of the laws' time.
  double rounding;  // 2^52, or 0 to leave durations as they are.
  Array<NetworkStation> stations;
  Array<NetworkClass> classes;
  Array<NetworkStep> steps;
  Array<NetworkSkill> skills;
  NetworkGauges gauges;
  i64 has_blocking;
  i64 follows_journeys;  // Whether any class has bins.
  i64 clock_words;
  i64 totals;
  Array<Combination> columns;
};

}  // namespace gpusim::networks
