// One copy of a network: where everyone is, and what it has scored.
#pragma once

#include "agenda.hpp"
#include "controls.hpp"

namespace gpusim::networks {

struct NetworkLine {
  List waiting;
  List in_service;  // Kept only where services are preempted, in the order of arrival.
  i64 length;
  u64 counter;  // Of the services begun, when they are coupled by it.
};

struct NetworkPool {
  i64 seated, waiting;  // The blocked are seated.
  List held;            // Those who are blocked elsewhere, until there is a place here.
  i64 next_loosened;  // In the stack of stations that may have such a place. 0 if it is not in it.
  // Shared servers: see disciplines.hpp.
  List sharing;
  i64 sharers;
  double lag, updated;
};

struct NetworkCopy {
  // Takes one part in `parts` of the scratch that is still free.
  GPUSIM_OUTLINE void allocate(const NetworkParameters& parameters, Replication& owner, i64 parts) {
    network = &parameters, replication = &owner;
    steps = parameters.steps.begin(), skills = parameters.skills.begin();
    stations = parameters.stations.begin();
    const i64 kept_back = owner.free_bytes() - owner.free_bytes() / parts;
    totals = zeroed_totals(parameters.totals, owner);
    lines = zeroed<NetworkLine>(parameters.steps.size());
    pools = zeroed<NetworkPool>(parameters.stations.size());
    clocks_taken = zeroed<u64>(parameters.clock_words);
    constexpr i64 kBytesPerCustomer = sizeof(Customer) + Agenda::kBytesPerTimer + 2 * sizeof(int);
    const i64 fit = min<i64>((owner.free_bytes() - kept_back - 512) / kBytesPerCustomer, 1 << 28);
    for (capacity = 1; 2 * capacity <= fit;) capacity *= 2;
    customers = owner.allocate<Customer>(capacity);
    index = owner.allocate<int>(2 * capacity);
    agenda.allocate(capacity, owner);
    if (owner.ok()) gauges.begin(parameters.gauges, totals);
  }

  // None, if the replication has run out of scratch.
  GPUSIM_INLINE Customer* create(u64 key) {
    Customer* customer = gone;
    if (GPUSIM_LIKELY(customer)) {
      gone = customer->next;
    } else if (used < capacity) {
      customer = customers + used++;
    } else {
      replication->fail(kOutOfScratch);
      return nullptr;
    }
    customer->key = key, customer->next = nullptr, customer->born = now, customer->queued = 0;
    customer->timer = customer->clock = -1, customer->level = 0;
    return customer;
  }

  GPUSIM_INLINE void destroy(Customer& customer) {
    customer.activity = kGone, customer.next = gone, gone = &customer;
  }

  GPUSIM_INLINE double on_a_tick(double ticks) const {
    return (ticks + network->rounding) - network->rounding;
  }
  GPUSIM_INLINE double in_ticks(double time) const { return on_a_tick(time * network->ticks); }

  template <class T>
  GPUSIM_INLINE T* zeroed(i64 count) {
    T* const items = replication->allocate<T>(count);
    for (i64 i = 0; i < count && replication->ok(); ++i) items[i] = T{};
    return items;
  }

  const NetworkParameters* network;
  const NetworkStep* steps;
  const NetworkSkill* skills;
  const NetworkStation* stations;
  Replication* replication;

  double now = 0;
  NetworkLine* lines;  // For each step.
  NetworkPool* pools;  // For each station.
  u64* clocks_taken;
  Agenda agenda;
  Customer *customers, *gone = nullptr;
  i64 capacity, used = 0;
  int* index;         // Room in which to look up customers by their keys.
  i64 loosened = -1;  // The top of that stack: a station's number plus 1, or -1.

  i64 coupling = kUncoupled;
  Generator random;
  u64 field;  // The key of the clocks and counters.

  double* totals;
  Gauges gauges;
};
using Copy = NetworkCopy;

}  // namespace gpusim::networks
