// The tournament tree of clocks.hpp at half the cost, for times that are never negative.
//
// Such times sort as their bits do, so a node is one integer: a time whose last bits give way to
// its clock's number. Times themselves stay exact. Only two that agree to 11 digits or more may
// come in the wrong order, and the owner keeps them small with `subtract`.
#pragma once

#include "lanes.hpp"
#include "replication.hpp"

namespace gpusim {

class PackedClocks {
 public:
  // All are stopped, at infinity.
  GPUSIM_INLINE PackedClocks(Replication& replication, i64 count) {
    while (leaves_ < count) leaves_ *= 2;
    nodes_ = replication.allocate<i64>(2 * leaves_);
    times_ = replication.allocate<double>(leaves_);
    if (replication.ok()) clear(leaves_);
  }

  GPUSIM_INLINE double earliest() const { return earliest_; }
  GPUSIM_INLINE i64 earliest_clock() const { return clock_; }

  GPUSIM_INLINE void set(i64 clock, double time) {
    const i64 leaves = leaves_;
    i64* const nodes = nodes_;
    times_[clock] = time;
    i64 node = packed(time, clock);
    GPUSIM_ROLLED
    for (i64 at = leaves + clock; at > 1; at >>= 1) {
      nodes[at] = node;
      node = min(node, nodes[at ^ 1]);
    }
    crown(node);
  }

  // Stops all the clocks, given that only the first `count` were running.
  GPUSIM_INLINE void clear(i64 count) {
    GPUSIM_ROLLED
    for (i64 i = 0; i < count; ++i) times_[i] = kInfinity;
    for (i64 first = leaves_; first > 0; first /= 2, count = (count + 1) / 2) {
      GPUSIM_ROLLED
      for (i64 i = 0; i < count; ++i) nodes_[first + i] = bit_cast<i64>(kInfinity);
    }
    earliest_ = kInfinity;
  }

  // Those that were earlier become 0.
  GPUSIM_INLINE void subtract(double elapsed) {
    GPUSIM_ROLLED
    for (i64 i = 0; i < leaves_; ++i) {
      times_[i] = max(times_[i] - elapsed, 0.0);
      nodes_[leaves_ + i] = packed(times_[i], i);
    }
    GPUSIM_ROLLED
    for (i64 i = leaves_ - 1; i > 0; --i) nodes_[i] = min(nodes_[2 * i], nodes_[2 * i + 1]);
    crown(nodes_[1]);
  }

  GPUSIM_INLINE void copy(const PackedClocks& other) {
    GPUSIM_ROLLED
    for (i64 i = 0; i < leaves_; ++i) times_[i] = other.times_[i];
    GPUSIM_ROLLED
    for (i64 i = 1; i < 2 * leaves_; ++i) nodes_[i] = other.nodes_[i];
    clock_ = other.clock_, earliest_ = other.earliest_;
  }

 private:
  GPUSIM_INLINE i64 packed(double time, i64 clock) const {
    return (bit_cast<i64>(time) & -leaves_) | clock;
  }
  GPUSIM_INLINE void crown(i64 node) { clock_ = node & (leaves_ - 1), earliest_ = times_[clock_]; }

  i64 leaves_ = 1, clock_ = 0;
  double earliest_ = kInfinity;
  i64* nodes_;
  double* times_;
};

}  // namespace gpusim
