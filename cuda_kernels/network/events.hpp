// What happens in a network: arrivals, ends of service and ends of patience.
//
// A visit is scored when it ends, so visits that are open when two copies meet cancel.
#pragma once

#include "disciplines.hpp"

namespace gpusim::networks {

// What awaits a customer who comes to a step now. Otherwise it is the number of a free skill.
constexpr i64 kMustWait = -1, kPreempts = -2, kFull = -3;

GPUSIM_INLINE i64 prospect(const Copy& copy, i64 step_number) {
  const NetworkStep& step = copy.steps[step_number];
  for (i64 skill = step.first_skill; skill < step.stop_skill; ++skill) {
    const i64 station = copy.skills[skill].station;
    if (copy.pools[station].seated < copy.stations[station].seats) return skill;
  }
  const NetworkStation& home = copy.stations[step.home];
  if (copy.pools[step.home].waiting >= home.room) return kFull;
  if (home.discipline == kPreemptive && victim_of(copy, step)) return kPreempts;
  return copy.lines[step_number].length < step.room ? kMustWait : kFull;
}

GPUSIM_OUTLINE void bin_journey(Copy& copy, Customer& customer, const NetworkClass& own) {
  add_to_bin(own.sojourns, copy.now - customer.born, 1, copy.totals);
  add_to_bin(own.waits, customer.queued, 1, copy.totals);
  customer.born = copy.now, customer.queued = 0;
}

GPUSIM_OUTLINE void bin_visit(Copy& copy, const Customer& customer, const NetworkStep& step) {
  add_to_bin(step.waits, customer.waited, 1, copy.totals);
  add_to_bin(step.stays, copy.now - customer.entered, 1, copy.totals);
  add_to_bin(step.delays, customer.work < 0 ? kInfinity : customer.waited, 1, copy.totals);
}

GPUSIM_INLINE void score_visit(Copy& copy, Customer& customer, const NetworkStep& step) {
  copy.totals[step.totals + kStepWaited] += customer.waited;
  copy.totals[step.totals + kStepDelayed] += (customer.waited > 0) | (customer.work < 0);
  customer.queued += customer.waited;
  if (step.has_bins) bin_visit(copy, customer, step);
}

// A single copy scores the times of open visits at both ends of its window, since one may never
// end.
GPUSIM_OUTLINE void score_open_visits(Copy& copy, double sign) {
  for (const Customer* each = copy.customers; each < copy.customers + copy.used; ++each) {
    if (each->activity == kGone || each->activity == kSource) continue;
    const double latest = sign * (copy.now - each->since), earlier = sign * each->waited;
    const bool is_in_line = each->activity == kInLine;
    copy.totals[copy.steps[each->step].totals + kStepWaited] += earlier + is_in_line * latest;
    if (each->work < 0) continue;
    copy.totals[copy.skills[each->skill].totals + kSkillOccupied] +=
        sign * each->age + !is_in_line * latest;
  }
}

enum NetworkOrigin { kFromOutside, kFromService, kFromLine, kPlaced };

// Two squeeze into a full room: one who could have been blocked but had a place there already, and
// one of a closed class who is placed there at the start.
GPUSIM_INLINE void send(Copy& copy, Customer& customer, i64 to, const NetworkClass& own,
                        NetworkOrigin origin) {
  i64 fate = kFull;
  for (bool is_served = origin == kFromService; to != kOutside; is_served = false) {
    const NetworkStep& step = copy.steps[to];
    if (step.begins_cycle && origin != kPlaced) {
      ++copy.totals[own.totals + kClassCycles];
      if (copy.network->follows_journeys) bin_journey(copy, customer, own);
    }
    ++copy.totals[step.totals + kStepEntered];
    fate = prospect(copy, to);
    if (GPUSIM_LIKELY(fate != kFull)) break;
    if ((is_served && step.blocks) || (origin == kPlaced && !own.is_open)) break;
    if (step.if_full == kSqueezeIn) break;
    ++copy.totals[step.totals + kStepLost];
    to = step.if_full;
  }
  if (to == kOutside) {
    if (origin == kFromOutside) {
      ++copy.totals[own.totals + kClassRefused];
    } else if (copy.network->follows_journeys) {
      bin_journey(copy, customer, own);
    }
    if (customer.level) copy.gauges.move(customer, 0);
    return copy.destroy(customer);
  }

  const NetworkStep& step = copy.steps[to];
  customer.key = subkey(customer.key, kForNextKey), customer.step = static_cast<int>(to);
  customer.entered = customer.since = copy.now;
  customer.work = -1, customer.waited = customer.age = customer.due = 0;
  if (fate == kPreempts) preempt(copy, *victim_of(copy, step)), fate = step.first_skill;
  if (fate >= 0) return begin_service(copy, customer, fate);
  if (customer.level != level_in_line(to)) copy.gauges.move(customer, level_in_line(to));
  join_line(copy, customer, copy.lines[to].waiting.tail);
  if (step.has_patience) {
    customer.due = copy.now + draw_patience(copy, step, customer);
    copy.agenda.set(customer, customer.due);
  }
}

GPUSIM_OUTLINE void send_rarely(Copy& copy, Customer& customer, i64 to, i64 customer_class,
                                NetworkOrigin origin) {
  send(copy, customer, to, copy.network->classes[customer_class], origin);
}

// Notes that a place may have come free for those who are held at this station's door.
GPUSIM_INLINE void loosen(Copy& copy, i64 station) {
  NetworkPool& pool = copy.pools[station];
  if (!pool.held.head || pool.next_loosened) return;
  pool.next_loosened = copy.loosened, copy.loosened = station + 1;
}

// The customer gives up its seat, to the next in line.
GPUSIM_INLINE void release(Copy& copy, Customer& customer) {
  const NetworkSkill& skill = copy.skills[customer.skill];
  const NetworkStation& station = copy.stations[skill.station];
  double* const totals = copy.totals + skill.totals;
  ++totals[kSkillServed];
  totals[kSkillOccupied] += copy.now - customer.entered - customer.waited;
  score_visit(copy, customer, copy.steps[skill.step]);
  --copy.pools[skill.station].seated;
  if (const NetworkTurn turn = next_in_line(copy, station, customer.key); turn.customer) {
    leave_line(copy, *turn.customer);
    if (station.discipline == kSharing) copy.agenda.cancel(*turn.customer);
    begin_service(copy, *turn.customer, turn.skill);
  }
  if (!copy.network->has_blocking) return;
  for (const i64 each : station.skills) loosen(copy, copy.steps[copy.skills[each].step].home);
}

// Lets in the blocked, the longest held first. Each frees a seat, which may let in others.
GPUSIM_OUTLINE void unblock(Copy& copy) {
  while (copy.loosened > 0) {
    NetworkPool& pool = copy.pools[copy.loosened - 1];
    Customer* held = pool.held.head;
    while (held && prospect(copy, held->target) == kFull) held = held->next;
    if (held) {
      pool.held.remove(*held);
      release(copy, *held);
      send_rarely(copy, *held, held->target, copy.steps[held->step].customer_class, kFromService);
    } else {
      copy.loosened = pool.next_loosened, pool.next_loosened = 0;
    }
  }
}

// Returns whether the customer can go on. One who comes back to the same station frees its own
// place, and so is never blocked.
GPUSIM_INLINE bool finish(Copy& copy, Customer& customer, double elapsed) {
  end_service(copy, customer);
  const NetworkSkill& skill = copy.skills[customer.skill];
  const NetworkRoute& then = copy.steps[customer.step].then;
  const i64 to =
      then.shortest.size() ? shortest_of(copy, then.shortest, customer.key) : customer.target;
  customer.target = static_cast<int>(to);
  score_route(copy, elapsed, skill.service, then, customer.step, to);
  copy.gauges.move(customer, level_in_line(to));
  if (copy.network->has_blocking && to != kOutside && copy.steps[to].blocks) {
    if (copy.steps[to].home != skill.station && prospect(copy, to) == kFull) {
      ++copy.totals[skill.totals + kSkillBlocked];
      customer.activity = kBlocked;
      copy.pools[copy.steps[to].home].held.append(customer);
      return false;
    }
  }
  release(copy, customer);
  return true;
}

GPUSIM_INLINE void give_up(Copy& copy, Customer& customer, double elapsed) {
  copy.gauges.elapse(elapsed);
  const NetworkStep& step = copy.steps[customer.step];
  leave_line(copy, customer);
  customer.waited = copy.now - customer.entered;
  customer.target = static_cast<int>(step.if_impatient);
  ++copy.totals[step.totals + kStepAbandoned];
  copy.totals[step.totals + kStepWaitedInVain] += customer.waited;
  score_visit(copy, customer, step);
  loosen(copy, step.home);
}

// Returns the newcomer, unless scratch has run out.
GPUSIM_INLINE Customer* arrive(Copy& copy, Customer& source, double elapsed) {
  const NetworkClass& own = copy.network->classes[source.step];
  const u64 key = source.key;
  source.key = subkey(key, kForNextKey);
  Customer* const newcomer = copy.create(subkey(key, kForNextKey + 1));
  if (!newcomer) return nullptr;
  const NetworkRoute& start = own.start;
  const i64 to =
      start.shortest.size() ? shortest_of(copy, start.shortest, key) : by_chance(start, key);
  score_route(copy, elapsed, own.gaps, start, kOutside, to);
  newcomer->target = static_cast<int>(to);
  copy.gauges.move(*newcomer, level_in_line(to));
  source.due = copy.now + draw_gap(copy, own, key);
  copy.agenda.set(source, source.due);
  return newcomer;
}

// The first `prepaid` events have been counted as work already.
GPUSIM_OUTLINE void run_until(Copy& copy, double until, i64 prepaid) {
  while (copy.agenda.rings_by(until) && (--prepaid >= 0 || copy.replication->step())) {
    const double elapsed = copy.agenda.earliest() - copy.now;
    copy.now = copy.agenda.earliest();
    Customer* mover = &copy.agenda.take();
    NetworkOrigin origin = kFromService;
    const i64 own =
        mover->activity == kSource ? mover->step : copy.steps[mover->step].customer_class;
    if (mover->activity == kInService) {
      if (!finish(copy, *mover, elapsed)) mover = nullptr;
    } else if (mover->activity == kSource) {
      mover = arrive(copy, *mover, elapsed), origin = kFromOutside;
    } else {
      give_up(copy, *mover, elapsed), origin = kFromLine;
    }
    if (mover) send(copy, *mover, mover->target, copy.network->classes[own], origin);
    if (copy.loosened > 0) unblock(copy);
    copy.agenda.settle();
  }
  copy.gauges.elapse(until - copy.now);
  copy.now = until;
}

}  // namespace gpusim::networks
