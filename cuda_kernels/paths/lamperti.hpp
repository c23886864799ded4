// A sure bound on the error of a polygon for a scalar SDE, dX = b(t, X) dt + s(X) dW, built up
// step by step from bounds on the coefficients near the path.
//
// Lamperti's transform Y = F(X), with F' = 1 / s, has the additive noise dY = a dt + dW, where
// a = b / s - s' / 2. F itself is never needed. A step d of the polygon moves F by
// d / s - s' d^2 / (2 s^2), to within |F'''| |d|^3 / 6, and its defect r is by how much that misses
// a h + dW. Let Q be the polygon through the values of F, e the error of the polygon of W, and
// D = Y - Q - e. Within a step,
//
//     |D|' <= max a_y |D| + max |a_y| (|e| + the step of Q) + max |a_t| h + |r| / h.
//
// The maxima are over a window about the polygon. The bound that they give keeps X inside that
// window, so X can never be the first to leave it.
#pragma once

#include "brownian.hpp"
#include "intervals.hpp"

namespace gpusim {

class LampertiBound {
 public:
  // What a step's program gives after the next state: the terms above, at the start of the step.
  enum Term : i64 { kNext, kFreeMove, kDefect, kTerms };

  // `slopes` gives s, 1 / s, a_y, a_t and F'''.
  GPUSIM_INLINE LampertiBound(const Program& slopes, double horizon, Replication& replication)
      : machine_(slopes, replication), horizon_(horizon) {}

  // `noise_error` bounds e, and h is the time step.
  GPUSIM_INLINE void begin(double noise_error, double h) {
    noise_error_ = noise_error, h_ = h;
    until_ = drifted_ = reach_ = error_ = 0;
  }

  GPUSIM_OUTLINE void step(double time, double x, const double* terms) {
    const double d = magnitude(terms[kNext] - x);
    if (time + h_ > until_ && error_ < kInfinity) enclose(time, x, kRoom * reach_);
    while (error_ < kInfinity) {
      const double defect = magnitude(terms[kDefect]) + third_ * d * d * d / 6;
      const double wander = noise_error_ + magnitude(terms[kFreeMove]) + defect;
      const double forcing = (slope_ * wander + time_slope_ * h_) * h_ + defect;
      const double most = max(growth_, 1.0);
      reach_ = max(d, scale_ * (most * (drifted_ + forcing) + wander));
      if (window_.low <= x - reach_ && x + reach_ <= window_.high) {
        drifted_ = growth_ * drifted_ + most * forcing;
        error_ = max(error_, reach_);
        return;
      }
      enclose(time, x, kRoom * reach_);
    }
  }

  // Infinite if the polygon is too coarse to keep clear of a place without bounds.
  GPUSIM_INLINE double error() const { return error_; }

 private:
  // A larger window lasts longer, but bounds less sharply.
  static constexpr double kRoom = 1.5, kStepsInWindow = 64;

  GPUSIM_OUTLINE void enclose(double time, double x, double radius) {
    window_ = {x - radius, x + radius};
    until_ = time + kStepsInWindow * h_;
    const bool finite = machine_.run(window_, {time, min(until_, horizon_)});
    const double rate = machine_.result(2).high * h_;
    scale_ = greatest_size(machine_.result(0));
    slope_ = greatest_size(machine_.result(2));
    time_slope_ = greatest_size(machine_.result(3));
    third_ = greatest_size(machine_.result(4));
    growth_ = 1 / (1 - rate);  // At least exp(rate).
    if (!finite || rate >= 1) error_ = kInfinity;
  }

  IntervalMachine machine_;
  double horizon_, noise_error_ = 0, h_ = 0;
  Interval window_ = {0, 0};
  double until_ = 0;
  double scale_ = 0, slope_ = 0, time_slope_ = 0, third_ = 0, growth_ = 0;
  double drifted_ = 0;  // Bounds |D|.
  double reach_ = 0;    // Bounds the distance of X from the start of the latest step.
  double error_ = 0;
};

}  // namespace gpusim
