// Whether two copies of a network agree in everything that bears on their later totals.
#pragma once

#include "state.hpp"

namespace gpusim::networks {

GPUSIM_INLINE bool are_alike(const Customer& a, const Customer& b, bool follows_journeys) {
  if (a.activity != b.activity || a.step != b.step || a.due != b.due) return false;
  if (a.activity == kSource) return true;
  const bool same_follower = a.next && b.next ? a.next->key == b.next->key : a.next == b.next;
  return same_follower && a.entered == b.entered && a.since == b.since && a.waited == b.waited &&
         a.work == b.work && a.age == b.age && a.clock == b.clock &&
         (a.activity == kInLine || a.skill == b.skill) && (a.work < 0 || a.target == b.target) &&
         (!follows_journeys || (a.born == b.born && a.queued == b.queued));
}

// The copies hold equally many. Each of the first looks for its twin by key, in a hash table.
GPUSIM_INLINE bool all_have_twins(const Copy& first, const Copy& second) {
  const u64 size = second.used;
  int *const buckets = second.index, *const chain = buckets + size;
  for (u64 i = 0; i < size; ++i) buckets[i] = -1;
  for (int i = 0; i < second.used; ++i) {
    if (second.customers[i].activity == kGone) continue;
    int& bucket = buckets[(second.customers[i].key >> 32) * size >> 32];
    chain[i] = bucket, bucket = i;
  }
  for (const Customer* each = first.customers; each < first.customers + first.used; ++each) {
    if (each->activity == kGone) continue;
    int twin = buckets[(each->key >> 32) * size >> 32];
    while (twin >= 0 && second.customers[twin].key != each->key) twin = chain[twin];
    if (twin < 0) return false;
    if (!are_alike(*each, second.customers[twin], first.network->follows_journeys)) return false;
  }
  return true;
}

GPUSIM_OUTLINE bool are_equal(const Copy& first, const Copy& second) {
  if (first.agenda.earliest() != second.agenda.earliest()) return false;
  for (i64 i = 0; i < first.network->stations.size(); ++i) {
    const NetworkPool &a = first.pools[i], &b = second.pools[i];
    if (a.seated != b.seated || a.waiting != b.waiting || a.lag != b.lag) return false;
    if (a.sharers > first.stations[i].servers && a.updated != b.updated) return false;
  }
  for (i64 i = 0; i < first.network->steps.size(); ++i) {
    if (first.lines[i].counter != second.lines[i].counter) return false;
  }
  return all_have_twins(first, second);
}

}  // namespace gpusim::networks
