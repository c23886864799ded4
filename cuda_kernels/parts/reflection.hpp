// One step of Skorokhod's reflection map on the orthant, for an M-matrix R: given x, find the push
// l >= 0 for which y = x + R l >= 0, and y_k = 0 wherever l_k > 0.
//
// If the input moves along a straight line, reflecting its end point gives the end of the reflected
// path exactly, because a coordinate that is being pushed stays at 0 until the line ends. So a
// fluid network with R = I - routing^T drains for a time t by reflecting y - R speeds t.
#pragma once

#include "../core/array.hpp"
#include "../core/replication.hpp"

namespace gpusim {

// Described by gpusim/models/parts/reflection.py.
struct Reflection {
  i64 size;
  Array<double> columns;  // Of R, one after another.
};

// Chandrasekaran's method, from "A special case of the complementary pivot problem": a push only
// lowers the other coordinates, so one that has gone negative can be held at 0 for good.
class Reflector {
 public:
  GPUSIM_INLINE Reflector(const Reflection& reflection, Replication& replication)
      : size_(reflection.size),
        columns_(reflection.columns.begin()),
        held_(replication.allocate<i64>(size_)),
        directions_(replication.allocate<double>(size_ * size_)) {}

  // Replaces x by y.
  GPUSIM_INLINE void reflect(double* x) const {
    for (i64 count = 0, before = -1; count > before;) {
      before = count;
      for (i64 k = 0; k < size_; ++k) {
        if (x[k] < 0) hold(k, count++, x);
      }
    }
  }

 private:
  // Gaussian elimination, a column at a time: the direction that raises coordinate k by 1 and
  // leaves those already held exactly at 0. The pivots of an M-matrix are positive.
  GPUSIM_INLINE void hold(i64 k, i64 count, double* x) const {
    double* const direction = directions_ + count * size_;
    for (i64 i = 0; i < size_; ++i) direction[i] = columns_[k * size_ + i];
    for (i64 earlier = 0; earlier < count; ++earlier) {
      cancel(held_[earlier], directions_ + earlier * size_, direction);
    }
    if (const double pivot = direction[k]; pivot != 1) {
      for (i64 i = 0; i < size_; ++i) direction[i] /= pivot;
    }
    held_[count] = k;
    cancel(k, direction, x);
  }

  GPUSIM_INLINE void cancel(i64 k, const double* direction, double* x) const {
    const double amount = x[k];
    if (amount == 0) return;
    for (i64 i = 0; i < size_; ++i) x[i] -= amount * direction[i];
  }

  i64 size_;
  const double* columns_;
  i64* held_;
  double* directions_;
};

}  // namespace gpusim
