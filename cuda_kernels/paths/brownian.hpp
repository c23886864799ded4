// Standard Brownian paths on [0, 1], with a sure bound on what is left out. After chapter 5 of
// Chen, "Perfect simulation, sample-path large deviations, and multiscale modeling for some
// fundamental queueing systems".
//
// Levy and Ciesielski write a path as a sum of tiers with standard normal coefficients. Tier 0 is
// the line to the end point, and tier s >= 1 is 2^(s-1) tents of height 2^(-(s+1)/2). The tiers up
// to `level` give the polygon through the true path at 2^level + 1 times.
//
// Each tier has a threshold, which only finitely many coefficients in all ever exceed. These
// breakers are drawn first, and the other coefficients conditioned to stay within it. Each tier
// reads its own stream from left to right, so a finer polygon continues the same path.
#pragma once

#include "../core/replication.hpp"
#include "../random/variates.hpp"

namespace gpusim {

constexpr double kLn2 = 0x1.62e42fefa39efp-1;

// A path's streams are its tiers and these.
enum PathStream : u64 {
  kTiers = 48,
  kBreakerStream,
  kLevelStream,
  kSeriesStream,
  kMarkStream,
  kCompoundStream,
  kMilsteinStream
};

// A replication may make several independent draws, each of several epochs.
GPUSIM_INLINE u64 path_stream(u64 draw, u64 stream, u64 noise = 0, u64 epoch = 0) {
  return draw << 24 | epoch << 16 | noise << 6 | stream;
}

GPUSIM_INLINE double magnitude(double x) { return max(x, -x); }

GPUSIM_INLINE double power_of_two(i64 exponent) {
  return bit_cast<double>(static_cast<u64>(max<i64>(exponent + 1023, 0)) << 52);
}

// P(n) = (1 - q) q^n from n = 0, with q = 2^(-decay).
GPUSIM_INLINE i64 geometric(double decay, Generator& random) {
  return static_cast<i64>(exponential(random) / (decay * kLn2));
}

// Independent paths, one for each noise in each epoch.
class BrownianPaths {
 public:
  // The breakers take one part in `parts` of the free scratch.
  GPUSIM_INLINE BrownianPaths(i64 noises, Replication& replication, i64 parts)
      : noises_(noises),
        replication_(replication),
        tiers_(replication.allocate<Tier>(noises * kTiers)),
        values_(replication.allocate<double>(noises)),
        increments_(replication.allocate<double>(noises)),
        breakers_(replication, parts) {}

  // Finds the breakers of epoch 0, or of every epoch if `endless`, by thinning a Poisson process
  // with 2^-(4 + s/4 + epoch) candidates in tier s. That is a rate of r = exp(-threshold^2 / 2) on
  // each coefficient: the mass of x exp(-x^2 / 2) beyond the threshold, which dominates the normal.
  GPUSIM_OUTLINE void choose(u64 draw, bool endless = false) {
    draw_ = draw;
    breakers_.truncate(0);
    Generator random = replication_.stream(path_stream(draw, kBreakerStream));
    const double noises = static_cast<double>(noises_);
    double mass = noises * (endless ? 2 : 1) / (16 * (1 - 0x1.ae89f995ad3adp-1));
    while ((mass -= exponential(random)) > 0 && replication_.step()) {
      Breaker found;
      found.epoch = endless ? geometric(1, random) : 0;
      found.noise = static_cast<i64>(noises * random.uniform());
      found.tier = geometric(0.25, random);
      found.index = random.bits() >> 1 >> (64 - min<i64>(max<i64>(found.tier, 1), 64));
      const double least = threshold(found.tier, found.epoch), rate = exp(-least * least / 2);
      const double size = sqrt(least * least + 2 * exponential(random)), square = rate * rate;
      // r / (1 - exp(-r)) makes up for the candidates that share a coefficient.
      const double sharing =
          1 + rate / 2 + square * (1.0 / 12 - square * (1.0 / 720 - square / 30240));
      const bool accepted = random.uniform() * size < 0x1.9884533d43651p-1 * sharing;
      found.value = !accepted ? 0 : random.uniform() < 0.5 ? size : -size;
      if (!find(found.epoch, found.noise, found.tier, found.index)) breakers_.push(found);
    }
  }

