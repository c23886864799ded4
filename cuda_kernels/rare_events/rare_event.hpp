// Importance sampling for overflow and ruin in an infinite-server queue, under the tilt of the
// large deviations in chapter 2 of Chen's thesis (2014).
//
// Customers are simulated exactly. Only their weights live on a grid: a gap or a service is drawn
// by rejection, with a weight that is constant on each bin. So the normalisers are finite sums, and
// the likelihood ratio is exact for any laws, whatever the grid.
#pragma once

#include "../core/heap.hpp"
#include "../random/law.hpp"

namespace gpusim {

// How one tilt acts on an arrival in one cell of time, and on the gap that follows it.
struct TiltCell {
  double service_log_mean;  // log E exp(theta * worth)
  double service_log_most;
  double gap_slope;  // The gap's log weight is -gap_slope * min(its bin, gap_bins).
  double gap_bins;
  double gap_cut;  // Taken from the log weight of a gap that ends too late to bring a customer.
  double gap_log_mean;
  double to_come;  // The mean worth of the later arrivals.
};

// Aims to reach the level at the start of the cell `end`, and changes nothing after that.
struct Tilt {
  double theta;
  i64 end;
  double share;
  Array<TiltCell> cells;
};

struct RareEventParameters {
  Law gaps;
  Law service;
  double level;
  double horizon;
  // A customer is worth `presence` while present and `benefit` on leaving, less premiums.
  double presence;
  double benefit;
  double premium_rate;
  double interest_rate;
  double cells_per_time;
  double service_bins_per_time;
  double gap_bins_per_time;
  Array<double> paid;  // Premiums from time 0 to the middle of each cell, discounted.
  Array<double> paid_until_start;
  Array<double> claim;  // The discounted benefit less `paid`, in the middle of each cell.
  Array<Tilt> tilts;
  // 0 to mix the tilts by their shares. Otherwise they all end at the horizon, in the order of
  // theta, and this many runs each keep to the tilt that would just reach the level.
  i64 steered_runs;
  // Once it is within this of the level, a steered run has this many independent endings.
  double last_lap;
  i64 endings;
};

class TiltedCustomers {
 public:
  GPUSIM_INLINE TiltedCustomers(const RareEventParameters& model, Replication& replication)
      : model_(model), replication_(replication), random_(replication.stream(0)) {}

  GPUSIM_INLINE const Tilt& choose_tilt() {
    const Tilt* tilt = model_.tilts.begin();
    for (double u = random_.uniform(); u > tilt->share && tilt + 1 < model_.tilts.end(); ++tilt) {
      u -= tilt->share;
    }
    return *tilt;
  }

  GPUSIM_INLINE i64 cell_of(double time) const {
    return min(static_cast<i64>(time * model_.cells_per_time), model_.paid.size() - 1);
  }

  GPUSIM_INLINE double gap_log_weight(const Tilt& tilt, i64 cell, double gap) const {
    if (cell >= tilt.end) return 0;
    const TiltCell& here = tilt.cells[cell];
    const double bin =
        static_cast<double>(static_cast<i64>(min(gap * model_.gap_bins_per_time, here.gap_bins)));
    return -here.gap_slope * bin - (bin == here.gap_bins ? here.gap_cut : 0) - here.gap_log_mean;
  }

  // What the customer is worth at the tilt's end, on the grid.
  GPUSIM_INLINE double worth(const Tilt& tilt, i64 cell, double service) const {
    const double bins = min(service * model_.service_bins_per_time + 0.5, 1e9);
    const i64 leaves = cell + static_cast<i64>(bins);
    return model_.paid[cell] + (leaves < tilt.end
                                    ? model_.claim[leaves]
                                    : model_.presence - model_.paid_until_start[tilt.end]);
  }

  GPUSIM_INLINE double service_log_weight(const Tilt& tilt, i64 cell, double service) const {
    if (cell >= tilt.end) return 0;
    return tilt.theta * worth(tilt, cell, service) - tilt.cells[cell].service_log_mean;
  }

  GPUSIM_INLINE double draw_gap(const Tilt& tilt, i64 cell) {
    if (cell >= tilt.end) return draw(model_.gaps, random_);
    const TiltCell& here = tilt.cells[cell];
    const double most = max(-here.gap_slope * here.gap_bins, 0.0) - here.gap_log_mean;
    return accepted(model_.gaps,
                    [&](double gap) { return most - gap_log_weight(tilt, cell, gap); });
  }

  GPUSIM_INLINE double draw_service(const Tilt& tilt, i64 cell) {
    if (cell >= tilt.end) return draw(model_.service, random_);
    const double most = tilt.cells[cell].service_log_most;
    return accepted(model_.service,
                    [&](double service) { return most - tilt.theta * worth(tilt, cell, service); });
  }

  GPUSIM_INLINE double discount(double time) const {
    return model_.interest_rate ? exp(-model_.interest_rate * time) : 1;
  }

  GPUSIM_INLINE double paid_until(double time) const {
    if (!model_.interest_rate) return model_.premium_rate * time;
    return model_.premium_rate * (1 - discount(time)) / model_.interest_rate;
  }

