// The GI/GI/c queue, with any patience, by lagged coupling. A unit of length is a block of
// arrivals.
//
// The copies agree once the earliest free time of each is past the end of every service that
// differed between them. With patience, common services alone leave overloaded copies apart for
// ever. So when both serve a customer at nearly the same time, the second copy's service is coupled
// to end with the first's as often as its density allows.
#pragma once

#include "../parts/census.hpp"
#include "../parts/lagged_coupling.hpp"
#include "../random/density.hpp"
#include "line.hpp"
#include "tail_balance.hpp"

namespace gpusim {

struct QueueCoupledParameters {
  Lag lag;
  LineParameters queue;
  i64 block;
  i64 crowd;         // The services with which a crowded start begins.
  double long_wait;  // While both copies have waits above this, only their difference is scored.
  TailBalance balance;
  Density density;
  double most_shift;     // Between the starts of two services that are to end together.
  i64 bins_at_arrivals;  // For the histograms of the number present, which follow the other totals.
  i64 bins_in_time;
};

// The customers present in one copy, if their number was asked for.
class Present {
 public:
  GPUSIM_INLINE Present(const QueueCoupledParameters& parameters, Replication& replication,
                        i64 parts)
      : parameters_(parameters), departures_(replication.allocate<Departures>(1)) {
    const Departures none(replication, parameters.bins_in_time ? parts : 1 << 30);
    if (replication.ok()) *departures_ = none;
  }

  GPUSIM_INLINE void add(double leaves, Replication& replication) {
    departures_->push(leaves, replication);
  }
  GPUSIM_INLINE void subtract(double elapsed) { departures_->subtract(elapsed); }

  // One arrival, and the gap until the next.
  GPUSIM_INLINE void pass(double now, double leaves, double gap, double weight, double* totals,
                          Replication& replication) {
    double* const found = totals + parameters_.queue.totals;
    double* const at_arrivals = found + 1;
    double* const in_time = at_arrivals + parameters_.bins_at_arrivals;
    *found += weight * static_cast<double>(departures_->size());
    at_arrivals[min(departures_->size(), parameters_.bins_at_arrivals - 1)] += weight;
    add(leaves, replication);
    for (const double next = now + gap;; departures_->pop()) {
      const double until = min(departures_->earliest(), next);
      in_time[min(departures_->size(), parameters_.bins_in_time - 1)] += weight * (until - now);
      if (departures_->earliest() > next + parameters_.queue.tie) break;
      now = until;
    }
  }

 private:
  const QueueCoupledParameters& parameters_;
  Departures* departures_;  // Few runs need it, and a GPU has no registers to spare.
};

class CoupledQueues {
 public:
  GPUSIM_INLINE CoupledQueues(const QueueCoupledParameters& parameters, Replication& replication)
      : totals{zeroed_totals(size(parameters), replication)},
        parameters_(parameters),
        queue_(parameters.queue),
        replication_(&replication),
        arrivals_(queue_, replication),
        splices_(replication.allocate<Generator>(1)),
        first_(queue_, replication),
        second_(queue_, replication),
        in_first_(parameters, replication, 2),
        in_second_(parameters, replication, 1) {
    if (replication.ok()) *splices_ = replication.stream(0);
  }

  GPUSIM_INLINE void attach(Replication& owner) { replication_ = &owner; }

  GPUSIM_INLINE void start(bool crowded) {
    first_.begin(0);
    crowd_ = crowded ? parameters_.crowd : 0;
  }

  GPUSIM_INLINE void forget() {
    for (i64 i = 0; i < size(parameters_); ++i) totals.others[i] = 0;
    totals = {totals.others};
  }

  GPUSIM_INLINE void advance() {
    for (i64 left = parameters_.block + crowd_; left > 0; --left) {
      Arrival arrival = arrivals_.next();
      if (!GPUSIM_LIKELY(left <= parameters_.block)) arrival.patience = kInfinity, arrival.gap = 0;
      doubt_ =
          max(doubt_, admit(first_, in_first_, arrival, first_.start(now_) + arrival.service, 1));
      now_ += arrival.gap;
    }
    crowd_ = 0;
    keep_times_small(false);
  }

  GPUSIM_INLINE void start_second() {
    second_.begin(now_);
    second_.servers.cohorts.align(first_.servers.cohorts, now_);
    doubt_ = max(doubt_, now_);
  }

  GPUSIM_INLINE void advance_both() {
    if (min(first_.start(now_), second_.start(now_)) - now_ > parameters_.long_wait) {
      advance_far_from_empty();
    } else {
      advance_each();
    }
    keep_times_small(true);
  }

  GPUSIM_INLINE bool have_met() const {
    return min(first_.servers.earliest(), second_.servers.earliest()) > doubt_;
  }

  LineTotals totals;

 private:
  GPUSIM_INLINE static i64 size(const QueueCoupledParameters& parameters) {
    return parameters.queue.totals + 1 + parameters.bins_at_arrivals + parameters.bins_in_time;
  }

