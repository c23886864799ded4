// M/G/c with patience, anchored at the Erlang loss system as in queue_anchor.hpp.
//
// Two copies start from the same c equilibrium residuals, and the first has one extra customer, who
// has just found them all busy. For a score that is 0 for whoever does not wait, the stationary
// mean is Erlang's B times the mean of all the first copy's scores less the second's. The second
// follows one step behind the first, whose state alone guides the controls.
#pragma once

#include "line.hpp"
#include "residuals.hpp"

namespace gpusim {

struct PairedAnchorParameters {
  i64 length;  // The pairs in a replication.
  LineParameters queue;
  Equilibrium residuals;
  double stake;  // Roulette begins below this prospect.
};

class FullLine {
 public:
  GPUSIM_INLINE FullLine(const LineParameters& queue, Residuals& residuals,
                         Replication& replication)
      : queue_(queue), line_(queue, replication), residuals_(residuals) {}

  GPUSIM_INLINE void begin() {
    line_.begin(0);
    line_.servers.next_unused = residuals_[0].time;
  }

  GPUSIM_INLINE double earliest() const { return line_.servers.earliest(); }
  GPUSIM_INLINE Four ahead(double now) const { return features_at(queue_.guide, earliest() - now); }

  // Returns when its service ends, or 0 if it gives up.
  GPUSIM_INLINE double admit(double now, const Arrival& arrival, Four ahead, double weight,
                             LineTotals& totals) {
    const bool leaves = line_.gives_up(now, arrival);
    const double end = line_.start(now) + arrival.service;
    line_.admit(now, arrival, end, ahead, weight, totals, [&](bool took_one) {
      const Residual next = residuals_[line_.servers.used()];
      line_.servers.next_unused = next.time;
      totals.add(kResidualByMean, ahead * (weight * next.surprise * took_one));
    });
    return leaves ? 0 : end;
  }

 private:
  const LineParameters& queue_;
  Line line_;
  Residuals& residuals_;
};

GPUSIM_INLINE void paired_anchor(const PairedAnchorParameters& parameters,
                                 Replication& replication) {
  const LineParameters& queue = parameters.queue;
  LineTotals totals{zeroed_totals(queue.totals, replication)};
  Arrivals arrivals(queue, replication);
  Residuals residuals(parameters.residuals, queue.servers, 4, replication);
  FullLine first(queue, residuals, replication), second(queue, residuals, replication);
  Generator random = replication.stream(0);
  for (i64 pair = 0; pair < parameters.length && replication.step(8); ++pair) {
    residuals.begin(), first.begin(), second.begin();
    totals.others[kFirstResidual] += residuals[0].surprise;
    const Arrival extra = arrivals.next();
    double doubt = first.admit(0, extra, first.ahead(0), 1, totals);  // The last end that differs.
    double now = extra.gap, weight = 1;
    while (min(first.earliest(), second.earliest()) <= doubt && replication.step(2)) {
      const Four ahead = first.ahead(now);
      if (weight * weight * ahead[kProspect] < parameters.stake) {
        const bool lost = random.bits() & 1;
        totals.others[kGamble] += (lost ? -weight : weight) * ahead[kProspect];
        if (lost) break;
        weight *= 2;
        continue;
      }
      const Arrival arrival = arrivals.next();
      const double end = first.admit(now, arrival, ahead, weight, totals);
      const double other_end = second.admit(now, arrival, Four{}, -weight, totals);
      doubt = max(doubt, (end != other_end) * max(end, other_end));
      now += arrival.gap;
    }
  }
  if (replication.ok())
    put_combinations(queue.columns, totals.stored(), parameters.length, replication);
}

}  // namespace gpusim

GPUSIM_WIDE_KERNEL(paired_anchor)
