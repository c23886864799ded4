// One exact draw of the stationary GI/GI/infinity queue, with derivatives of its residual times.
// Times here run forwards from an arrival at 0.
#pragma once

#include "../parts/customer_stream.hpp"

namespace gpusim {

struct InfiniteServerParameters {
  Past past;
  Marks service;
  Law size_biased_gaps;
  double mean_gap;
  double mean_service;
  double tie;         // Times closer than this are simultaneous.
  i64 sensitivities;  // Whether to put them.
  i64 state_only;     // Record the departures that an arrival finds, as the start of a stretch.
};

enum InfiniteServerStream : u64 { kNearStream, kOlderStreams };

// Sums over the customers who are present at one time.
struct Snapshot {
  double time;
  double count = 0, elapsed = 0, residual = 0, longest = 0, elapsed_of_longest = 0;

  GPUSIM_INLINE bool add(double arrival, double departure) {
    if (departure <= time) return false;
    count += 1;
    elapsed += time - arrival;
    residual += departure - time;
    if (departure - time > longest) {
      longest = departure - time;
      elapsed_of_longest = time - arrival;
    }
    return true;
  }

  GPUSIM_INLINE double mean(double sum) const { return sum / max(count, 1.0); }
};

// Speeding up the arrivals shrinks every age, so each residual grows by its elapsed time. That is
// the whole derivative of the longest residual. But it also brings back those who have just left,
// and each of them lowers the mean residual at a stroke. They return at a rate in proportion to
// their service, so that term is read at the departure of a customer whose service is size-biased.
// A change of both rates together only rescales time, which gives the other two derivatives.
GPUSIM_INLINE void put_sensitivities(const InfiniteServerParameters& queue, const Snapshot& now,
                                     const Snapshot& left_behind, Replication& replication) {
  const double drop = left_behind.mean(left_behind.residual) / (left_behind.count + 1);
  const double growth = now.mean(now.elapsed) - drop * queue.mean_service / queue.mean_gap;
  replication.put(growth * queue.mean_gap);
  replication.put(-(now.mean(now.residual) + growth) * queue.mean_service);
  replication.put(now.elapsed_of_longest * queue.mean_gap);
  replication.put(-(now.longest + now.elapsed_of_longest) * queue.mean_service);
}

GPUSIM_INLINE void infinite_server(const InfiniteServerParameters& queue,
                                   Replication& replication) {
  Generator random = replication.stream(kNearStream);
  const Law& gaps = queue.past.gaps.law;
  CustomerStream<Marks> older(queue.past, queue.service, draw(gaps, random), kOlderStreams,
                              replication, 2);
  // The time-stationary state is the state an equilibrium part of a gap after an arrival.
  const double gap = draw(queue.size_biased_gaps, random);
  Snapshot now{gap * random.uniform()}, left_behind{draw_biased(queue.service, random)};
  const auto observe = [&](double arrival, double departure) {
    if (queue.state_only || !now.add(arrival, departure)) return;
    replication.record(now.time - arrival);
    replication.record(departure - now.time);
  };
  observe(0, draw(queue.service, random));
  double found = 0;
  older.exhaust([&](auto customer) {
    const double departure = customer.mark - customer.age;
    if (departure <= queue.tie) return;
    found += 1;
    replication.went_back(customer.age);
    if (queue.state_only) replication.record(departure);
    observe(-customer.age, departure);
    left_behind.add(-customer.age, departure);
  });
  if (queue.state_only) return;

  replication.put(now.count);
  replication.put(found);
  replication.put(now.mean(now.residual));
  replication.put(now.longest);
  if (!queue.sensitivities) return;
  double arrival = draw(gaps, random);
  for (; arrival < left_behind.time && replication.step(2); arrival += draw(gaps, random)) {
    left_behind.add(arrival, arrival + draw(queue.service, random));
  }
  put_sensitivities(queue, now, left_behind, replication);
}

}  // namespace gpusim

GPUSIM_KERNEL(infinite_server)
