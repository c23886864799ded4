// Erlang-A queues whose slowdown has memory, from section 6.5 of Dong's thesis (2014). No exact
// sampler is known, so a replication is two runs forwards, from a low and from a high start.
#pragma once

#include "../core/array.hpp"
#include "../core/clocks.hpp"
#include "../random/variates.hpp"

namespace gpusim {

struct SlowdownStart {
  i64 busy;
  i64 waiting;
  double rate;  // Of the services in progress.
};

struct SlowdownParameters {
  i64 servers;
  double arrival_rate;
  double patience_rate;
  Array<double> rates;  // The service rate at x, on an even grid of x / (x + bend).
  double bend;
  double fastest;
  double lag;  // 0 if each customer's own wait sets their rate.
  double horizon;
  i64 steps;
  Array<SlowdownStart> starts;
};

GPUSIM_INLINE double service_rate(const SlowdownParameters& queue, double x) {
  const double place = x / (x + queue.bend) * static_cast<double>(queue.rates.size() - 2);
  const i64 cell = static_cast<i64>(place);
  const double* const rates = &queue.rates[cell];
  return rates[0] + (place - static_cast<double>(cell)) * (rates[1] - rates[0]);
}

struct SlowdownTotals {
  double delayed, abandoned, presence;
};

// Each customer's fate is known on arrival, so there is no list of events. `path` first holds the
// changes in the number present.
GPUSIM_INLINE SlowdownTotals customer_driven(const SlowdownParameters& queue,
                                             const SlowdownStart& start, Clocks& free_at,
                                             double* path, Generator random,
                                             Replication& replication) {
  SlowdownTotals totals = {0, 0, 0};
  const double per_time = static_cast<double>(queue.steps) / queue.horizon;
  const auto stay = [&](double from, double until) {
    totals.presence += min(until, queue.horizon) - from;
    if (!queue.steps) return;
    path[min(static_cast<i64>(from * per_time), queue.steps - 1)] += 1;
    if (until < queue.horizon) path[min(static_cast<i64>(until * per_time), queue.steps - 1)] -= 1;
  };
  // Returns whether they abandon. Patience is memoryless, so it can run from `now`.
  const auto join = [&](double now, double waited) {
    const double wait = max(free_at.earliest() - now, 0.0);
    const double patience = wait > 0 ? exponential(random) / queue.patience_rate : kInfinity;
    double leaves = now + patience;
    if (patience >= wait) {
      leaves = now + wait + exponential(random) / service_rate(queue, waited + wait);
      free_at.replace_earliest(leaves);
    }
    stay(now, leaves);
    return patience < wait;
  };

  free_at.set_all([&](i64 server) {
    const double leaves = server < start.busy ? exponential(random) / start.rate : 0;
    stay(0, leaves);
    return leaves;
  });
  const double spacing = 1 / (static_cast<double>(queue.servers) * start.rate);
  for (i64 i = start.waiting; i > 0 && replication.step(); --i) {
    join(0, static_cast<double>(i) * spacing);
  }
  const double mean_gap = 1 / queue.arrival_rate;
  for (double now = 0; (now += mean_gap * exponential(random)) < queue.horizon;) {
    if (!replication.step()) break;
    totals.delayed += free_at.earliest() > now;
    totals.abandoned += join(now, 0);
  }
  for (i64 i = 1; i < queue.steps; ++i) path[i] += path[i - 1];
  return totals;
}

// The integral of the line's length over a sliding window, from a ring of its recent changes.
class LineHistory {
 public:
  GPUSIM_INLINE explicit LineHistory(Replication& replication) : replication_(replication) {
    while (2 * capacity_ * static_cast<i64>(sizeof(Change)) <= replication.free_bytes()) {
      capacity_ *= 2;
    }
    ring_ = replication.allocate<Change>(capacity_);
  }

  GPUSIM_INLINE void begin(double lag, double length) {
    lag_ = lag, oldest_ = newest_ = 0;
    ring_[0] = latest_ = {0, 0, length};
  }

