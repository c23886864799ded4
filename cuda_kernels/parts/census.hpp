// Counts the customers present along one stretch, at arrivals and over time. It needs every
// departure time, so it runs lane by lane, and only when a count was asked for.
#pragma once

#include "../core/replication.hpp"

namespace gpusim {

// A binary heap of the times at which the customers present will leave.
class Departures {
 public:
  Departures() = default;
  GPUSIM_INLINE explicit Departures(Replication& replication, i64 parts = 1)
      : capacity_(replication.free_bytes() / 8 / parts),
        times_(replication.allocate<double>(capacity_)) {}

  GPUSIM_INLINE i64 size() const { return size_; }
  GPUSIM_INLINE double earliest() const { return size_ ? times_[0] : kInfinity; }

  GPUSIM_INLINE void push(double time, Replication& replication) {
    if (size_ == capacity_) return replication.fail(kOutOfScratch);
    i64 at = size_++;
    for (; at > 0 && times_[(at - 1) / 2] > time; at = (at - 1) / 2) {
      times_[at] = times_[(at - 1) / 2];
    }
    times_[at] = time;
  }

  GPUSIM_INLINE void pop() {
    const double last = times_[--size_];
    i64 at = 0;
    for (i64 child = 1; child < size_; at = child, child = 2 * at + 1) {
      child += times_[child + 1] < times_[child];  // Just past the end is `last`, which is safe.
      if (times_[child] >= last) break;
      times_[at] = times_[child];
    }
    times_[at] = last;
  }

  // Moving the origin up to the present keeps times small, and ties sharp.
  GPUSIM_INLINE void subtract(double elapsed) {
    for (i64 i = 0; i < size_; ++i) times_[i] -= elapsed;
  }

 private:
  i64 capacity_ = 0, size_ = 0;
  double* times_ = nullptr;
};

// The last bin also takes every larger count.
class Histogram {
 public:
  Histogram() = default;
  GPUSIM_INLINE Histogram(Replication& replication, i64 bins)
      : bins_(bins), weights_(replication.allocate<double>(bins)) {
    for (i64 i = 0; i < bins && replication.ok(); ++i) weights_[i] = 0;
  }

  GPUSIM_INLINE void add(i64 count, double weight) { weights_[min(count, bins_ - 1)] += weight; }

  GPUSIM_INLINE void put(double total, Replication& replication) const {
    for (i64 i = 0; i < bins_; ++i) replication.put(weights_[i] / total);
  }

 private:
  i64 bins_ = 0;
  double* weights_ = nullptr;
};

class Census {
 public:
  GPUSIM_INLINE void begin(i64 servers, i64 bins_at_arrivals, i64 bins_in_time, double tie,
                           Replication& replication) {
    tie_ = tie;
    at_arrivals_ = Histogram(replication, bins_at_arrivals);
    in_time_ = Histogram(replication, bins_in_time);
    departures_ = Departures(replication);
    for (i64 i = servers; i < replication.start_size() && replication.ok(); ++i) {
      if (replication.start()[i] > tie) departures_.push(replication.start()[i], replication);
    }
  }

  // One arrival, and the gap until the next.
  GPUSIM_INLINE void pass(double sojourn, double gap, Replication& replication) {
    found_ += static_cast<double>(departures_.size());
    at_arrivals_.add(departures_.size(), 1);
    departures_.push(now_ + sojourn, replication);
    const double next = now_ + gap;
    for (; departures_.earliest() <= next + tie_; departures_.pop()) {
      advance(min(departures_.earliest(), next));
    }
    advance(next);
    if (++passed_ % kEpoch == 0) {
      departures_.subtract(now_);
      now_ = 0;
    }
  }

  GPUSIM_INLINE void put(double length, double duration, Replication& replication) const {
    replication.put(found_ / length);
    at_arrivals_.put(length, replication);
    in_time_.put(duration, replication);
  }

 private:
  static constexpr i64 kEpoch = 4096;

  GPUSIM_INLINE void advance(double time) {
    in_time_.add(departures_.size(), time - now_);
    now_ = time;
  }

  Departures departures_;
  Histogram at_arrivals_, in_time_;
  i64 passed_ = 0;
  double tie_ = 0, now_ = 0, found_ = 0;
};

}  // namespace gpusim
