// Barrier options under jump diffusion, after chapter 1 of Ghamami's thesis (2009). Prices are
// handled as x = log(price / strike). Between jumps the path is a Brownian bridge, whose chance of
// touching the barrier is known, so there is no time grid.
#pragma once

#include "../core/replication.hpp"
#include "../random/gaussian.hpp"
#include "../random/law.hpp"

namespace gpusim {

enum BarrierRoute : i64 { kRawBridge, kKnockOutRoute, kKnockInRoute };

// A range of the number of jumps. Its counts are inverted outwards from `first`.
struct JumpStratum {
  double weight;
  i64 runs;
  i64 first;
  i64 last;
  double chance_of_first;  // Given the stratum.
};

struct Prices {
  double knock_out;
  double knock_in;
  double vanilla;
};

struct BarrierParameters {
  double start;
  double barrier;
  double side;    // 1 for a barrier above the start, and -1 for one below.
  double payoff;  // 1 for a call, and -1 for a put.
  double low;     // The option pays and is alive only if it ends between these.
  double high;
  double discounted_strike;
  double drift;
  double volatility;
  double maturity;
  double mean_jumps;
  Law jump;
  Array<double> jump_moments;  // E J, E J^2...: each gives a control.
  i64 route;
  i64 needs_vanilla;
  Array<JumpStratum> strata;
  Prices without_jumps;  // That stratum has a closed form. This includes its weight.
  i64 itemised;          // Put each stratum's own prices, for the pilot.
};

class BarrierRun {
 public:
  static constexpr int kMostMoments = 3;

  GPUSIM_INLINE BarrierRun(const BarrierParameters& option, Replication& replication)
      : option_(option),
        replication_(replication),
        random_(replication.stream(0)),
        log_jumps_(replication, 1),
        variance_(option.volatility * option.volatility) {}

  // One path, and whether it touched the barrier.
  GPUSIM_INLINE Prices raw(double& end) {
    const double mean_gap = option_.maturity / option_.mean_jumps;
    double x = option_.start, left = option_.maturity;
    bool touched = false;
    while (replication_.step()) {
      const double time = min(mean_gap * exponential(random_), left), y = diffuse(x, time);
      touched |= random_.uniform() < crossing(x, y, time);
      x = y;
      if (time == left) break;
      left -= time;
      x += log_of(draw(option_.jump, random_));
    }
    end = x;
    const double value = value_at_maturity(x);
    return {touched ? 0 : value, touched ? value : 0, value};
  }

  // Adds to each control the centred power of the product of the jumps.
  GPUSIM_INLINE Prices stratified(const JumpStratum& stratum, double* controls) {
    log_jumps_.truncate(0);
    total_ = 0;
    double product = 1, centres[kMostMoments] = {1, 1, 1};
    for (i64 count = jumps_in(stratum); count > 0 && replication_.step(); --count) {
      const double jump = draw(option_.jump, random_), log_jump = log_of(jump);
      log_jumps_.push(log_jump);
      total_ += log_jump;
      product *= jump;
      for (int k = 0; k < kMostMoments; ++k) {
        centres[k] *= k < option_.jump_moments.size() ? option_.jump_moments[k] : 0;
      }
    }
    double power = 1;
    for (int k = 0; k < kMostMoments; ++k) controls[k] += (power *= product) - centres[k];

    const double all = option_.needs_vanilla ? value(option_.start + total_, option_.maturity) : 0;
    if (option_.route == kKnockOutRoute) {
      const double out = knock_out();
      return {out, all - out, all};
    }
    const double in = knock_in();
    return {all - in, in, all};
  }

 private:
  GPUSIM_INLINE static double log_of(double jump) { return log(max(jump, 1e-300)); }

  GPUSIM_INLINE i64 jumps_in(const JumpStratum& stratum) {
    i64 count = stratum.first;
    if (count == stratum.last) return count;
    double chance = stratum.chance_of_first;
    for (double u = random_.uniform(); u > chance && chance > 0 && count != stratum.last;) {
      u -= chance;
      chance *= count < stratum.last ? option_.mean_jumps / static_cast<double>(++count)
                                     : static_cast<double>(count--) / option_.mean_jumps;
    }
    return count;
  }

  // The time until the first of `jumps` that fall uniformly in `left`.
  GPUSIM_INLINE double until_jump(i64 jumps, double left) {
    if (jumps <= 1) return jumps ? left * random_.uniform() : left;
    return left * (1 - exp(-exponential(random_) / static_cast<double>(jumps)));
  }

  GPUSIM_INLINE double diffuse(double x, double time) {
    return x + option_.drift * time + sqrt(variance_ * time) * normal(random_);
  }

