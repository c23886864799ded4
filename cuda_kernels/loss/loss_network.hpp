// One exact draw of a stationary loss network, at a random time 0.
//
// In the past, every call that an infinite network would hold is unsure. From there on a call is
// sure if all its links surely have room, and lost if one is surely full. If an unsure call is left
// at 0, the same calls are taken from twice as far back.
//
// The last call of a route before 0 sees what a typical arrival sees: only the gap after it is
// size-biased, and what it finds depends on the gaps before.
#pragma once

#include "../core/clocks.hpp"
#include "../parts/customer_stream.hpp"
#include "links.hpp"

namespace gpusim {

struct Traffic {
  Past past;
  Marks service;
  Law size_biased_gaps;
  i64 poisson;  // Its arrivals see time averages, so its last call is not needed.
};

struct LossNetworkParameters {
  Topology topology;
  Array<Traffic> traffic;
  i64 first_depth;  // In calls. Any depth is exact.
  double tie;       // Times closer than this are simultaneous.
  i64 state_only;   // Record each route's next arrival before the calls, as the start of a stretch.
};

class NetworkPast {
 public:
  struct Route {
    CustomerStream<Marks> older;
    double next_arrival;
    Fate last_call;
    double in_system;
  };

  GPUSIM_INLINE NetworkPast(const LossNetworkParameters& network, Replication& replication)
      : network_(network),
        replication_(replication),
        ages_(replication, network.traffic.size()),
        routes(begin_routes()),
        links(network.topology, replication, 4),
        calls_(replication, 1) {
    if (replication.ok()) ages_.set_all([&](i64 route) { return routes[route].older.age(); });
  }

  GPUSIM_INLINE void extend(i64 depth) {
    while (calls_.size() < depth && replication_.ok()) {
      const i64 route = ages_.earliest_clock();
      const auto call = routes[route].older.next();
      calls_.push({call.age, call.mark, route});
      ages_.replace_earliest(routes[route].older.age());
    }
  }

  // Whether the calls drawn so far decide the state at 0.
  GPUSIM_INLINE bool replay() {
    replication_.went_back(calls_[calls_.size() - 1].age);
    links.clear();
    double horizon = kInfinity;
    for (i64 route = 0; route < network_.traffic.size(); ++route) {
      const auto lingers = [&](double age) { links.hold(route, -age, kPhantom); };
      horizon = min(horizon, routes[route].older.horizon(lingers));
      routes[route].last_call = kUnsure;
    }
    for (i64 i = calls_.size() - 1; i >= 0 && replication_.step(3); --i) {
      const Call call = calls_[i];
      links.release_until(network_.tie - call.age);
      routes[call.route].last_call =
          links.offer(call.route, call.service - call.age, call.age < horizon);
    }
    links.release_until(0);
    bool decided = horizon > 0 && links.all_sure();
    for (i64 route = 0; route < network_.traffic.size() && !network_.state_only; ++route) {
      if (network_.traffic[route].poisson) routes[route].last_call = links.fate(route);
      decided &= routes[route].last_call != kUnsure;
    }
    return decided;
  }

 private:
  struct Call {
    double age;
    double service;
    i64 route;
  };

  GPUSIM_INLINE Route* begin_routes() {
    const i64 count = network_.traffic.size();
    Route* const all = replication_.allocate<Route>(count);
    Generator random = replication_.stream(0);
    for (i64 route = 0; route < count && replication_.ok(); ++route) {
      const Traffic& traffic = network_.traffic[route];
      const double gap = draw(traffic.size_biased_gaps, random), age = gap * random.uniform();
      new (&all[route].older) CustomerStream<Marks>(
          traffic.past, traffic.service, age, kRouteStreams + 2 * route, replication_, 6 * count);
      all[route].next_arrival = gap - age;
      all[route].in_system = 0;
    }
    return all;
  }

  static constexpr u64 kRouteStreams = 32;  // After that of the stretch.

  const LossNetworkParameters& network_;
  Replication& replication_;
  Clocks ages_;

 public:
  Route* const routes;
  Links links;

 private:
  Stack<Call> calls_;
};

GPUSIM_INLINE void loss_network(const LossNetworkParameters& network, Replication& replication) {
  NetworkPast past(network, replication);
  for (i64 depth = network.first_depth;; depth *= 2) {
    past.extend(depth);
    if (!replication.ok() || past.replay()) break;
  }
  if (!replication.ok()) return;
  const i64 count = network.traffic.size();
  for (i64 route = 0; route < count && network.state_only; ++route) {
    replication.record(past.routes[route].next_arrival);
  }
  for (const Links::Call& call : past.links.calls()) {
    past.routes[call.route].in_system += 1;
    replication.record(call.route);
    replication.record(call.time);
  }
  if (network.state_only) return;
  for (i64 route = 0; route < count; ++route)
    replication.put(past.routes[route].last_call == kLost);
  for (i64 route = 0; route < count; ++route) replication.put(past.routes[route].in_system);
}

}  // namespace gpusim

GPUSIM_KERNEL(loss_network)
