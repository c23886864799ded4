// An iid sequence X that comes with a sure bound on the future of the walk with steps
// slope * X + offset, whose drift is negative. After Ensor and Glynn, "Simulating the maximum of a
// random walk", and Blanchet and Sigman, "On exact sampling of stochastic perpetuities".
#pragma once

#include "../core/replication.hpp"
#include "../random/law.hpp"

namespace gpusim {

// `tilted` weights each step by exp(rate * step), and E exp(rate * step) = exp(-deficit) <= 1.
// At the Cramer root the deficit is 0. A smaller rate serves when that root is missing or costly.
struct Walk {
  Law law;
  Law tilted;
  double slope;
  double offset;
  double rate;
  double deficit;
  double margin;  // How far above its end a certified path may still rise.
};

class CertifiedWalk {
 public:
  // Draws at least `chunk` variates ahead at a time, into one part in `parts` of the free scratch.
  GPUSIM_INLINE CertifiedWalk(const Walk& walk, i64 chunk, Generator random,
                              Replication& replication, i64 parts)
      : walk_(walk),
        chunk_(chunk),
        random_(random),
        replication_(replication),
        ahead_(replication, parts) {
    extend();
  }

  GPUSIM_INLINE bool has_next() const { return read_ < ahead_.size(); }

  GPUSIM_INLINE void draw_ahead() {
    if (!has_next()) extend();
  }

  GPUSIM_INLINE double next() {
    draw_ahead();
    return GPUSIM_LIKELY(has_next()) ? ahead_[read_++] : 0;
  }

  // The walk will never be more than this above its height after the variates read so far.
  // Calls come close together, so most of the scan is kept from one to the next.
  GPUSIM_INLINE double greatest_rise() const {
    if (read_ > mark_) {
      mark_ = read_ + (ahead_.size() - read_) / 16;
      rise_from_mark_ = rise_over(mark_, ahead_.size(), walk_.margin);
    }
    return rise_over(read_, mark_, rise_from_mark_);
  }

 private:
  GPUSIM_INLINE double rise_over(i64 first, i64 stop, double rise_after) const {
    double height = 0, rise = 0;
    for (i64 i = first; i < stop; ++i) {
      height += walk_.slope * ahead_[i] + walk_.offset;
      rise = max(rise, height);
    }
    return max(rise, height + rise_after);
  }

  // Draws a chunk, and on until it is the margin below the ceiling. A tilted trial then decides
  // whether the walk ever rises by the margin. If so the trial stands, and the same begins again.
  // The future is conditioned on the last certificate, so a path that breaks it is redrawn whole.
  //
  // A trial of n steps to a rise S has likelihood ratio exp(rate * S + n * deficit), and stands
  // with the reciprocal probability. That ratio has a floor which only grows, so a hopeless trial
  // is given up early. It is all one loop, so that a warp's threads share a step whatever their
  // phases.
  GPUSIM_OUTLINE void extend() {
    read_ = 0, mark_ = -1;
    ahead_.truncate(0);
    Generator random = random_;
    i64 trial_from = -1;
    double height = 0, rise = 0, allowance = 0;
    for (bool goes_on = true; rejoined(goes_on);) {
      const bool is_tilted = trial_from >= 0;
      double x;
      if (!draw_soon(is_tilted ? walk_.tilted : walk_.law, random, x)) continue;
      ahead_.push(x);
      goes_on = replication_.step();
      if (is_tilted) {
        rise += walk_.slope * x + walk_.offset, allowance -= walk_.deficit;
        if (rise <= walk_.margin || allowance < walk_.rate * rise) {
          goes_on &= rise <= walk_.margin && allowance >= walk_.rate * walk_.margin;
          continue;
        }
        height += rise, trial_from = -1;
      } else {
        height += walk_.slope * x + walk_.offset;
      }
      if (height > ceiling_) {
        ahead_.truncate(0), height = 0;
      } else if (ahead_.size() >= chunk_ && height + walk_.margin <= ceiling_) {
        trial_from = ahead_.size(), rise = 0, allowance = exponential(random);
        goes_on &= allowance >= walk_.rate * walk_.margin;
      }
    }
    if (trial_from >= 0) ahead_.truncate(trial_from);
    random_ = random, ceiling_ = walk_.margin;
  }

  const Walk& walk_;
  i64 chunk_;
  Generator random_;
  Replication& replication_;
  Stack<double> ahead_;
  i64 read_ = 0;
  double ceiling_ = kInfinity;
  mutable i64 mark_ = -1;
  mutable double rise_from_mark_ = 0;
};

}  // namespace gpusim
