// One exact draw of the stationary GI/GI/c/c loss system: the coupling of loss_network.hpp on one
// link, up to an arrival at time 0.
#pragma once

#include "../parts/customer_stream.hpp"
#include "../queue/impatient_queue.hpp"
#include "links.hpp"

namespace gpusim {

struct LossSystemParameters {
  ImpatientQueue queue;
  Topology topology;
  Past past;
  Marks service;
  i64 first_depth;  // In customers. Any depth is exact.
};

GPUSIM_INLINE void loss_system(const LossSystemParameters& model, Replication& replication) {
  const ImpatientQueue& queue = model.queue;
  CrossedBounds state(replication, queue.servers, queue.tie);
  Generator random = replication.stream(0);
  const double first_age = draw(model.past.gaps.law, random);
  CustomerStream<Marks> older(model.past, model.service, first_age, 1, replication, 8);
  Links link(model.topology, replication, 8);
  Stack<CustomerStream<Marks>::Customer> calls(replication, 1);
  for (i64 depth = model.first_depth;; depth *= 2) {
    while (calls.size() < depth && replication.ok()) calls.push(older.next());
    if (!replication.ok()) return;
    replication.went_back(calls[depth - 1].age);
    link.clear();
    const double horizon = older.horizon([&](double age) { link.hold(0, -age, kPhantom); });
    for (i64 i = depth - 1; i >= 0 && replication.step(2); --i) {
      link.release_until(queue.tie - calls[i].age);
      link.offer(0, calls[i].mark - calls[i].age, calls[i].age < horizon);
    }
    link.release_until(queue.tie);
    if (!replication.ok()) return;
    if (horizon > 0 && link.all_sure()) break;
  }
  state.begin(0);
  for (const Links::Call& call : link.calls()) state.serve(0, {0, call.time});
  state.close();
  deliver(queue, state, random, replication);
}

}  // namespace gpusim

GPUSIM_KERNEL(loss_system)
