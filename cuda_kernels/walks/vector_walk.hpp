// A walk in several dimensions that drifts down in each, and the exact answer to whether it will
// ever pass a ceiling. After Blanchet and Chen, "Steady-state simulation of reflected Brownian
// motion and related stochastic networks".
//
// The walk can be tilted in each direction i. A tilted path then has the likelihood ratio
// exp(rate_i * rise_i + deficit) * weight_i(end) / weight_i(start), where the deficit is not
// negative, and the weights are at least 1 and depend on a modulating state, if there is one.
// So coordinate i is the first to pass with a chance of at most weight_i * exp(-rate_i * gap_i).
// Once these bounds sum to 1 or less, one proposal decides.
//
// `Steps` offers size(), rate(i), log_weight(i), mark(), rewind(mark), and
// take(direction, position, random), which moves the position and returns the step's deficit.
#pragma once

#include "../core/replication.hpp"
#include "../random/variates.hpp"

namespace gpusim {

constexpr i64 kUntilted = -1;

template <class Steps>
class VectorWalk {
 public:
  // The position and the ceiling start at 0.
  GPUSIM_INLINE VectorWalk(Steps& steps, Generator& random, Replication& replication)
      : size(steps.size()),
        position(replication.allocate<double>(4 * size)),
        ceiling(position + size),
        saved_(ceiling + size),
        chances_(saved_ + size),
        steps_(steps),
        random_(random),
        replication_(replication) {
    for (i64 i = 0; i < 2 * size && replication.ok(); ++i) position[i] = 0;
  }

  // Says whether the replication may go on.
  GPUSIM_INLINE bool step() {
    steps_.take(kUntilted, position, random_);
    return count_step();
  }

  GPUSIM_INLINE void lower_ceiling_to_position() {
    for (i64 i = 0; i < size; ++i) ceiling[i] = position[i];
  }

  // Raises the ceiling to the greatest value that each coordinate will ever take, and returns the
  // mark of the last place where it rose.
  GPUSIM_INLINE auto find_maxima() {
    for (;;) {
      const auto latest = steps_.mark();
      if (!passes()) return latest;
      for (i64 i = 0; i < size; ++i) ceiling[i] = max(ceiling[i], position[i]);
    }
  }

  // The mark of a place that no coordinate will ever exceed: seen as the past of a set of queues,
  // a time when all were empty.
  GPUSIM_INLINE auto find_summit() {
    for (;;) {
      const auto candidate = steps_.mark();
      lower_ceiling_to_position();
      if (!passes()) return candidate;
    }
  }

  // Walks on to the first place above the ceiling, if there is one. If not, the steps beyond the
  // position are from now on conditioned on that.
  GPUSIM_INLINE bool passes() {
    while (!is_far_below()) {
      if (!step()) return false;
      if (first_above() < size) return true;
    }
    i64 direction = 0;
    for (double left = random_.uniform(); (left -= chances_[direction]) > 0;) {
      if (++direction == size) return false;
    }
    return passes_first(direction);
  }

  const i64 size;
  double *const position, *const ceiling;

 private:
  GPUSIM_INLINE bool count_step() { return replication_.step(1 + size / 4); }

  GPUSIM_INLINE bool passes_first(i64 direction) {
    const auto mark = steps_.mark();
    for (i64 i = 0; i < size; ++i) saved_[i] = position[i];
    double allowance = exponential(random_);
    i64 above = size;
    while (above == size && allowance >= 0 && count_step()) {
      allowance -= steps_.take(direction, position, random_);
      above = first_above();
    }
    if (above == direction && allowance >= log_bound(direction)) return true;
    for (i64 i = 0; i < size; ++i) position[i] = saved_[i];
    steps_.rewind(mark);
    return false;
  }

  GPUSIM_INLINE double log_bound(i64 i) const {
    return steps_.rate(i) * (position[i] - ceiling[i]) + steps_.log_weight(i);
  }

  GPUSIM_INLINE bool is_far_below() {
    double total = 0;
    for (i64 i = 0; i < size && total <= 1; ++i) {
      const double exponent = log_bound(i);
      total += chances_[i] = exponent == 0 ? 1 : exponent < -50 ? 0 : exp(exponent);
    }
    return total <= 1;
  }

  GPUSIM_INLINE i64 first_above() const {
    i64 i = 0;
    while (i < size && position[i] <= ceiling[i]) ++i;
    return i;
  }

  double *const saved_, *const chances_;
  Steps& steps_;
  Generator& random_;
  Replication& replication_;
};

}  // namespace gpusim
