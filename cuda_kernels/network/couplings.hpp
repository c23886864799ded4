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

GPUSIM_INLINE i64 by_chance(const NetworkRoute& route, u64 key) {
  return route.chances.size() ? static_cast<i64>(pick(route.chances, route_uniform(key)))
                              : route.only;
}

// Scores the time since the last event, and the end of a duration that leads from one step to
// another. The shortest line is no matter of chance, so it counts as the mean of its choices.
GPUSIM_INLINE void score_route(Copy& copy, double elapsed, const NetworkDuration& duration,
                               const NetworkRoute& route, i64 from, i64 to) {
  copy.gauges.elapse(elapsed, route.shortest.size() ? route.mean_direction : direction_of(to),
                     duration.is_memoryless ? direction_of(from) : route.mean_direction);
}

// A draw's relative distance from its mean. `control` takes what the gauges do not: that distance
// if the law is memoryless, and otherwise its centred square.
GPUSIM_INLINE double surprise_of(const NetworkDuration& duration, double ticks, double& control) {
  const double surprise = (ticks - duration.mean) * duration.per_mean;
  control += duration.is_memoryless ? surprise : surprise * surprise - duration.relative_variance;
  return surprise;
}

GPUSIM_INLINE double draw_gap(Copy& copy, const NetworkClass& source, u64 key) {
  const double gap = copy.in_ticks(draw(source.gaps.law, random_for(copy, key, kForService)));
  const double surprise = surprise_of(source.gaps, gap, copy.totals[source.totals + kClassControl]);
  if (!source.gaps.is_memoryless)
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

// Sets the customer's `work`, its `due` as if it had a server to itself, and its `target`.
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
  double& control = copy.totals[skill.totals + kSkillControl];
  double surprise = surprise_of(skill.service, customer.work, control);
  if (!GPUSIM_LIKELY(earlier < 0)) {  // Given the age, the new draw has the law of the earlier one.
    double earlier_control = 0;
    surprise -= surprise_of(skill.service, earlier, earlier_control);
    control -= earlier_control;
  }
  const NetworkRoute& then = copy.steps[skill.step].then;
  if (!skill.service.is_memoryless)
    copy.gauges.push(direction_of(skill.step), then.mean_direction, surprise);
  // Found now, when nothing waits for it.
  customer.target = static_cast<int>(by_chance(then, customer.key));
}

// The second copy's counters skip the keys that the first copy's present customers will use up.
// Those do not depend on the order in which they move.
GPUSIM_OUTLINE void skip_counters(const Copy& first, Copy& second) {
  for (const Customer* each = first.customers; each < first.customers + first.used; ++each) {
    if (each->activity == kGone || each->activity == kSource) continue;
    i64 step = each->work < 0 ? each->step : each->target;
    while (step != kOutside && first.replication->step()) {
      const u64 key = counter_key(first, step, second.lines[step].counter++);
      step = by_chance(first.steps[step].then, key);
    }
  }
}

}  // namespace gpusim::networks
