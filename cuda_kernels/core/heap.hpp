// A binary heap in scratch, which gives up its items in the order of their `time`.
#pragma once

#include "replication.hpp"

namespace gpusim {

template <class T>
class Heap {
 public:
  // Takes one part in `parts` of the scratch that is still free.
  GPUSIM_INLINE Heap(Replication& replication, i64 parts) : items_(replication, parts) {}

  GPUSIM_INLINE double earliest() const { return items_.size() ? items_[0].time : kInfinity; }
  GPUSIM_INLINE const Stack<T>& items() const { return items_; }
  GPUSIM_INLINE void clear() { items_.truncate(0); }

  GPUSIM_INLINE void push(T item) {
    i64 at = items_.size();
    items_.push(item);
    if (at == items_.size()) return;
    for (; at > 0 && items_[(at - 1) / 2].time > item.time; at = (at - 1) / 2) {
      items_[at] = items_[(at - 1) / 2];
    }
    items_[at] = item;
  }

  GPUSIM_INLINE T pop() {
    const i64 size = items_.size() - 1;
    const T first = items_[0], last = items_[size];
    i64 at = 0;
    for (i64 child = 1; child < size; at = child, child = 2 * at + 1) {
      child += items_[child + 1].time < items_[child].time;  // At worst this reads `last`.
      if (items_[child].time >= last.time) break;
      items_[at] = items_[child];
    }
    items_[at] = last;
    items_.truncate(size);
    return first;
  }

 private:
  Stack<T> items_;
};

}  // namespace gpusim
