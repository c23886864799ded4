// Every draw of a network. One copy takes them from a stream. Two copies take them from keys.
//
// A customer's key fixes its patience, its route and its next key. The couplings differ in where a
// service finds its key, and each leaves either copy alone with the law of the model:
//   by customer   it is the customer's own
//   by counter    the nth service of a step takes the nth key of that step
//   by clock      a clock ends the service and gives the key, where the law has a density
#pragma once

#include "clocks.hpp"

namespace gpusim::networks {

GPUSIM_INLINE Generator& random_for(Copy& copy, u64 key, NetworkPurpose purpose) {
  if (copy.coupling != kUncoupled) copy.random = generator_of(key, purpose);
  return copy.random;
}

GPUSIM_INLINE u64 counter_key(const Copy& copy, i64 step, u64 number) {
  return subkey(subkey(copy.field, 2 * step + 1), number);
}

GPUSIM_INLINE double route_uniform(u64 key) { return to_uniform(subkey(key, 4 * kForRoute)); }

// The step whose station has the fewest present, with ties at random.
GPUSIM_OUTLINE i64 shortest_of(const Copy& copy, const Array<i64>& steps, u64 key) {
  const auto present = [&](i64 step) {
    const NetworkPool& pool = copy.pools[copy.steps[step].home];
    return pool.seated + pool.waiting;
  };
  i64 fewest = present(steps[0]), ties = 0;
  for (const i64 step : steps) fewest = min(fewest, present(step));
  for (const i64 step : steps) ties += present(step) == fewest;
  i64 turn = static_cast<i64>(route_uniform(key) * static_cast<double>(ties));
  for (const i64* step = steps.begin();; ++step) {
    if (present(*step) == fewest && turn-- == 0) return *step;
  }
}

GPUSIM_INLINE i64 destination(const Copy& copy, const NetworkRoute& route, u64 key) {
  if (route.chances.size()) return static_cast<i64>(pick(route.chances, route_uniform(key)));
  return route.shortest.size() ? shortest_of(copy, route.shortest, key) : route.only;
}

GPUSIM_INLINE i64 draw_route(Copy& copy, const NetworkRoute& route, u64 key) {
  const i64 step = destination(copy, route, key);
  if (route.chances.size()) copy.gauges.push(direction_of(step), route.mean_direction, 1);
  return step;
}

// Scores the square of a draw's surprise, and returns the surprise.
GPUSIM_INLINE double surprise_of(const NetworkDuration& duration, double ticks, double& square) {
  const double surprise = (ticks - duration.mean) * duration.per_mean;
  square += surprise * surprise - duration.relative_variance;
  return surprise;
}

GPUSIM_INLINE double draw_gap(Copy& copy, const NetworkClass& source, u64 key) {
  const double gap = copy.in_ticks(draw(source.gaps.law, random_for(copy, key, kForService)));
  const double surprise = surprise_of(source.gaps, gap, copy.totals[source.totals + kClassSquare]);
  copy.gauges.push(direction_of(kOutside), source.start.mean_direction, surprise);
  return gap;
}

GPUSIM_INLINE double draw_patience(Copy& copy, const NetworkStep& step, const Customer& customer) {
  const double patience = draw(step.patience, random_for(copy, customer.key, kForPatience));
  const double ahead = static_cast<double>(copy.pools[step.home].waiting);
  const TailPoint wait = point_below(step.patience_tails, ahead * step.pace);
  copy.gauges.push(direction_of(customer.step), direction_of(step.if_impatient),
                   (patience > wait.x) - wait.tail);
  return copy.in_ticks(patience);
}

// What lies outside the clock's range of ages comes from the customer's key. A service that resumes
// is drawn again, given its age, because others may since have read its clock.
GPUSIM_OUTLINE void read_clock(Copy& copy, Customer& customer, const NetworkSkill& skill) {
  const NetworkHazard& hazard = skill.hazard;
  customer.clock = take_clock(copy.clocks_taken + skill.first_clock_word);
  if (customer.work < 0 && hazard.from > 0) {
    customer.work =
        copy.in_ticks(draw(skill.service.law, random_for(copy, customer.key, kForService)));
  }
  if ((hazard.from == 0 || customer.work > hazard.from) && customer.age < hazard.until) {
    if (end_by_clock(copy, customer, hazard)) return;
    Generator& random = random_for(copy, customer.key, kForLongService);
    do {
      customer.work = copy.in_ticks(draw(skill.service.law, random));
    } while (customer.work <= hazard.until && copy.replication->step());
  }
  customer.due = copy.now + max(customer.work - customer.age, 0.0);
}

// Sets the customer's `work`, and `due` as if it had a server to itself.
GPUSIM_INLINE void draw_service(Copy& copy, Customer& customer, const NetworkSkill& skill) {
  const double earlier = customer.work;
  if (copy.coupling == kByClock && skill.first_clock_word >= 0) {
    read_clock(copy, customer, skill);
  } else {
    if (earlier < 0) {
      if (copy.coupling == kByCounter) {
        customer.key = counter_key(copy, skill.step, copy.lines[skill.step].counter++);
      }
      Generator& random = random_for(copy, customer.key, kForService);
      customer.work = copy.in_ticks(draw(skill.service.law, random));
    }
    customer.due = copy.now + max(customer.work - customer.age, 0.0);
  }
  double& square = copy.totals[skill.totals + kSkillSquare];
  double surprise = surprise_of(skill.service, customer.work, square);
  if (!GPUSIM_LIKELY(earlier < 0)) {  // Given the age, the new draw has the law of the earlier one.
    double earlier_square = 0;
    surprise -= surprise_of(skill.service, earlier, earlier_square);
    square -= earlier_square;
  }
  copy.gauges.push(direction_of(skill.step), copy.steps[skill.step].then.mean_direction, surprise);
}

// The second copy's counters skip the keys that the first copy's present customers will use up.
// Those do not depend on the order in which they move.
GPUSIM_OUTLINE void skip_counters(const Copy& first, Copy& second) {
  for (const Customer* each = first.customers; each < first.customers + first.used; ++each) {
    if (each->activity == kGone || each->activity == kSource) continue;
    i64 step = each->step;
    if (each->work >= 0) step = destination(first, first.steps[step].then, each->key);
    while (step != kOutside && first.replication->step()) {
      const u64 key = counter_key(first, step, second.lines[step].counter++);
      step = destination(first, first.steps[step].then, key);
    }
  }
}

}  // namespace gpusim::networks