  GPUSIM_INLINE double room(double x) const { return option_.side * (option_.barrier - x); }

  // The chance that a bridge from x to y touches the barrier.
  GPUSIM_INLINE double crossing(double x, double y, double time) const {
    if (min(room(x), room(y)) <= 0) return 1;
    const double exponent = -2 * room(x) * room(y) / (variance_ * time);
    return exponent > -700 ? exp(exponent) : 0;
  }

  GPUSIM_INLINE double value_at_maturity(double x) const {
    return option_.discounted_strike * max(option_.payoff * (exp(x) - 1), 0.0);
  }

  // Of the vanilla option, when x includes every jump to come and `left` is still to diffuse.
  GPUSIM_OUTLINE double value(double x, double left) const {
    if (left <= 0) return value_at_maturity(x);
    const double sd = sqrt(variance_ * left), mean = x + option_.drift * left,
                 sign = option_.payoff;
    const double share = exp(mean + 0.5 * sd * sd) * normal_below(sign * (mean / sd + sd));
    return option_.discounted_strike * sign * (share - normal_below(sign * mean / sd));
  }

  // Draws the end given that it pays, and weights the payoff by that chance and by the survival of
  // each bridge. The chance depends on this run's jumps, so it cannot be averaged apart.
  GPUSIM_INLINE double knock_out() {
    double x = option_.start, left = option_.maturity;
    const double sd = sqrt(variance_ * left), mean = x + total_ + option_.drift * left;
    const NormalInterval paying((option_.low - mean) / sd, (option_.high - mean) / sd);
    if (paying.chance == 0) return 0;
    const double end = mean + sd * paying.draw(random_);
    double weight = paying.chance, rest = end - total_ - x;
    for (i64 i = 0; i < log_jumps_.size() && weight > 0; ++i) {
      const double time = until_jump(log_jumps_.size() - i, left),
                   share = left > 0 ? time / left : 0;
      const double move = share * rest + sqrt(variance_ * time * (1 - share)) * normal(random_);
      weight *= 1 - crossing(x, x + move, time);
      x += move + log_jumps_[i];
      rest -= move;
      left -= time;
    }
    return weight * (1 - crossing(x, end, left)) * value_at_maturity(end);
  }

  // Sums, over the interval in which the barrier is first touched, the vanilla value from its end.
  GPUSIM_INLINE double knock_in() {
    double x = option_.start, left = option_.maturity, to_come = total_, alive = 1, sum = 0;
    for (i64 i = 0; i <= log_jumps_.size() && alive > 0; ++i) {
      const double time = until_jump(log_jumps_.size() - i, left), y = diffuse(x, time);
      const double jump = i < log_jumps_.size() ? log_jumps_[i] : 0;
      const double touched = room(y + jump) > 0 ? crossing(x, y, time) : 1;
      x = y + jump;
      left -= time;
      to_come -= jump;
      if (touched > 0) sum += alive * touched * value(x + to_come, left);
      alive *= 1 - touched;
    }
    return sum;
  }

  const BarrierParameters& option_;
  Replication& replication_;
  Generator random_;
  Stack<double> log_jumps_;
  double variance_, total_ = 0;
};

GPUSIM_INLINE void add(Prices& sum, Prices prices, double weight) {
  sum.knock_out += weight * prices.knock_out;
  sum.knock_in += weight * prices.knock_in;
  sum.vanilla += weight * prices.vanilla;
}

GPUSIM_INLINE void put(Prices prices, Replication& replication) {
  replication.put(prices.knock_out);
  replication.put(prices.knock_in);
  replication.put(prices.vanilla);
}

GPUSIM_INLINE void barrier_option(const BarrierParameters& option, Replication& replication) {
  BarrierRun run(option, replication);
  if (option.route == kRawBridge) {
    double end;
    put(run.raw(end), replication);
    return replication.put(exp(end - option.start));
  }
  Prices total = option.without_jumps;
  for (const JumpStratum& stratum : option.strata) {
    const double share = stratum.weight / static_cast<double>(stratum.runs);
    Prices part = {0, 0, 0};
    double controls[BarrierRun::kMostMoments] = {};
    for (i64 i = 0; i < stratum.runs && replication.step(); ++i) {
      add(part, run.stratified(stratum, controls), share);
    }
    add(total, part, 1);
    if (option.itemised) put(part, replication);
    for (int k = 0; k < BarrierRun::kMostMoments; ++k) {
      if (k < option.jump_moments.size()) replication.put(share * controls[k]);
    }
  }
  put(total, replication);
}

}  // namespace gpusim

GPUSIM_KERNEL(barrier_option)
