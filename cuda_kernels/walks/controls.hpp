// The controls of a stretch of several queues: centred work and gaps, alone and times the contents
// that they meet. Each has mean 0, because the contents were settled first. So has the change in
// any function of the contents between the stretch's two stationary ends.
#pragma once

#include "../core/replication.hpp"

namespace gpusim {

class GroupControls {
 public:
  // Neighbouring queues share controls, so that a small pilot can fit them all.
  GPUSIM_INLINE GroupControls(i64 queues, i64 groups, Replication& replication)
      : queues_(queues), groups_(groups), sums_(replication.allocate<double>(kEach * groups)) {
    for (i64 i = 0; i < kEach * groups && replication.ok(); ++i) sums_[i] = 0;
  }

  GPUSIM_INLINE void add(const double* content, const double* centred_work, double centred_gap) {
    double all_work = 0;
    for (i64 i = 0; i < queues_; ++i) all_work += centred_work[i];
    for (i64 group = 0, i = 0; group < groups_; ++group) {
      double work = 0, product = 0, held = 0;
      for (; i * groups_ < (group + 1) * queues_; ++i) {
        work += centred_work[i];
        product += centred_work[i] * content[i];
        held += content[i];
      }
      sums_[group] += work;
      sums_[groups_ + group] += product;
      sums_[2 * groups_ + group] += centred_gap * held;
      sums_[3 * groups_ + group] += all_work * held;
    }
    gaps_ += centred_gap;
  }

  // With the sign -1 at the start, and 1 at the end.
  GPUSIM_OUTLINE void add_end(const double* content, double sign) {
    double total = 0;
    for (i64 i = 0; i < queues_; ++i) total += content[i];
    for (i64 i = 0; i < queues_ && groups_; ++i) {
      double* const sums = sums_ + i * groups_ / queues_;
      sums[4 * groups_] += sign * content[i];
      sums[5 * groups_] += sign * content[i] * content[i];
      sums[6 * groups_] += sign * content[i] * total;
    }
  }

  GPUSIM_INLINE void put(double length, Replication& replication) const {
    if (groups_) replication.put(gaps_ / length);
    for (i64 i = 0; i < kEach * groups_; ++i) replication.put(sums_[i] / length);
  }

 private:
  static constexpr i64 kEach = 7;

  i64 queues_, groups_;
  double* sums_;
  double gaps_ = 0;
};

}  // namespace gpusim
