// The earliest of a fixed number of clocks, by a tournament tree. Unlike a heap it takes the same
// path whatever the values, so no branch is mispredicted and no warp diverges.
#pragma once

#include "lanes.hpp"
#include "replication.hpp"

namespace gpusim {

class Clocks {
 public:
  GPUSIM_INLINE Clocks(Replication& replication, i64 count) : count_(count) {
    while (leaves_ < count) leaves_ *= 2;
    nodes_ = replication.allocate<Node>(2 * leaves_);
  }

  // Sets clock i to time_of(i), in the order of i.
  template <class TimeOf>
  GPUSIM_INLINE void set_all(TimeOf time_of) {
    for (u32 i = 0; i < leaves_; ++i)
      nodes_[leaves_ + i] = {i < count_ ? time_of(i64{i}) : kInfinity, i};
    for (i64 i = leaves_ - 1; i > 0; --i) {
      nodes_[i] = nodes_[2 * i + (nodes_[2 * i + 1].time < nodes_[2 * i].time)];
    }
  }

  GPUSIM_INLINE void copy(const Clocks& other) {
    for (i64 i = 1; i < 2 * leaves_; ++i) nodes_[i] = other.nodes_[i];
  }

  GPUSIM_INLINE double earliest() const { return nodes_[1].time; }
  GPUSIM_INLINE i64 earliest_clock() const { return nodes_[1].clock; }
  GPUSIM_INLINE double operator[](i64 clock) const { return nodes_[leaves_ + clock].time; }

  GPUSIM_INLINE void replace_earliest(double time) {
    u32 clock = nodes_[1].clock, at = leaves_ + clock;
    for (u32 level = leaves_; level > 1; level >>= 1, at >>= 1) {
      nodes_[at] = {time, clock};
      const Node rival = nodes_[at ^ 1];
      clock ^= (clock ^ rival.clock) & -static_cast<u32>(rival.time < time);
      time = min(time, rival.time);
    }
    nodes_[1] = {time, clock};
  }

  GPUSIM_INLINE double pop() {
    const double time = earliest();
    replace_earliest(kInfinity);
    return time;
  }

 private:
  struct Node {
    double time;
    u32 clock;
  };

  i64 count_;
  u32 leaves_ = 1;  // A GPU takes twice as long over 64 bits.
  Node* nodes_;
};

}  // namespace gpusim
