// The N-system with reneging, from chapters 4 and 5 of Ghamami's thesis (2009). Server 0 serves
// class 0, and server 1 serves either class. The cost up to an independent exponential time has
// the discounted cost as its mean, so there is no horizon to bias it.
#pragma once

#include "../core/replication.hpp"
#include "../random/law.hpp"

namespace gpusim {

// What server 1 does on one side of the workload threshold.
struct Zone {
  i64 prefers_class_0;  // When that class is above its safety stock.
  i64 never_idles;
};

struct NSystemParameters {
  // Arrivals of class 0 and 1; then server 0 on class 0, server 1 on class 0, and on class 1.
  Array<Law> laws;
  Array<double> rates;  // The same, if all are exponential. Otherwise empty.
  Array<double> reneging_rates;
  double discount_rate;
  double work_ratio;
  double threshold;
  double safety_stock;
  Zone below;
  Zone above;
  Array<double> weights;  // Of each class in the cost.
};

struct NState {
  double jobs[2];

  // Whether each of the three activities is at work, as 0 or 1.
  GPUSIM_INLINE void allocate(const NSystemParameters& system, double* active) const {
    // The allocation seldom changes, so branches let the processor run ahead of the state.
    const bool above = jobs[0] + system.work_ratio * jobs[1] > system.threshold;
    const Zone& zone = above ? system.above : system.below;
    active[0] = active[1] = active[2] = 0;
    if (jobs[0] >= 1) active[0] = 1;
    if (jobs[0] >= 2 &&  // Server 0 has first claim.
        ((zone.prefers_class_0 && jobs[0] > system.safety_stock) ||
         (zone.never_idles && jobs[1] == 0))) {
      active[1] = 1;
    } else if (jobs[1] >= 1) {
      active[2] = 1;
    }
  }
};

// With exponential laws no time need be drawn: each visit counts for its mean length, and the end
// is one more event.
GPUSIM_INLINE void run_chain(const NSystemParameters& system, double* held, Generator random,
                             Replication& replication) {
  const double* const rates = system.rates.begin();
  const double reneging[2] = {system.reneging_rates[0], system.reneging_rates[1]};
  NState state = {{0, 0}};
  double active[3];
  while (replication.step()) {
    state.allocate(system, active);
    // The parts that do not wait for the new counts are summed first.
    const double class_0 =
        (rates[0] + (rates[2] - reneging[0]) * active[0] + (rates[3] - reneging[0]) * active[1]) +
        reneging[0] * state.jobs[0];
    const double arrived = class_0 + rates[1];
    const double rest = (rates[1] + system.discount_rate + (rates[4] - reneging[1]) * active[2]) +
                        reneging[1] * state.jobs[1];
    const double total = class_0 + rest, moving = total - system.discount_rate;
    const double u = total * random.uniform(), stay = 1 / total;
    held[0] += state.jobs[0] * stay;
    held[1] += state.jobs[1] * stay;
    if (u >= moving) return;
    state.jobs[0] += 2 * (u < rates[0]) - (u < class_0);
    state.jobs[1] += 2 * (u < arrived) - (u < class_0) - 1;
  }
}

// Seven clocks run down at their own speeds. An activity's clock stops while it is interrupted, and
// a class's reneging clock runs at the total rate of those who are not being served.
GPUSIM_INLINE void run_clocks(const NSystemParameters& system, double* held, Generator random,
                              Replication& replication) {
  const auto wind = [&](int clock) {
    return clock < 5 ? draw(system.laws[clock], random) : exponential(random);
  };
  double left[7], speed[7] = {1, 1};
  for (int clock = 0; clock < 7; ++clock) left[clock] = wind(clock);
  NState state = {{0, 0}};
  for (double life = exponential(random) / system.discount_rate; replication.step(2);) {
    state.allocate(system, speed + 2);
    speed[5] = system.reneging_rates[0] * (state.jobs[0] - speed[2] - speed[3]);
    speed[6] = system.reneging_rates[1] * (state.jobs[1] - speed[4]);
    double time = life;
    int next = -1;
    for (int clock = 0; clock < 7; ++clock) {  // At a tie the last wins, so departures go first.
      const double due = speed[clock] > 0 ? left[clock] / speed[clock] : kInfinity;
      next = due <= time ? clock : next;
      time = min(time, due);
    }
    held[0] += state.jobs[0] * time;
    held[1] += state.jobs[1] * time;
    if (next < 0) return;
    life -= time;
    for (int clock = 0; clock < 7; ++clock)
      left[clock] = max(left[clock] - speed[clock] * time, 0.0);
    left[next] = wind(next);
    state.jobs[next == 1 || next == 4 || next == 6] += next < 2 ? 1 : -1;
  }
}

GPUSIM_INLINE void n_system(const NSystemParameters& system, Replication& replication) {
  double held[2] = {0, 0};
  if (system.rates.size()) {
    run_chain(system, held, replication.stream(0), replication);
  } else {
    run_clocks(system, held, replication.stream(0), replication);
  }
  const double costs[2] = {system.weights[0] * held[0], system.weights[1] * held[1]};
  replication.put(costs[0] + costs[1]);
  replication.put(costs[0]);
  replication.put(costs[1]);
}

}  // namespace gpusim

GPUSIM_KERNEL(n_system)
