// The customers' timers, in a tournament tree that doubles when it is full.
//
// Unlike those of core/clocks.hpp, ties are settled by the customers and never by their places in
// the tree, which differ between copies in the same state.
#pragma once

#include "../core/lanes.hpp"
#include "../core/replication.hpp"
#include "customers.hpp"

namespace gpusim::networks {

class Agenda {
  struct Node {
    u64 time;  // Times that are not negative sort as their bits do.
    Customer* owner;
  };

 public:
  static constexpr i64 kBytesPerTimer = 2 * sizeof(Node) + sizeof(int);

  // For at most this many timers, a power of 2.
  GPUSIM_INLINE void allocate(i64 capacity, Replication& replication) {
    nodes_ = replication.allocate<Node>(2 * capacity);
    spare_ = replication.allocate<int>(capacity);
    if (replication.ok()) nodes_[1] = stopped(0), spare_[0] = 0;
  }

  GPUSIM_INLINE bool rings_by(double time) const { return nodes_[1].time <= bits_of(time); }
  GPUSIM_INLINE double earliest() const { return bit_cast<double>(nodes_[1].time); }

  // The earliest. Its place is kept for the next timer to be set, until `settle`.
  GPUSIM_INLINE Customer& take() {
    Customer& owner = *nodes_[1].owner;
    vacant_ = owner.timer, owner.timer = -1;
    return owner;
  }

  GPUSIM_INLINE void settle() {
    if (vacant_ >= 0) stop(vacant_), vacant_ = -1;
  }

  GPUSIM_INLINE void set(Customer& owner, double time) {
    if (owner.timer < 0) {
      if (vacant_ < 0 && spares_ == 0) grow();
      owner.timer = vacant_ >= 0 ? vacant_ : spare_[--spares_];
      vacant_ = -1;
    }
    replay(owner.timer, {bits_of(time), &owner});
  }

  GPUSIM_INLINE void cancel(Customer& owner) {
    if (owner.timer >= 0) stop(owner.timer), owner.timer = -1;
  }

 private:
  // Later than every time, and tied with no other.
  GPUSIM_INLINE static Node stopped(i64 timer) { return {1ULL << 63 | timer, nullptr}; }

  GPUSIM_INLINE static Node earlier(Node one, Node other) {
    if (!GPUSIM_LIKELY(one.time != other.time)) {
      const Customer &a = *one.owner, &b = *other.owner;
      return (a.activity != b.activity ? a.activity < b.activity : a.key < b.key) ? one : other;
    }
    // Masks, since the compiler would branch and the branch cannot be predicted.
    const u64 mask = -static_cast<u64>(other.time < one.time);
    const u64 first = reinterpret_cast<u64>(one.owner), second = reinterpret_cast<u64>(other.owner);
    return {min(one.time, other.time),
            reinterpret_cast<Customer*>(first ^ ((first ^ second) & mask))};
  }

  GPUSIM_INLINE void replay(int timer, Node node) {
    Node* const nodes = nodes_;
    for (i64 at = leaves_ + timer; at > 1; at >>= 1) {
      nodes[at] = node;
      node = earlier(node, nodes[at ^ 1]);
    }
    nodes[1] = node;
  }

  GPUSIM_INLINE void stop(int timer) {
    replay(timer, stopped(timer));
    spare_[spares_++] = timer;
  }

  GPUSIM_OUTLINE void grow() {
    for (int i = leaves_ - 1; i >= 0; --i) {
      nodes_[2 * leaves_ + i] = nodes_[leaves_ + i];
      nodes_[3 * leaves_ + i] = stopped(leaves_ + i);
      spare_[spares_++] = leaves_ + i;
    }
    leaves_ *= 2;
    for (i64 i = leaves_ - 1; i > 0; --i) nodes_[i] = earlier(nodes_[2 * i], nodes_[2 * i + 1]);
  }

  Node* nodes_;
  int* spare_;
  int leaves_ = 1, spares_ = 1, vacant_ = -1;
};

}  // namespace gpusim::networks