  // How far any path of an epoch can be from its polygon, or from any finer one.
  //
  // Where a tent is at the share u of its height, the one beneath is at 2 min(u, 1 - u) at most, so
  // the tents sum to at most 2/3 of their heights. Jensen's inequality then sums the series.
  GPUSIM_OUTLINE double remainder(i64 level, i64 epoch = 0) const {
    const double tier = static_cast<double>(level) + 1, mean_tier = tier + 2.4142135623730951;
    const double mean_square = 2 * kLn2 * (3 + 1.25 * mean_tier + static_cast<double>(epoch));
    double bound = 2.2761423749153967 * height(level + 1) * sqrt(mean_square);
    for (const Breaker& each : breakers_) {
      if (each.epoch != epoch || each.tier <= level || each.value == 0) continue;
      bound += height(each.tier) * (magnitude(each.value) - threshold(each.tier, epoch));
    }
    return bound;
  }

  // No epoch from this one on has a breaker.
  GPUSIM_INLINE i64 first_calm_epoch() const {
    i64 first = 0;
    for (const Breaker& each : breakers_) first = max(first, each.epoch + 1);
    return first;
  }

  // Goes back to time 0, to follow the polygons of this level.
  GPUSIM_OUTLINE void rewind(i64 level, i64 epoch = 0) {
    if (level >= static_cast<i64>(kTiers)) return replication_.fail(kOutOfWork);
    level_ = level, epoch_ = epoch, passed_ = 0;
    for (i64 noise = 0; noise < noises_; ++noise) {
      for (i64 s = 0; s <= level; ++s) {
        const Generator random = replication_.stream(path_stream(draw_, s, noise, epoch));
        tiers_[noise * kTiers + s] = {random, height(s), threshold(s, epoch), 0, 0, false};
      }
      values_[noise] = 0;
    }
    for (const Breaker& each : breakers_) {
      if (each.epoch != epoch || each.tier > level) continue;
      tiers_[each.noise * kTiers + each.tier].has_breaker = true;
    }
  }

  // Moves to the next vertex, depth first. Each tier remembers the path at the right end of the
  // interval that is being crossed. Four vertices count as `cost` steps.
  template <bool kSingle = false>
  GPUSIM_INLINE bool advance(i64 cost) {
    if (passed_ >> level_ || (passed_ % 4 == 0 && !replication_.step(cost))) return false;
    const i64 level = level_;
    i64 first = level;
    for (i64 bits = passed_; first > 0 && bits % 2 == 0; bits >>= 1) --first;
    for (i64 noise = 0; noise < (kSingle ? 1 : noises_); ++noise) {
      Tier* const tiers = tiers_ + noise * kTiers;
      const double left = values_[noise];
      double right = first ? tiers[first - 1].right : coefficient(tiers[0], noise, 0);
      tiers[first].right = right;
      for (i64 s = first + 1; s <= level; ++s) {
        right = (left + right) / 2 + tiers[s].height * coefficient(tiers[s], noise, s);
        tiers[s].right = right;
      }
      values_[noise] = right, increments_[noise] = right - left;
    }
    ++passed_;
    return true;
  }

  GPUSIM_INLINE i64 passed() const { return passed_; }
  GPUSIM_INLINE const double* values() const { return values_; }
  GPUSIM_INLINE const double* increments() const { return increments_; }

 private:
  struct Tier {
    Generator random;
    double height, threshold, right;
    u64 drawn;
    bool has_breaker;
  };

  struct Breaker {
    i64 epoch, noise, tier;
    u64 index;
    double value;  // 0 for a candidate that was turned down.
  };

  GPUSIM_INLINE static double height(i64 tier) { return sqrt(power_of_two(-tier - 1)); }

  GPUSIM_INLINE static double threshold(i64 tier, i64 epoch) {
    return sqrt(kLn2 / 2 * static_cast<double>(tier + 4 * (3 + max<i64>(tier, 1) + epoch)));
  }

  GPUSIM_OUTLINE const Breaker* find(i64 epoch, i64 noise, i64 tier, u64 index) const {
    for (const Breaker& each : breakers_) {
      if (each.epoch == epoch && each.noise == noise && each.tier == tier && each.index == index) {
        return &each;
      }
    }
    return nullptr;
  }

  GPUSIM_INLINE double coefficient(Tier& tier, i64 noise, i64 s) const {
    if (!GPUSIM_LIKELY(!tier.has_breaker)) {
      const Breaker* const breaker = find(epoch_, noise, s, tier.drawn++);
      if (breaker && breaker->value != 0) return breaker->value;
    }
    for (;;) {
      const double z = normal(tier.random);
      if (GPUSIM_LIKELY(magnitude(z) <= tier.threshold)) return z;
    }
  }

  i64 noises_;
  Replication& replication_;
  Tier* tiers_;
  double* values_;
  double* increments_;
  Stack<Breaker> breakers_;
  u64 draw_ = 0;
  i64 level_ = 0, epoch_ = 0, passed_ = 0;
};

}  // namespace gpusim
