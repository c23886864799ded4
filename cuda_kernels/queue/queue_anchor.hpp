// The waits of M/G/c, anchored at the Erlang loss system, whose state is known.
//
// The two differ only when an arrival finds the loss system full. So the queue's answer is the loss
// system's, plus Erlang's B times the later effect of one extra customer, and the rare factor is a
// formula. That effect is scored along one excursion from a full system, for as long as any server
// is "fresh", meaning that it has not yet been idle. There are two strata. Each draws c + 1
// equilibrium residuals and drops the least.
//
// - With weight c / (c + 1), the others are the free times, and every server is fresh.
// - Otherwise the least of them, m, becomes S + U m, given that this exceeds m. It alone is fresh.
//
// An excursion that can score little more plays Russian roulette.
#pragma once

#include "../parts/totals.hpp"
#include "../random/supply.hpp"
#include "residuals.hpp"
#include "servers.hpp"

namespace gpusim {

// Python reads these names. The first sixteen are in the order of `GuideFeature`.
enum AnchorTotal {
  kAnchorGapByMean,
  kAnchorGapByChance,
  kAnchorGapByFull,
  kAnchorGapByProspect,
  kAnchorServiceByMean,
  kAnchorServiceByChance,
  kAnchorServiceByFull,
  kAnchorServiceByProspect,
  kAnchorResidualByMean,
  kAnchorResidualByChance,
  kAnchorResidualByFull,
  kAnchorResidualByProspect,
  kAnchorSurpriseByMean,
  kAnchorSurpriseByChance,
  kAnchorSurpriseByFull,
  kAnchorSurpriseByProspect,
  kAnchorWaited,
  kAnchorDelayed,
  kAnchorGamble,
  kAnchorGapAboveLimit,
  kAnchorResidualBelowLimit,
  kAnchorStratum,
  kAnchorTotals
};

struct QueueAnchorParameters {
  i64 length;  // The excursions in a replication.
  i64 servers;
  Law service;
  Equilibrium residuals;
  double mean_gap;
  double per_gap;
  double per_service;
  double mean_service;
  double limit;        // The wait whose chance the controls aim at, or -1 if only means are wanted.
  double lone_chance;  // With which the second stratum is drawn.
  double stake;        // Roulette begins below this prospect.
  Guide guide;
  Slots slots;
  Bins waits;
  i64 totals;
  Array<Combination> columns;
};

// The part of a standard exponential draw, less 1, that is known by this time. Its mean is 0.
GPUSIM_INLINE double surprise_before(double time, double exponential) {
  return min(exponential, max(time, 0.0)) - (exponential <= time);
}

class Excursions {
 public:
  GPUSIM_INLINE Excursions(const QueueAnchorParameters& queue, Replication& replication)
      : queue_(queue),
        totals_(zeroed_totals(queue.totals, replication)),
        random_(replication.stream(0)),
        services_(queue.service, 1, replication),
        servers_(queue.servers, queue.slots, replication),
        residuals_(queue.residuals, queue.servers + 1, 2, replication),
        is_fresh_(replication.allocate<int>(queue.servers)) {
    for (i64 i = 0; i < queue.servers && replication.ok(); ++i) is_fresh_[i] = 0;
  }

