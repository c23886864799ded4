// A multi-class queueing network, by lagged coupling. A unit of length is a fixed time.
//
// Sources start in equilibrium, so the second copy, which takes them over from the first, is a
// fresh run too. A closed class starts at its first step in both.
#pragma once

#include "events.hpp"
#include "meeting.hpp"

namespace gpusim::networks {

class CoupledNetworks {
 public:
  GPUSIM_INLINE CoupledNetworks(const NetworkParameters& network, Replication& replication)
      : network_(network), replication_(&replication) {
    first_.allocate(network, replication, network.lag.coupled ? 2 : 1);
    if (network.lag.coupled) second_.allocate(network, replication, 1);
  }

  GPUSIM_INLINE void attach(Replication& owner) {
    first_.replication = second_.replication = replication_ = &owner;
  }

  GPUSIM_INLINE void start(bool crowded) {
    first_.random = replication_->stream(0);
    // Otherwise constant times would put the ends of every window at the same phase.
    const double phase = network_.lag.warm_up ? first_.random.uniform() : 0;
    first_.now = first_.on_a_tick(phase * network_.unit);
    for (i64 i = 0; i < network_.classes.size(); ++i) {
      if (!network_.classes[i].is_open) continue;
      const double gap = draw_any(network_.classes[i].covering_gap, first_.random);
      const double due = first_.now + first_.in_ticks(gap * first_.random.uniform());
      add_source(first_, i, first_.random.bits(), due);
    }
    place_customers(first_, first_.random.bits(), crowded);
  }

  // The gauges' present levels and drifts come last, and are kept.
  GPUSIM_INLINE void forget() {
    for (i64 i = 0; i < network_.totals - 2 * network_.gauges.count; ++i) first_.totals[i] = 0;
    if (!network_.lag.coupled) score_open_visits(first_, -1);
  }

  GPUSIM_INLINE void advance() {
    run_until(first_, ++units_ * network_.unit, network_.lag.unit_steps);
  }

  GPUSIM_INLINE void start_second() {
    Generator keys = replication_->stream(1);
    first_.coupling = second_.coupling = network_.lag.coupled;
    first_.field = second_.field = keys.bits();
    second_.now = first_.now;
    for (i64 i = 0; i < first_.used && first_.customers[i].activity == kSource; ++i) {
      const Customer& source = first_.customers[i];
      add_source(second_, source.step, source.key, source.due);
    }
    if (first_.coupling == kByCounter) skip_counters(first_, second_);
    place_customers(second_, keys.bits(), false);
  }

  GPUSIM_INLINE void advance_both() {
    advance();
    run_until(second_, first_.now, network_.lag.unit_steps);
  }

  GPUSIM_INLINE bool have_met() const { return replication_->ok() && are_equal(first_, second_); }

  // The first copy's, less the second's.
  GPUSIM_INLINE const double* totals() {
    if (!network_.lag.coupled) score_open_visits(first_, 1);
    for (i64 i = 0; i < network_.totals && network_.lag.coupled; ++i) {
      first_.totals[i] -= second_.totals[i];
    }
    return first_.totals;
  }

 private:
  GPUSIM_OUTLINE static void add_source(Copy& copy, i64 customer_class, u64 key, double due) {
    Customer* const source = copy.create(key);
    if (!source) return;
    source->activity = kSource, source->step = static_cast<int>(customer_class), source->due = due;
    copy.agenda.set(*source, due);
  }

  GPUSIM_OUTLINE static void place_customers(Copy& copy, u64 key, bool crowded) {
    for (i64 i = 0; i < copy.network->steps.size(); ++i) {
      const NetworkStep& step = copy.steps[i];
      const i64 count = crowded ? step.at_crowded_start : step.at_start;
      for (i64 n = 0; n < count && copy.replication->step(); ++n) {
        Customer* const customer = copy.create(subkey(subkey(key, i), n));
        if (customer) send_rarely(copy, *customer, i, step.customer_class, kPlaced);
      }
    }
  }

  const NetworkParameters& network_;
  Replication* replication_;
  Copy first_, second_;
  double units_ = 0;
};

}  // namespace gpusim::networks

namespace gpusim {

using namespace networks;

GPUSIM_INLINE void network(const NetworkParameters& parameters, Replication& replication) {
  CoupledNetworks copies(parameters, replication);
  if (!replication.ok()) return;
  const double meeting = run_lagged(parameters.lag, copies, replication);
  if (!replication.ok()) return;
  put_combinations(parameters.columns, copies.totals(), parameters.lag.length, replication);
  replication.put(meeting);
}

}  // namespace gpusim

GPUSIM_WIDE_KERNEL(network)
