// The servers on duty, whose number changes from one interval to the next.
//
// Customers are served in order, so their starts never go back in time, and one pointer into the
// roster serves them all. It runs ahead of the arrivals when there is a line.
//
// Under the rule "hold", a service starts only while fewer than servers(t) are in progress. So the
// heap has the servers(t) latest ends, and the others lie above it, as in heapsort, for a later
// rise to take back. Under "overtime", those who leave are chosen at random and block nobody.
#pragma once

#include "../core/array.hpp"
#include "../core/replication.hpp"

namespace gpusim {

struct Roster {
  double interval;
  Array<i64> servers;
  i64 most;
  i64 repeats;
  i64 overtime;
};

// Puts `time` in place of the root of a binary heap. It is merged into the path of lesser children
// all the way down, so that no branch depends on where it stops.
GPUSIM_INLINE void replace_root(double* heap, i64 size, double time) {
  i64 at = 0;
  for (i64 child = 1; child < size; at = child, child = 2 * at + 1) {
    const double left = heap[child], right = heap[min(child + 1, size - 1)];
    const double lesser = min(left, right);
    child += right < left;
    heap[at] = min(lesser, time), time = max(lesser, time);
  }
  heap[at] = time;
}

GPUSIM_INLINE void add_leaf(double* heap, i64 size, double time) {
  for (; size > 0 && heap[(size - 1) / 2] > time; size = (size - 1) / 2) {
    heap[size] = heap[(size - 1) / 2];
  }
  heap[size] = time;
}

// Moves the root to the last place, which is no longer part of the heap.
GPUSIM_INLINE void retire_root(double* heap, i64 size) {
  const double root = heap[0];
  replace_root(heap, size - 1, heap[size - 1]);
  heap[size - 1] = root;
}

// In ascending order, it is still a heap.
GPUSIM_OUTLINE void sort_heap(double* heap, i64 size) {
  for (i64 left = size; left > 1; --left) retire_root(heap, left);
  for (i64 i = 0, j = size - 1; i < j; ++i, --j) {
    const double first = heap[i];
    heap[i] = heap[j], heap[j] = first;
  }
}

class Shifts {
 public:
  GPUSIM_INLINE Shifts(const Roster& roster, Replication& replication)
      : roster_(roster),
        free_at_(replication.allocate<double>(roster.most + 1)),
        lots_(replication.allocate<double>(roster.overtime ? 2 * roster.most + 1 : 0)) {}

  // `salt` counts the intervals, from a random start that two copies share.
  GPUSIM_INLINE void open(double busy_until, u64 salt) {
    for (i64 i = 0; i <= roster_.most; ++i) free_at_[i] = i < roster_.servers[0] ? busy_until : 0;
    on_duty_ = roster_.servers[0], interval_ = 0, salt_ = salt;
    set_change();
  }

  GPUSIM_INLINE double earliest() const { return on_duty_ ? free_at_[0] : kInfinity; }
  GPUSIM_INLINE double next_change() const { return change_; }
  GPUSIM_INLINE i64 interval() const { return interval_; }
  GPUSIM_INLINE void occupy(double until) { replace_root(free_at_, on_duty_, until); }

  // Calls off_duty(from, to, sign) for work that goes on beyond the roster, or no longer does.
  template <class OffDuty>
  GPUSIM_INLINE void change(OffDuty off_duty) {
    const double now = change_;
    const i64 count = roster_.servers.size(), at = ++interval_;
    const i64 wanted = roster_.servers[at < count ? at : at % count];
    ++salt_;
    set_change();
    if (roster_.overtime && wanted < on_duty_) draw_leavers(now, wanted);
    for (; on_duty_ > wanted; --on_duty_) {
      if (!roster_.overtime) retire_root(free_at_, on_duty_);
      double& leaver = free_at_[on_duty_ - 1];
      if (leaver > now) off_duty(now, leaver, 1.0);
      if (roster_.overtime) leaver = 0;
    }
    for (; on_duty_ < wanted; ++on_duty_) {
      const double free_at = max(free_at_[on_duty_], now);
      if (free_at > now) off_duty(now, free_at, -1.0);
      add_leaf(free_at_, on_duty_, free_at);
    }
  }

  // Moves the origin to the next day, and puts the state in the one form that copies can compare.
  GPUSIM_INLINE void turn_day() {
    const i64 intervals = roster_.servers.size();
    const double period = roster_.interval * static_cast<double>(intervals);
    interval_ -= intervals;
    set_change();
    const double past = roster_.interval * static_cast<double>(interval_);
    for (i64 i = 0; i < roster_.most; ++i) free_at_[i] = max(free_at_[i] - period, past);
    sort_heap(free_at_, on_duty_);
  }

  GPUSIM_INLINE bool equals(const Shifts& other) const {
    bool same = interval_ == other.interval_;
    for (i64 i = 0; i < roster_.most; ++i) same &= free_at_[i] == other.free_at_[i];
    return same;
  }

 private:
  GPUSIM_INLINE void set_change() {
    const bool is_last = !roster_.repeats && interval_ + 1 == roster_.servers.size();
    change_ = is_last ? kInfinity : roster_.interval * static_cast<double>(interval_ + 1);
  }

  // Those with the highest lots go above the heap. A lot depends on when the server will be free
  // and not on its place, so that two copies which nearly agree send home nearly the same servers.
  GPUSIM_INLINE void draw_leavers(double now, i64 staying) {
    double* const ranked = lots_ + roster_.most;
    sort_heap(free_at_, on_duty_);
    for (i64 i = 0, ties = 0; i < on_duty_; ++i) {
      free_at_[i] = max(free_at_[i], now);
      ties = i > 0 && free_at_[i] == free_at_[i - 1] ? ties + 1 : 0;
      const Bits128 counter = {bit_cast<u64>(free_at_[i]), static_cast<u64>(ties)};
      lots_[i] = to_uniform(philox(salt_, counter).low);
      add_leaf(ranked, i, lots_[i]);
    }
    for (i64 i = 0; i < staying; ++i) retire_root(ranked, on_duty_ - i);
    for (i64 i = 0, kept = 0; i < on_duty_ && kept < staying; ++i) {
      if (lots_[i] > ranked[on_duty_ - staying]) continue;
      const double stays = free_at_[i];
      free_at_[i] = free_at_[kept], free_at_[kept++] = stays;
    }
  }

  const Roster& roster_;
  double* free_at_;
  double* lots_;
  i64 on_duty_ = 0, interval_ = 0;
  u64 salt_ = 0;
  double change_ = 0;
};

}  // namespace gpusim