 private:
  template <class Shortfall>
  GPUSIM_INLINE double accepted(const Law& law, Shortfall shortfall) {
    for (;;) {
      const double x = draw(law, random_), short_by = shortfall(x);
      if (!replication_.step() || short_by <= 0 || exponential(random_) > short_by) return x;
    }
  }

  const RareEventParameters& model_;
  Replication& replication_;
  Generator random_;
};

// The level may be reached at any time, so the path is weighed against the whole mixture.
GPUSIM_INLINE void run_mixture(const RareEventParameters& model, TiltedCustomers& customers,
                               Replication& replication) {
  struct Departure {
    double time;
  };
  double* const log_ratios = replication.allocate<double>(model.tilts.size());
  Heap<Departure> departures(replication, 1);
  if (!replication.ok()) return;
  for (i64 k = 0; k < model.tilts.size(); ++k) log_ratios[k] = 0;

  const Tilt& tilt = customers.choose_tilt();
  double now = 0, total = 0, peak = 0, paid = 0;
  const auto advance = [&](double time) {
    const double paid_now = customers.paid_until(time);
    total -= static_cast<double>(departures.items().size()) * (paid_now - paid);
    paid = paid_now;
  };
  for (i64 cell = 0; replication.step(1 + model.tilts.size() / 4);) {
    const double gap = customers.draw_gap(tilt, cell);
    for (i64 k = 0; k < model.tilts.size(); ++k) {
      log_ratios[k] += customers.gap_log_weight(model.tilts[k], cell, gap);
    }
    now += gap;
    while (departures.earliest() <= min(now, model.horizon)) {
      advance(departures.earliest());
      total += model.benefit * customers.discount(departures.pop().time) - model.presence;
      peak = max(peak, total);
    }
    advance(min(now, model.horizon));
    if (now > model.horizon) break;
    cell = customers.cell_of(now);
    const double service = customers.draw_service(tilt, cell);
    for (i64 k = 0; k < model.tilts.size(); ++k) {
      log_ratios[k] += customers.service_log_weight(model.tilts[k], cell, service);
    }
    departures.push({now + service});
    total += model.presence;
    if (service > 0) peak = max(peak, total);
  }
  double ratio = 0;
  for (i64 k = 0; k < model.tilts.size(); ++k) ratio += model.tilts[k].share * exp(log_ratios[k]);
  replication.put(peak >= model.level ? 1 / ratio : 0);
  replication.put(total >= model.level ? 1 / ratio : 0);
}

// At the horizon alone, a customer's worth is known on arrival. Steering by the shortfall keeps
// the end near the level, where a fixed tilt would scatter it (Blanchet and Glynn, "Strongly
// efficient estimators for light-tailed sums").
struct SteeredRun {
  const Tilt* tilt;
  i64 cell;
  double now, total, log_ratio;
};

// Goes on to the horizon, or until the total reaches `pause`.
GPUSIM_INLINE void steer_until(double pause, SteeredRun& run, const RareEventParameters& model,
                               TiltedCustomers& customers, Replication& replication) {
  const Tilt*& tilt = run.tilt;
  const auto steer = [&](i64 cell) {
    const double shortfall = model.level - run.total;
    while (tilt > model.tilts.begin() && tilt[-1].cells[cell].to_come >= shortfall) --tilt;
    while (tilt + 1 < model.tilts.end() && tilt->cells[cell].to_come < shortfall) ++tilt;
  };
  while (run.now <= model.horizon && run.total < pause && replication.ok()) {
    steer(run.cell);
    const double gap = customers.draw_gap(*tilt, run.cell);
    run.log_ratio += customers.gap_log_weight(*tilt, run.cell, gap);
    if ((run.now += gap) > model.horizon) break;
    steer(run.cell = customers.cell_of(run.now));
    const double service = customers.draw_service(*tilt, run.cell), leaves = run.now + service;
    run.log_ratio += customers.service_log_weight(*tilt, run.cell, service);
    run.total +=
        leaves > model.horizon ? model.presence : model.benefit * customers.discount(leaves);
    run.total -= customers.paid_until(min(leaves, model.horizon)) - customers.paid_until(run.now);
  }
}

// Most of the variance comes from the last few customers, so those are drawn several times.
GPUSIM_INLINE double run_steered(const RareEventParameters& model, TiltedCustomers& customers,
                                 Replication& replication) {
  SteeredRun shared = {model.tilts.begin(), 0, 0, 0, 0};
  double sum = 0;
  for (i64 lap = 0; lap <= model.endings; ++lap) {
    SteeredRun run = shared;
    steer_until(lap ? kInfinity : model.level - model.last_lap, run, model, customers, replication);
    if (lap == 0) shared = run;
    if (lap > 0 && run.total >= model.level) sum += exp(-run.log_ratio);
  }
  return sum / static_cast<double>(model.endings);
}

GPUSIM_INLINE void rare_event(const RareEventParameters& model, Replication& replication) {
  TiltedCustomers customers(model, replication);
  if (!model.steered_runs) return run_mixture(model, customers, replication);
  double sum = 0;
  for (i64 run = 0; run < model.steered_runs && replication.ok(); ++run) {
    sum += run_steered(model, customers, replication);
  }
  replication.put(sum / static_cast<double>(model.steered_runs));
}

}  // namespace gpusim

GPUSIM_KERNEL(rare_event)
