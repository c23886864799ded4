// The outputs of a queue under any order of service, from a recorded FIFO state.
//
// If services are dealt out as they start, the order changes neither the starts nor the counts,
// only who gets which start. So the queue runs on, with further arrivals, until ours is chosen.
#pragma once

#include "../core/clocks.hpp"
#include "outputs.hpp"

namespace gpusim {

enum Discipline : i64 { kFirstCome, kLastCome, kRandomOrder };

struct QueueDisciplineParameters {
  PlainQueue queue;
  Law gaps;
  i64 discipline;
};

// For an arrival that finds every server busy.
GPUSIM_INLINE double wait_in_line(const QueueDisciplineParameters& model, const QueueState& state,
                                  Generator random, Replication& replication) {
  const PlainQueue& queue = model.queue;
  Clocks servers(replication, queue.servers);
  if (!replication.ok()) return 0;
  const double *next = state.departures, *const last = next + state.present;
  servers.set_all([&](i64) {
    while (*next <= queue.tie) ++next;
    return *next++;
  });
  // Those whom the discipline might choose instead.
  double rivals = model.discipline == kRandomOrder ? static_cast<double>(last - next) : 0;
  for (double arrival = draw(model.gaps, random); replication.step(); --rivals) {
    const double now = servers.earliest();
    for (; arrival < now - queue.tie && replication.step(); ++rivals) {
      arrival += draw(model.gaps, random);
    }
    if (rivals == 0) return now;
    if (model.discipline == kRandomOrder && random.uniform() * (rivals + 1) < 1) return now;
    servers.replace_earliest(next < last ? *next++ : now + draw(queue.service, random));
  }
  return 0;
}

GPUSIM_INLINE void queue_discipline(const QueueDisciplineParameters& model,
                                    Replication& replication) {
  constexpr u64 kStream = 16;  // Beyond those of the first phase.
  const i64 servers = model.queue.servers;
  const double* const start = replication.start();
  const QueueState state = {start, start + servers, replication.start_size() - servers};
  double wait = state.workload[0];
  if (model.discipline != kFirstCome && wait > model.queue.tie) {
    wait = wait_in_line(model, state, replication.stream(kStream), replication);
  }
  put_outputs(model.queue, state, wait, replication.stream(kStream + 1), replication);
}

}  // namespace gpusim

GPUSIM_KERNEL(queue_discipline)