  GPUSIM_INLINE void change(double now, double length) {
    forget(now - lag_);
    if (++newest_ - oldest_ == capacity_) replication_.fail(kOutOfScratch);
    at(newest_) = latest_ = {now, latest_.until(now), length};
  }

  GPUSIM_INLINE double window(double now) {
    forget(now - lag_);
    return max(latest_.until(now) - at(oldest_).until(now - lag_), 0.0);
  }

 private:
  struct Change {
    double time, integral, length;
    GPUSIM_INLINE double until(double then) const { return integral + length * (then - time); }
  };

  GPUSIM_INLINE Change& at(i64 index) const { return ring_[index & (capacity_ - 1)]; }

  GPUSIM_INLINE void forget(double before) {
    while (oldest_ < newest_ && at(oldest_ + 1).time <= before) ++oldest_;
  }

  Replication& replication_;
  i64 capacity_ = 1, oldest_ = 0, newest_ = 0;
  Change* ring_;
  Change latest_ = {};
  double lag_ = 0;
};

// The common rate changes between events, so completions are thinned against the fastest.
GPUSIM_INLINE SlowdownTotals agent_driven(const SlowdownParameters& queue,
                                          const SlowdownStart& start, LineHistory& history,
                                          double* path, Generator random,
                                          Replication& replication) {
  SlowdownTotals totals = {0, 0, 0};
  const double servers = static_cast<double>(queue.servers), per_window = 1 / (queue.lag * servers);
  const double step = queue.steps ? queue.horizon / static_cast<double>(queue.steps) : kInfinity;
  double present = static_cast<double>(start.busy + start.waiting), now = 0, mark = step;
  history.begin(queue.lag, static_cast<double>(start.waiting));
  for (i64 marked = 0; replication.step();) {
    const double busy = min(present, servers), line = present - busy;
    const double others = queue.arrival_rate + queue.patience_rate * line;
    const double total = others + queue.fastest * busy;
    const double next = min(now + exponential(random) / total, queue.horizon);
    totals.presence += present * (next - now);
    now = next;
    for (; mark <= now && marked < queue.steps; mark += step) path[marked++] = present;
    if (now == queue.horizon) {
      while (marked < queue.steps) path[marked++] = present;
      break;
    }
    // Sums of comparisons, since no branch on the kind of event could be predicted.
    const double u = total * random.uniform();
    const double arrives = u < queue.arrival_rate, not_served = u < others;
    const double happens =
        u < others + busy * service_rate(queue, history.window(now) * per_window);
    totals.delayed += arrives * (present >= servers);
    totals.abandoned += not_served - arrives;
    present += 2 * arrives - happens;
    if (present >= servers) history.change(now, present - servers);
  }
  return totals;
}

GPUSIM_INLINE void slowdown(const SlowdownParameters& queue, Replication& replication) {
  Clocks free_at(replication, queue.lag ? 1 : queue.servers);
  double* const paths = replication.allocate<double>(2 * queue.steps);
  LineHistory history(replication);
  if (!replication.ok()) return;
  for (i64 i = 0; i < 2 * queue.steps; ++i) paths[i] = 0;
  SlowdownTotals totals[2];
  for (int i = 0; i < 2; ++i) {
    double* const path = paths + i * queue.steps;
    const Generator random = replication.stream(i);
    totals[i] = queue.lag
                    ? agent_driven(queue, queue.starts[i], history, path, random, replication)
                    : customer_driven(queue, queue.starts[i], free_at, path, random, replication);
  }
  const double arrivals = queue.arrival_rate * queue.horizon;
  for (const SlowdownTotals& each : totals) replication.put(each.delayed / arrivals);
  for (const SlowdownTotals& each : totals) replication.put(each.abandoned / arrivals);
  for (const SlowdownTotals& each : totals) replication.put(each.presence / queue.horizon);
  for (i64 i = 0; i < 2 * queue.steps; ++i) replication.put(paths[i]);
}

}  // namespace gpusim

GPUSIM_KERNEL(slowdown)
