// Interprets the users' expressions, which gpusim/models/paths/expressions.py has turned into
// straight-line programs. The registers are the inputs, then the constants, then one for each
// instruction.
#pragma once

#include "../core/array.hpp"
#include "../core/replication.hpp"
#include "functions.hpp"

namespace gpusim {

enum Operation : i64 {
  kAdd,
  kSubtract,
  kMultiply,
  kDivide,
  kMin,
  kMax,
  kExceeds,
  kPower,
  kSqrt,
  kExp,
  kLog,
  kSin,
  kCos,
  kTanh
};

struct Instruction {
  i64 operation;
  i64 first;
  i64 second;
};

struct Program {
  i64 inputs;
  Array<double> constants;
  Array<Instruction> instructions;
  Array<i64> results;
};

// Roots and fractional powers of negative numbers are 0, so a scheme may overshoot a boundary.
GPUSIM_OUTLINE double apply(i64 operation, double a, double b) {
  switch (operation) {
    case kDivide:
      return a / b;
    case kMin:
      return min(a, b);
    case kMax:
      return max(a, b);
    case kExceeds:
      return a > b;
    case kPower:
      return a <= 0 ? 0 : checked_exp(b * checked_log(a));
    case kSqrt:
      return a <= 0 ? 0 : sqrt(a);
    case kExp:
      return checked_exp(a);
    case kLog:
      return checked_log(a);
    case kTanh:
      return tanh(a);
    default:
      return sine(a, operation == kCos);
  }
}

class Machine {
 public:
  GPUSIM_INLINE Machine(const Program& program, Replication& replication)
      : program_(program),
        registers_(replication.allocate<double>(program.inputs + program.constants.size() +
                                                program.instructions.size())) {
    for (i64 i = 0; i < program.constants.size() && replication.ok(); ++i) {
      registers_[program.inputs + i] = program.constants[i];
    }
  }

  // The inputs are the state, the time, the time step and the increments of the noises. The
  // results may overwrite the state.
  GPUSIM_OUTLINE void run(const double* state, i64 size, double time, double step,
                          const double* increments, double* results) const {
    double* next = registers_;
    for (i64 i = 0; i < size; ++i) *next++ = state[i];
    *next++ = time, *next++ = step;
    while (next < registers_ + program_.inputs) *next++ = *increments++;
    next += program_.constants.size();
    for (const Instruction& each : program_.instructions) {
      const double a = registers_[each.first], b = registers_[each.second];
      *next++ = each.operation == kMultiply   ? a * b
                : each.operation == kAdd      ? a + b
                : each.operation == kSubtract ? a - b
                                              : apply(each.operation, a, b);
    }
    for (const i64 result : program_.results) *results++ = registers_[result];
  }

 private:
  const Program& program_;
  double* registers_;
};

}  // namespace gpusim
