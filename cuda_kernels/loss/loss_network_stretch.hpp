// A stationary stretch of a loss network: a fixed time from an exact state. Its controls are the
// centred gaps and services of groups of routes, which have mean 0 by Wald's identity.
#pragma once

#include "../core/clocks.hpp"
#include "../parts/innovations.hpp"
#include "../random/law.hpp"
#include "links.hpp"

namespace gpusim {

struct Demand {
  Law gaps;
  Law service;
  double mean_gap;
  Capped whole_gap;
  Capped whole_service;
  double near;  // A link with fewer circuits free than this is nearly full.
  i64 group;
};

struct LossNetworkStretchParameters {
  Topology topology;
  Array<Demand> demands;
  i64 groups;
  double duration;
  double length;  // The expected number of arrivals.
  double tie;
};

GPUSIM_INLINE void loss_network_stretch(const LossNetworkStretchParameters& network,
                                        Replication& replication) {
  constexpr u64 kStream = 16;
  constexpr i64 kControls = 4;  // For each group.
  const i64 routes = network.demands.size(), sums = 2 * routes + kControls * network.groups;
  Clocks arrivals(replication, routes);
  double* const lost = replication.allocate<double>(sums);
  Links links(network.topology, replication, 1);
  if (!replication.ok()) return;
  double *const carried = lost + routes, *const controls = carried + routes;
  for (i64 i = 0; i < sums; ++i) lost[i] = 0;

  const double* const start = replication.start();
  arrivals.set_all([&](i64 route) { return start[route]; });
  links.clear();
  for (i64 i = routes; i < replication.start_size(); i += 2) {
    links.hold(static_cast<i64>(start[i]), start[i + 1], kSure);
  }

  Generator random = replication.stream(kStream);
  while (arrivals.earliest() < network.duration && replication.step()) {
    const double now = arrivals.earliest();
    const i64 route = arrivals.earliest_clock();
    const Demand& demand = network.demands[route];
    links.release_until(now + network.tie);
    const i64 room = links.room(route);
    const double pressure = max(1 - static_cast<double>(room) / demand.near, 0.0);
    const auto control = [&](i64 which, double centred) {
      controls[which * network.groups + demand.group] += centred;
      controls[(which + 2) * network.groups + demand.group] += centred * pressure;
    };
    const double gap = draw(demand.gaps, random);
    arrivals.replace_earliest(now + gap);
    control(0, innovation(demand.whole_gap, gap) / demand.mean_gap);
    if (room > 0) {
      const double service = draw(demand.service, random);
      links.hold(route, now + service, kSure);
      carried[route] += service;
      control(1, innovation(demand.whole_service, service));
    } else {
      lost[route] += 1;
    }
  }

  // The losses are divided by the expected arrivals, never by those that came. Each call's whole
  // service is counted in place of the part inside (Little's law).
  for (i64 route = 0; route < routes; ++route) {
    replication.put(lost[route] * network.demands[route].mean_gap / network.duration);
  }
  for (i64 route = 0; route < routes; ++route) replication.put(carried[route] / network.duration);
  for (i64 i = 0; i < kControls * network.groups; ++i)
    replication.put(controls[i] / network.length);
}

}  // namespace gpusim

GPUSIM_KERNEL(loss_network_stretch)
