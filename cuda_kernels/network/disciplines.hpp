// Who is served at a station, and how fast.
#pragma once

#include "couplings.hpp"

namespace gpusim::networks {

// Shared servers. With n customers on c < n of them, each is served at the rate c / n, so all fall
// behind alike: a service ends `lag` after it is due. Only the first to end has a timer. The lag is
// passed on to the customers once n <= c, so that it holds no memory of the past.
GPUSIM_OUTLINE void share(Copy& copy, i64 station, Customer& customer, bool joins) {
  NetworkPool& pool = copy.pools[station];
  const i64 servers = copy.stations[station].servers;
  const auto slowdown = [&] {
    return static_cast<double>(pool.sharers) / static_cast<double>(servers);
  };
  if (pool.sharers > servers) pool.lag += (copy.now - pool.updated) * (1 - 1 / slowdown());
  pool.updated = copy.now;
  if (pool.sharing.head) copy.agenda.cancel(*pool.sharing.head);
  if (joins) {
    customer.due -= pool.lag;
    Customer* after = pool.sharing.tail;
    while (after && after->due > customer.due) after = after->previous;
    pool.sharing.insert(customer, after);
    copy.replication->step(++pool.sharers / 16);
  } else {
    pool.sharing.remove(customer);
    if (--pool.sharers == servers) {
      for (Customer* each = pool.sharing.head; each; each = each->next) each->due += pool.lag;
      pool.lag = 0;
    }
  }
  if (Customer* const first = pool.sharing.head) {
    const double alone = max(first->due + pool.lag, copy.now);
    const double slowed = copy.now + (alone - copy.now) * slowdown();
    copy.agenda.set(*first, pool.sharers > servers ? slowed : alone);
  }
}

GPUSIM_INLINE void begin_service(Copy& copy, Customer& customer, i64 skill_number) {
  const NetworkSkill& skill = copy.skills[skill_number];
  const i64 discipline = copy.stations[skill.station].discipline;
  ++copy.pools[skill.station].seated;
  customer.activity = kInService, customer.skill = static_cast<int>(skill_number);
  customer.waited += copy.now - customer.since, customer.since = copy.now;
  copy.gauges.move(customer, level_in_service(skill.step));
  draw_service(copy, customer, skill);
  if (discipline == kSharing) return share(copy, skill.station, customer, true);
  if (discipline == kPreemptive) copy.lines[skill.step].in_service.append(customer);
  copy.agenda.set(customer, customer.due);
}

// The customer keeps its seat.
GPUSIM_INLINE void end_service(Copy& copy, Customer& customer) {
  const i64 station = copy.skills[customer.skill].station;
  const i64 discipline = copy.stations[station].discipline;
  if (discipline == kSharing) share(copy, station, customer, false);
  if (discipline == kPreemptive) copy.lines[customer.step].in_service.remove(customer);
  return_clock(copy, customer);
}

GPUSIM_INLINE void join_line(Copy& copy, Customer& customer, Customer* after) {
  NetworkLine& line = copy.lines[customer.step];
  line.waiting.insert(customer, after);
  ++line.length, ++copy.pools[copy.steps[customer.step].home].waiting;
  customer.activity = kInLine, customer.since = copy.now;
}

GPUSIM_INLINE void leave_line(Copy& copy, Customer& customer) {
  NetworkLine& line = copy.lines[customer.step];
  line.waiting.remove(customer);
  --line.length, --copy.pools[copy.steps[customer.step].home].waiting;
}

struct NetworkTurn {
  Customer* customer;
  i64 skill;
};

// Whom a free server takes, of the best priority that is waiting: the one with the least `rank`
// among those that `candidates` offers from each line.
template <class Candidates>
GPUSIM_INLINE NetworkTurn best_in_line(Copy& copy, const NetworkStation& station,
                                       Candidates candidates) {
  NetworkTurn best = {nullptr, 0};
  double least = kInfinity;
  for (const i64 skill : station.skills) {
    if (best.customer && copy.skills[skill].priority > copy.skills[best.skill].priority) break;
    candidates(copy.lines[copy.skills[skill].step], [&](Customer* customer, double rank) {
      if (rank < least) best = {customer, skill}, least = rank;
    });
  }
  return best;
}

// `salt` is fresh at each call, so the least hash is a uniform choice.
GPUSIM_OUTLINE NetworkTurn out_of_turn(Copy& copy, const NetworkStation& station, u64 salt) {
  return best_in_line(copy, station, [&](const NetworkLine& line, auto offer) {
    if (station.discipline == kLifo) {
      if (line.length) offer(line.waiting.tail, -line.waiting.tail->entered);
      return;
    }
    for (Customer* each = line.waiting.head; each; each = each->next) {
      offer(each, to_uniform(subkey(salt, each->key)));
    }
    copy.replication->step(line.length / 8);
  });
}

GPUSIM_INLINE NetworkTurn next_in_line(Copy& copy, const NetworkStation& station, u64 leaver) {
  if (station.discipline == kLifo || station.discipline == kRandom) {
    return out_of_turn(copy, station, subkey(leaver, 4 * kForTurn));
  }
  return best_in_line(copy, station, [](const NetworkLine& line, auto offer) {
    if (line.length) offer(line.waiting.head, line.waiting.head->entered);
  });
}

// Whom this step would interrupt, if anyone: the latest to have come, of the worst priority.
GPUSIM_OUTLINE Customer* victim_of(const Copy& copy, const NetworkStep& step) {
  const Array<i64>& skills = copy.stations[step.home].skills;
  Customer* victim = nullptr;
  i64 worst = copy.skills[step.first_skill].priority + 1;
  for (i64 i = skills.size() - 1; i >= 0 && copy.skills[skills[i]].priority >= worst; --i) {
    Customer* const latest = copy.lines[copy.skills[skills[i]].step].in_service.tail;
    if (latest && (!victim || latest->entered > victim->entered)) {
      victim = latest, worst = copy.skills[skills[i]].priority;
    }
  }
  return victim;
}

// It goes back to the head of its line, to resume later, and no longer runs out of patience.
GPUSIM_OUTLINE void preempt(Copy& copy, Customer& victim) {
  copy.agenda.cancel(victim);
  // A clock's mark lies in the future, where another service may yet find it.
  if (victim.clock >= 0) victim.key = subkey(victim.key, bits_of(copy.now));
  end_service(copy, victim);
  --copy.pools[copy.skills[victim.skill].station].seated;
  victim.age += copy.now - victim.since;
  copy.gauges.move(victim, level_in_line(victim.step));
  join_line(copy, victim, nullptr);
}

}  // namespace gpusim::networks
