// A trace of arrivals through identical servers, in order, from empty.
//
// With a block length, the trace is a circle, and the run joins blocks of it that begin at uniform
// times (Politis and Romano, "A circular block-resampling procedure for stationary data"). Each
// customer is then replayed once on average.
#pragma once

#include "../core/clocks.hpp"
#include "../random/law.hpp"

namespace gpusim {

struct ReplayParameters {
  Array<double> arrivals;  // Ascending, from 0.
  Array<double> services;  // One for each, or none if they are drawn.
  Law service;
  i64 servers;
  double span;
  double block;  // 0 for the trace as it is.
  i64 has_limit;
  double wait_limit;
  double tie;
};

// The number of arrivals before this time.
GPUSIM_INLINE i64 arrivals_before(const Array<double>& arrivals, double time) {
  i64 low = 0;
  for (i64 high = arrivals.size(); low < high;) {
    const i64 middle = (low + high) / 2;
    if (arrivals[middle] < time) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

GPUSIM_INLINE void replay(const ReplayParameters& trace, Replication& replication) {
  Clocks servers(replication, trace.servers);
  if (!replication.ok()) return;
  servers.set_all([](i64) { return 0.0; });
  Generator blocks = replication.stream(0), random = replication.stream(1);
  const i64 count = trace.arrivals.size();
  const double block = trace.block > 0 ? trace.block : trace.span;
  double waits = 0, waited = 0, late = 0, work = 0, longest = 0;
  for (double opens = 0; opens < trace.span && replication.step(); opens += block) {
    double from = trace.block > 0 ? trace.span * blocks.uniform() : 0;
    const double length = min(block, trace.span - opens);
    for (i64 i = arrivals_before(trace.arrivals, from); replication.step(); ++i) {
      if (i == count) i = 0, from -= trace.span;
      const double offset = trace.arrivals[i] - from;
      if (offset >= length) break;
      const double service =
          trace.services.size() ? trace.services[i] : draw(trace.service, random);
      const double now = opens + offset, start = max(now, servers.earliest()), wait = start - now;
      servers.replace_earliest(start + service);
      waits += wait, work += service, longest = max(longest, wait);
      waited += wait > trace.tie, late += wait > trace.wait_limit + trace.tie;
    }
  }
  const double customers = static_cast<double>(count);
  replication.put(waits / customers);
  replication.put(waited / customers);
  if (trace.has_limit) replication.put(1 - late / customers);
  replication.put((waits + work) / customers);
  replication.put(longest);
}

}  // namespace gpusim

GPUSIM_KERNEL(replay)
