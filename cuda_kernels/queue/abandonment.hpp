// One exact draw of the stationary GI/GI/c queue with abandonment.
//
// A server is next free when some customer leaves, by that one's arrival + patience + service. So
// the infinite-server queue with those stays bounds the state in the past, and crossed bounds carry
// it forward. If they do not meet, the same customers are taken from twice as far back.
#pragma once

#include "../parts/customer_stream.hpp"
#include "impatient_queue.hpp"

namespace gpusim {

struct Stays {
  Marks patience;
  Marks service;
  double patience_share;  // Of the mean stay.
};

GPUSIM_INLINE Stay draw(const Stays& stays, Generator& random) {
  return {draw(stays.patience, random), draw(stays.service, random)};
}
GPUSIM_INLINE Stay draw_biased(const Stays& stays, Generator& random) {
  const bool by_patience = random.uniform() < stays.patience_share;
  return {draw(by_patience ? stays.patience.biased : stays.patience.law, random),
          draw(by_patience ? stays.service.law : stays.service.biased, random)};
}
GPUSIM_INLINE bool is_long(const Stays& stays, Stay stay) {
  return is_long(stays.patience, stay.patience) || is_long(stays.service, stay.service);
}
GPUSIM_INLINE double reach(const Stays&, Stay stay) { return stay.patience + stay.service; }

struct AbandonmentParameters {
  ImpatientQueue queue;
  Past past;
  Stays stays;
  i64 first_depth;  // In customers. Any depth is exact.
};

enum AbandonmentStream : u64 { kNearStream, kOlderStreams };

GPUSIM_INLINE void abandonment(const AbandonmentParameters& model, Replication& replication) {
  using Stream = CustomerStream<Stays, Stay>;
  const ImpatientQueue& queue = model.queue;
  CrossedBounds bounds(replication, queue.servers, queue.tie);
  Generator random = replication.stream(kNearStream);
  const double first_age = draw(model.past.gaps.law, random);
  Stream older(model.past, model.stays, first_age, kOlderStreams, replication, 8);
  Stack<Stream::Customer> customers(replication, 1);
  for (i64 depth = model.first_depth;; depth *= 2) {
    while (customers.size() < depth && replication.ok()) customers.push(older.next());
    if (!replication.step(queue.servers)) return;
    replication.went_back(customers[depth - 1].age);
    bounds.begin(queue.tie - older.horizon([](double) {}));
    older.horizon([&](double age) { bounds.doubt(queue.tie - age); });
    for (i64 i = depth - 1; i >= 0 && bounds.may_close() && replication.step(); --i) {
      bounds.serve(-customers[i].age, customers[i].mark);
    }
    if (!replication.ok()) return;
    if (bounds.close()) return deliver(queue, bounds, random, replication);
  }
}

}  // namespace gpusim

GPUSIM_KERNEL(abandonment)