  GPUSIM_INLINE void run_one(Replication& replication) {
    const double count = static_cast<double>(queue_.servers);
    const bool lone = random_.uniform() < queue_.lone_chance;
    const double mass =
        (lone ? 1 / queue_.lone_chance : count / (1 - queue_.lone_chance)) / (count + 1);
    const double share = lone ? 1 : 1 / count;
    totals_[kAnchorStratum] += mass - 1;
    begin(lone, mass, replication);

    double now = 0, weight = 1;
    for (i64 fresh = lone ? 1 : queue_.servers; fresh > 0 && replication.step();) {
      const double free = servers_.earliest(), lead = free - now;
      const Four ahead = features_at(queue_.guide, lead);
      const double part = share * static_cast<double>(fresh), prospect = part * ahead[kProspect];
      while (!GPUSIM_LIKELY(weight * weight * part * prospect >= queue_.stake)) {
        const bool lost = random_.bits() & 1;
        totals_[kAnchorGamble] += (lost ? -mass : mass) * weight * prospect;
        if (lost) return;
        weight *= 2;
      }
      const Four features = ahead * (mass * weight * part);

      const double unit_gap = exponential(random_), gap = unit_gap * queue_.mean_gap;
      const double service = services_.next(), start = max(now += gap, free);
      const int was_unused = servers_.earliest_is_unused();
      const i64 server = servers_.occupy_until(start + service);
      const double surprise = reach_next_residual();
      by_gap_ += features * (unit_gap - 1);
      by_service_ += features * (service - queue_.mean_service);
      by_residual_ += features * (surprise * was_unused);
      if (queue_.slots.ring) {
        servers_.cohorts.add(start, service);
        by_surprise_ += features * servers_.cohorts.surprise(servers_.earliest());
      }
      // A chance counts crossings of its limit, so what happens on each side has its own worth.
      if (queue_.limit >= 0) {
        const double above = lead - queue_.limit, left = static_cast<double>(servers_.unused());
        gap_above_ += features[kProspect] * surprise_before(above * queue_.per_gap, unit_gap);
        residual_below_ += features[kProspect] * was_unused *
                           surprise_before((gap - above) * left * queue_.per_service, surprise + 1);
      }

      // An extra customer would delay this one by whatever part of the lead lies in the gap.
      const int was_fresh = is_fresh_[server] + was_unused * (!lone - is_fresh_[server]);
      const int goes_stale = was_fresh & (lead <= gap);
      const double score = mass * weight * share * was_fresh;
      waited_ += score * min(max(lead, 0.0), gap), delayed_ += score * (goes_stale & (lead > 0));
      if (queue_.waits.limits.size() && lead > 0) {
        add_to_bin(queue_.waits, lead, score, totals_);
        add_to_bin(queue_.waits, lead - gap, -score, totals_);
      }
      fresh -= goes_stale, is_fresh_[server] = was_fresh - goes_stale;
    }
  }

  GPUSIM_INLINE const double* totals() const {
    store(by_gap_, totals_ + kAnchorGapByMean), store(by_service_, totals_ + kAnchorServiceByMean);
    store(by_residual_, totals_ + kAnchorResidualByMean),
        store(by_surprise_, totals_ + kAnchorSurpriseByMean);
    totals_[kAnchorWaited] = waited_, totals_[kAnchorDelayed] = delayed_;
    totals_[kAnchorGapAboveLimit] = gap_above_,
    totals_[kAnchorResidualBelowLimit] = residual_below_;
    return totals_;
  }

 private:
  GPUSIM_INLINE void begin(bool lone, double mass, Replication& replication) {
    servers_.begin(0), residuals_.begin();
    double surprise = residuals_[0].surprise;
    surprise += reach_next_residual();
    if (lone) {
      const double least = servers_.next_unused;
      double end = 0;
      while (end <= least && replication.step()) end = services_.next() + least * random_.uniform();
      is_fresh_[servers_.occupy_until(end)] = 1;
      surprise += reach_next_residual();
    }
    by_residual_ += features_at(queue_.guide, 0) * (mass * surprise);
  }

  // The least of them was dropped. Returns the surprise.
  GPUSIM_INLINE double reach_next_residual() {
    const Residual next = residuals_[1 + servers_.used()];
    servers_.next_unused = next.time;
    return next.surprise;
  }

  const QueueAnchorParameters& queue_;
  double* const totals_;
  Generator random_;
  Supply services_;
  Servers servers_;
  Residuals residuals_;
  int* is_fresh_;
  Four by_gap_{}, by_service_{}, by_residual_{}, by_surprise_{};
  double waited_ = 0, delayed_ = 0, gap_above_ = 0, residual_below_ = 0;
};

GPUSIM_INLINE void queue_anchor(const QueueAnchorParameters& queue, Replication& replication) {
  Excursions excursions(queue, replication);
  for (i64 i = 0; i < queue.length && replication.step(4); ++i) excursions.run_one(replication);
  if (replication.ok())
    put_combinations(queue.columns, excursions.totals(), queue.length, replication);
}

}  // namespace gpusim

GPUSIM_WIDE_KERNEL(queue_anchor)