  GPUSIM_INLINE void advance_each() {
    for (i64 i = 0; i < parameters_.block; ++i) {
      Arrival arrival = arrivals_.next();
      const double start = first_.start(now_), other_start = second_.start(now_);
      const double shift = start - other_start, distance = max(shift, -shift);
      const bool both_serve = !(first_.gives_up(now_, arrival) | second_.gives_up(now_, arrival));
      const double leaves = admit(first_, in_first_, arrival, start + arrival.service, 1);
      double end = other_start + arrival.service;
      if (distance < parameters_.most_shift && shift != 0 && both_serve) {
        const Shifted other =
            draw_shifted(queue_.service, parameters_.density, arrival.service, shift, *splices_);
        arrival.service = other.value;
        end = other.is_shifted ? leaves : other_start + other.value;
      }
      const double other_leaves = admit(second_, in_second_, arrival, end, -1);
      // The surprises depend on when a service began, and not only on when it ends.
      const bool began_apart = (distance > queue_.tie) & ((queue_.slots.ring != 0) | !both_serve);
      const bool differ =
          began_apart | (max(leaves - other_leaves, other_leaves - leaves) > queue_.tie);
      doubt_ = max(doubt_, differ ? max(leaves, other_leaves) : doubt_);
      now_ += arrival.gap;
    }
  }

  // Near saturation this is most of the work. The guide changes slowly here, so it is read once,
  // and the controls that do not depend on the state cancel.
  GPUSIM_INLINE void advance_far_from_empty() {
    const Four features = features_at(queue_.guide, first_.servers.earliest() - now_) -
                          features_at(queue_.guide, second_.servers.earliest() - now_);
    double later = 0, longer = 0, later_by_work = 0, longer_by_work = 0;
    for (i64 i = 0; i < parameters_.block; ++i) {
      const Arrival arrival = arrivals_.next();
      const double more_work = first_.work() - second_.work();
      const double gap = arrival.gap - queue_.mean_gap,
                   service = arrival.service - queue_.mean_service;
      later += gap, later_by_work += more_work * gap;
      longer += service, longer_by_work += more_work * service;
      const double wait = first_.serve(now_, arrival), other_wait = second_.serve(now_, arrival);
      totals.waited += wait - other_wait;
      if (!GPUSIM_LIKELY(min(wait, other_wait) > queue_.tie)) {
        totals.delayed += (wait > queue_.tie) - (other_wait > queue_.tie);
      }
      doubt_ = max(doubt_, now_ + max(wait, other_wait) + arrival.service);
      now_ += arrival.gap;
    }
    totals.add(kGapByMean, features * later), totals.add(kServiceByMean, features * longer);
    totals.add(kGapByWork, Four{later_by_work, 0, 0, 0});
    totals.add(kServiceByWork, Four{longer_by_work, 0, 0, 0});
  }

  GPUSIM_INLINE double admit(Line& line, Present& present, const Arrival& arrival, double end,
                             double weight) {
    Servers& servers = line.servers;
    if (parameters_.balance.to_weighted) {
      const double step = arrival.service - queue_.mean_service -
                          static_cast<double>(queue_.servers) * (arrival.gap - queue_.mean_gap);
      add_to_balance(parameters_.balance, line.work(), weight * step, totals.others);
    }
    const Four features = features_at(queue_.guide, servers.earliest() - now_, servers.unused());
    const double leaves =
        line.admit(now_, arrival, end, features, weight, totals, [&](bool took_one) {
          if (took_one && !servers.unused()) servers.next_unused = kInfinity;
        });
    if (parameters_.bins_in_time)
      present.pass(now_, leaves, arrival.gap, weight, totals.others, *replication_);
    return leaves;
  }

  // Moving the origin up keeps ties sharp.
  GPUSIM_INLINE void keep_times_small(bool has_second) {
    double origin = min(now_, first_.servers.earliest());
    if (has_second) origin = min(origin, second_.servers.earliest());
    if (origin < 32 * queue_.mean_service + 256 * queue_.mean_gap) return;
    first_.servers.subtract(origin), in_first_.subtract(origin);
    if (has_second) second_.servers.subtract(origin), in_second_.subtract(origin);
    doubt_ -= origin, now_ -= origin;
  }

  const QueueCoupledParameters& parameters_;
  const LineParameters& queue_;
  Replication* replication_;
  Arrivals arrivals_;
  Generator* splices_;
  Line first_, second_;
  Present in_first_, in_second_;
  i64 crowd_ = 0;
  double now_ = 0, doubt_ = 0;  // The latest end of a service that differs.
};

GPUSIM_INLINE void queue_coupled(const QueueCoupledParameters& parameters,
                                 Replication& replication) {
  CoupledQueues queues(parameters, replication);
  if (!replication.ok()) return;
  const double meeting = run_lagged(parameters.lag, queues, replication);
  if (!replication.ok()) return;
  put_combinations(parameters.queue.columns, queues.totals.stored(),
                   parameters.lag.length * parameters.block, replication);
  replication.put(meeting);
}

}  // namespace gpusim

GPUSIM_WIDE_KERNEL(queue_coupled)
