// Unbiased estimates of E payoff(X(horizon)): Rhee and Glynn's random level, with the differences
// of Giles and Szpruch, "Antithetic multilevel Monte Carlo estimation for multi-dimensional SDEs
// without Levy area simulation". The twin of the fine path takes each pair of increments in the
// other order, which cancels the Levy areas that the scheme leaves out.
#pragma once

#include "program.hpp"
#include "trace.hpp"

namespace gpusim {

struct Milstein {
  Program step;
  Program payoff;
  i64 cost;
  i64 antithetic;  // Not needed with one noise.
  i64 terms;
};

class MilsteinEstimator {
 public:
  GPUSIM_INLINE MilsteinEstimator(const Milstein& milstein, const Resolution& resolution,
                                  i64 noises, Replication& replication)
      : milstein_(milstein),
        resolution_(resolution),
        size_(resolution.start.size()),
        noises_(noises),
        width_(milstein.payoff.results.size()),
        replication_(replication),
        step_(milstein.step, replication),
        payoff_(milstein.payoff, replication),
        states_(replication.allocate<double>(3 * size_)),
        increments_(replication.allocate<double>(3 * noises)),
        sums_(replication.allocate<double>(2 * width_)) {}

  GPUSIM_OUTLINE void put_mean() {
    Generator random = replication_.stream(kMilsteinStream);
    for (i64 i = 0; i < width_; ++i) sums_[i] = 0;
    for (i64 term = 0; term < milstein_.terms && replication_.ok(); ++term) {
      simulate(resolution_.base_level, 1, random);
      add(kFine, 1);
      if (random.uniform() > kCorrected) continue;
      const i64 extra = geometric(kDecay, random);
      const double chance =
          kCorrected * (1 - exp(-kDecay * kLn2)) * exp(-kDecay * kLn2 * static_cast<double>(extra));
      const bool twins = milstein_.antithetic;
      simulate(min<i64>(resolution_.base_level + 1 + extra, 62), twins ? 3 : 2, random);
      add(kCoarse, -1 / chance);
      add(kFine, (twins ? 0.5 : 1) / chance);
      if (twins) add(kTwin, 0.5 / chance);
    }
    const double terms = static_cast<double>(milstein_.terms);
    for (i64 i = 0; i < width_; ++i) replication_.put(sums_[i] / terms);
  }

 private:
  enum Path : i64 { kFine, kCoarse, kTwin };

  static constexpr double kCorrected = 0.25;
  // The cost is finite above 1. The variance is finite below 2, or 1.5 if a payoff has a kink.
  static constexpr double kDecay = 1.4;

  GPUSIM_OUTLINE void simulate(i64 level, i64 paths, Generator& random) {
    const double h = resolution_.horizon * power_of_two(-level), root = sqrt(h);
    double *const first = increments_, *const second = first + noises_;
    double* const both = second + noises_;
    const auto move = [&](Path path, double time, double step, const double* increments) {
      double* const state = states_ + path * size_;
      if (path < paths) step_.run(state, size_, time, step, increments, state);
    };
    for (i64 at = 0; at < paths * size_; ++at) states_[at] = resolution_.start[at % size_];
    for (i64 k = 0; k >> level == 0 && replication_.step(milstein_.cost); k += 2) {
      for (i64 j = 0; j < 2 * noises_; ++j) increments_[j] = root * normal(random);
      for (i64 j = 0; j < noises_; ++j) both[j] = first[j] + second[j];
      const double time = static_cast<double>(k) * h;
      move(kFine, time, h, first), move(kFine, time + h, h, second);
      move(kTwin, time, h, second), move(kTwin, time + h, h, first);
      move(kCoarse, time, 2 * h, both);
    }
  }

  GPUSIM_INLINE void add(Path path, double weight) {
    double* const values = sums_ + width_;
    payoff_.run(states_ + path * size_, size_, resolution_.horizon, 0, increments_, values);
    for (i64 i = 0; i < width_; ++i) sums_[i] += weight * values[i];
  }

  const Milstein& milstein_;
  const Resolution& resolution_;
  i64 size_, noises_, width_;
  Replication& replication_;
  Machine step_, payoff_;
  double* states_;
  double* increments_;
  double* sums_;
};

}  // namespace gpusim
