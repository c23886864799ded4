// Dependent components as a random-scan Gibbs chain, with exact draws from its stationary law.
#pragma once

#include "../core/array.hpp"
#include "../core/replication.hpp"
#include "../random/shuffle.hpp"

namespace gpusim {

struct Dependence {
  Array<double> chances;  // Row i holds P(i works | j of the others work).
  i64 monotone;           // Whether every row is nondecreasing.
};

// Every state of the chain lies between `lower` and `upper`. Once they meet, both are the chain.
class Gibbs {
 public:
  GPUSIM_INLINE Gibbs(const Dependence& dependence, i64 size, i64* levels, Replication& replication)
      : dependence_(dependence),
        size_(size),
        lower_(levels),
        upper_(replication.allocate<i64>(size)),
        replication_(replication) {}

  // Propp and Wilson, "Exact sampling with coupled Markov chains". Epoch e lasts 2^e sweeps, lies
  // before epoch e - 1, and replays the stream `stream` + e.
  GPUSIM_INLINE void couple_from_the_past(u64 stream) {
    for (int oldest = 2; replication_.ok(); ++oldest) {
      for (i64 i = 0; i < size_; ++i) lower_[i] = 0, upper_[i] = 1;
      fewest_ = 0, most_ = size_;
      replication_.went_back(static_cast<double>((2LL << oldest) - 1));
      for (int epoch = oldest; epoch >= 0; --epoch) {
        Generator random = replication_.stream(stream + epoch);
        for (i64 i = 0; i < 1LL << epoch && replication_.ok(); ++i) sweep(random);
      }
      if (fewest_ == most_) return;
    }
  }

  GPUSIM_OUTLINE void sweep(Generator& random) {
    for (i64 step = 0; step < size_; ++step) {
      const i64 i = random_index(size_, random);
      fewest_ -= lower_[i];
      most_ -= upper_[i];
      const double* const row = &dependence_.chances[i * size_];
      double least = row[fewest_], greatest = row[most_];
      for (i64 j = fewest_; !dependence_.monotone && fewest_ < most_ && j <= most_; ++j) {
        least = min(least, row[j]);
        greatest = max(greatest, row[j]);
      }
      const double u = random.uniform();
      fewest_ += lower_[i] = u < least;
      most_ += upper_[i] = u < greatest;
    }
    replication_.step(size_ * (1 + (dependence_.monotone ? 0 : (most_ - fewest_) / 16)));
  }

 private:
  const Dependence& dependence_;
  i64 size_;
  i64 *lower_, *upper_;
  Replication& replication_;
  i64 fewest_ = 0, most_ = 0;
};

}  // namespace gpusim
