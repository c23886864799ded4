// Rare waits in GI/GI/c, by importance sampling of the customers who came just before.
//
// A window starts from a time-stationary state. Its gaps are tilted shorter, and a service that
// would last until its end is favoured, so that all the servers are then busy on average. The
// arrivals of its last moments are scored, each with its likelihood ratio. By Campbell's formula,
// that sum has the mean of one arrival's score times the number expected. Most of the noise comes
// from the last customers, so a window forks twice towards its end. The state moves on untilted
// between windows, and so stays stationary.
#pragma once

#include "../core/packed_clocks.hpp"
#include "../parts/totals.hpp"
#include "../random/supply.hpp"

namespace gpusim {

// The tilts for those who arrive in one part of a window. The last part has no end.
struct WindowTilt {
  double until;
  double gap_tilt;      // A gap is weighted by exp(-gap_tilt * gap)...
  double gap_norm;      // ...whose mean has this log.
  double gap_scale;     // For a gamma law that is a change of scale. Otherwise 0.
  double threshold;     // A service above this is favoured...
  double service_norm;  // ...and the mean of its weight has this log.
  double
      plain_chance;  // Its law is the plain one with this chance, and else given that it is long.
};

enum TiltTotal { kTiltWaited, kTiltTotals };

struct QueueTiltParameters {
  i64 length;  // The windows in a replication.
  i64 servers;
  i64 between;   // The customers between windows.
  i64 branches;  // Of each window, which part at the first fork...
  i64 endings;   // ...and of each branch, at the second.
  double first_fork;
  double second_fork;
  double scored_from;
  double end;
  Law gaps;
  Law size_biased_gaps;
  Law service;
  double favour;  // The log of a long service's weight.
  double tie;
  Array<WindowTilt> tilts;
  Bins waits;
  i64 totals;
  Array<Combination> columns;
};

// Where a window stands, just before an arrival.
struct TiltedPath {
  double now, log_ratio;
  const WindowTilt* tilt;
};

struct TiltSources {
  Supply services, gaps;
  Generator random;
};

GPUSIM_INLINE void serve(PackedClocks& servers, double now, double service) {
  servers.set(servers.earliest_clock(), max(servers.earliest(), now) + service);
}

GPUSIM_INLINE void admit_tilted(const QueueTiltParameters& queue, TiltedPath& path,
                                PackedClocks& servers, TiltSources& from) {
  while (path.now >= path.tilt->until) ++path.tilt;
  const WindowTilt& tilt = *path.tilt;
  double service = from.services.next(), gap;
  if (from.random.uniform() > tilt.plain_chance) {
    while (service <= tilt.threshold) service = from.services.next();
  }
  if (tilt.gap_scale > 0) {
    gap = tilt.gap_scale * from.gaps.next();
  } else {
    do gap = from.gaps.next();
    while (exponential(from.random) < tilt.gap_tilt * gap);
  }
  serve(servers, path.now, service);
  path.log_ratio += tilt.service_norm - (service > tilt.threshold) * queue.favour;
  path.log_ratio += tilt.gap_tilt * gap + tilt.gap_norm;
  path.now += gap;
}

GPUSIM_INLINE void score_ending(const QueueTiltParameters& queue, TiltedPath path,
                                PackedClocks& servers, TiltSources& from, double* totals,
                                Replication& replication) {
  while (path.now < queue.end && replication.step()) {
    const double wait = servers.earliest() - path.now;
    if (path.now >= queue.scored_from && wait > queue.tie) {
      const double weight = exp(path.log_ratio);
      totals[kTiltWaited] += weight * wait;
      add_to_bin(queue.waits, wait, weight, totals);
    }
    admit_tilted(queue, path, servers, from);
  }
}

GPUSIM_INLINE void queue_tilt(const QueueTiltParameters& queue, Replication& replication) {
  double* const totals = zeroed_totals(queue.totals, replication);
  PackedClocks stationary(replication, queue.servers), trunk(replication, queue.servers),
      branch(replication, queue.servers), ending(replication, queue.servers);
  // The streams come after those of the exact start.
  TiltSources from = {
      {queue.service, 16, replication}, {queue.gaps, 17, replication}, replication.stream(18)};
  if (!replication.ok()) return;
  for (i64 server = 0; server < queue.servers; ++server)
    stationary.set(server, max(replication.start()[server], 0.0));

  for (i64 done = 0; done < queue.length && replication.step(queue.servers); ++done) {
    // A random moment lies a uniform part of a size-biased gap after an arrival.
    trunk.copy(stationary);
    serve(trunk, 0, from.services.next());
    Generator random = from.random;
    const double gap = draw(queue.size_biased_gaps, random), passed = gap * random.uniform();
    from.random = random;
    trunk.subtract(passed);
    TiltedPath common = {gap - passed, 0, queue.tilts.begin()};
    while (common.now < queue.first_fork && replication.step())
      admit_tilted(queue, common, trunk, from);

    for (i64 j = 0; j < queue.branches; ++j) {
      TiltedPath shared = common;
      branch.copy(trunk);
      while (shared.now < queue.second_fork && replication.step())
        admit_tilted(queue, shared, branch, from);
      for (i64 k = 0; k < queue.endings; ++k) {
        ending.copy(branch);
        score_ending(queue, shared, ending, from, totals, replication);
      }
    }

    double now = 0;
    for (i64 i = 0; i < queue.between; ++i) {
      serve(stationary, now, from.services.next());
      now += from.gaps.next();
    }
    stationary.subtract(now);
  }
  put_combinations(queue.columns, totals, queue.length, replication);
}

}  // namespace gpusim

GPUSIM_WIDE_KERNEL(queue_tilt)
