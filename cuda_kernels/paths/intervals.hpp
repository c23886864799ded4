// Bounds on the results of a `Program`, given bounds on its inputs.
#pragma once

#include "program.hpp"

namespace gpusim {

struct Interval {
  double low;
  double high;
};

GPUSIM_INLINE bool is_finite(Interval a) { return a.high - a.low < kInfinity; }
GPUSIM_INLINE double greatest_size(Interval a) { return max(-a.low, a.high); }
GPUSIM_INLINE Interval spanning(double a, double b) { return {min(a, b), max(a, b)}; }

GPUSIM_INLINE Interval product(Interval a, Interval b) {
  const Interval left = spanning(a.low * b.low, a.low * b.high);
  const Interval right = spanning(a.high * b.low, a.high * b.high);
  return {min(left.low, right.low), max(left.high, right.high)};
}

// Holds every result, and is not finite if one may be undefined. `same` says that a is b.
GPUSIM_OUTLINE Interval apply(i64 operation, Interval a, Interval b, bool same) {
  switch (operation) {
    case kAdd:
      return {a.low + b.low, a.high + b.high};
    case kSubtract:
      return {a.low - b.high, a.high - b.low};
    case kMultiply:
      a = product(a, b);
      return {same ? max(a.low, 0.0) : a.low, a.high};
    case kDivide:
      if (b.low <= 0 && b.high >= 0) return {-kInfinity, kInfinity};
      return product(a, {1 / b.high, 1 / b.low});
    case kExceeds:
      return {apply(kExceeds, a.low, b.high), apply(kExceeds, a.high, b.low)};
    case kPower:
      if (a.high <= 0) return {0, 0};
      if (a.low <= 0 && b.low <= 0) return {0, kInfinity};
      b = product({checked_log(a.low > 0 ? a.low : min(a.high, 1.0)), checked_log(a.high)}, b);
      return {a.low > 0 ? checked_exp(b.low) : 0, checked_exp(b.high)};
    case kSin:
    case kCos: {
      // The second derivative is at most 1, so the curve keeps this near its chord.
      const double bulge = (a.high - a.low) * (a.high - a.low) / 8;
      a = spanning(apply(operation, a.low, 0), apply(operation, a.high, 0));
      return {max(a.low - bulge, -1.0), min(a.high + bulge, 1.0)};
    }
    default:  // The others increase with both arguments.
      return {apply(operation, a.low, b.low), apply(operation, a.high, b.high)};
  }
}

class IntervalMachine {
 public:
  GPUSIM_INLINE IntervalMachine(const Program& program, Replication& replication)
      : program_(program),
        registers_(replication.allocate<Interval>(program.inputs + program.constants.size() +
                                                  program.instructions.size())) {}

  // For a program of a single state and the time. Says whether every bound is finite.
  GPUSIM_OUTLINE bool run(Interval state, Interval time) const {
    Interval* next = registers_;
    *next++ = state, *next++ = time;
    for (const double x : program_.constants) *next++ = {x, x};
    bool finite = is_finite(state);
    for (const Instruction& each : program_.instructions) {
      const bool same = each.first == each.second;
      *next = apply(each.operation, registers_[each.first], registers_[each.second], same);
      finite &= is_finite(*next++);
    }
    return finite;
  }

  GPUSIM_INLINE Interval result(i64 i) const { return registers_[program_.results[i]]; }

 private:
  const Program& program_;
  Interval* registers_;
};

}  // namespace gpusim
