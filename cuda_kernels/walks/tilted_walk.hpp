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

// Decides whether a fresh walk ever rises above `level`. If so it pushes the variates up to the
// crossing and returns the height reached; otherwise it pushes nothing and returns 0.
//
// A tilted path of n steps to height S has likelihood ratio exp(rate * S + n * deficit), and is
// kept with the reciprocal probability. That ratio has a floor which only grows, so a hopeless
// path is given up early.
GPUSIM_INLINE double cross(const Walk& walk, double level, Stack<double>& path, Generator& random,
                           Replication& replication) {
  const i64 before = path.size();
  double allowance = exponential(random), height = 0;
  while (height <= level && allowance >= walk.rate * level && replication.step()) {
    const double x = draw(walk.tilted, random);
    path.push(x);
    height += walk.slope * x + walk.offset;
    allowance -= walk.deficit;
  }
  if (height > level && allowance >= walk.rate * height) return height;
  path.truncate(before);
  return 0;
}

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

  GPUSIM_INLINE double next() {
    if (read_ == ahead_.size()) extend();
    return GPUSIM_LIKELY(read_ < ahead_.size()) ? ahead_[read_++] : 0;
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

  // The future is conditioned on the last certificate, so a proposal that breaks it is redrawn.
  GPUSIM_OUTLINE void extend() {
    read_ = 0, mark_ = -1;
    do ahead_.truncate(0);
    while (!propose() && replication_.ok());
    ceiling_ = walk_.margin;
  }

  GPUSIM_INLINE bool propose() {
    for (double height = 0;;) {
      while (ahead_.size() < chunk_ || height + walk_.margin > ceiling_) {
        const double x = draw(walk_.law, random_);
        ahead_.push(x);
        height += walk_.slope * x + walk_.offset;
        if (height > ceiling_ || !replication_.step()) return false;
      }
      const double rise = cross(walk_, walk_.margin, ahead_, random_, replication_);
      if (rise == 0) return true;
      height += rise;
      if (height > ceiling_) return false;
    }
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
