// A draw of stationary reflected Brownian motion that is surely within a tolerance.
//
// The past is cut into epochs that double in length, each with its own certified Brownian paths.
// Before the last breaker, the thresholds alone bound the whole past, and so the pushes that the
// position stands for. The pushes L are the least that keep X + R L in the orthant, so they grow
// with their initial value and fall as X rises. They thus lie between those of two paths: one from
// the ceiling, driven by the polygon less its error, and one from 0, by the polygon plus its error.
//
// The two forget old errors as they meet the boundary, so distant epochs can be coarse. If they end
// too far apart, the same past is refined further back.
#pragma once

#include "../parts/reflection.hpp"
#include "brownian.hpp"
#include "sparse.hpp"

namespace gpusim {

struct ReflectedMotion {
  Array<double> drift;
  Array<Array<SparseEntry>> factor;
  i64 noises;
  i64 cost;
  Reflection reflection;
};

struct ReflectedSandwich {
  double tolerance;
  double first_length;
  i64 level;  // Of the latest epoch, and the number of epochs, in the first attempt.
  i64 epochs;
  Array<double> errors;  // Of each coordinate of the input, for a unit of remainder.
  // R times the most pushes that there can be n epochs ago, if no earlier epoch has a breaker.
  Array<Array<double>> ceilings;
  Array<Array<SparseEntry>> spread;  // |R| R^-1
};

constexpr i64 kCoarsestEpochLevel = 4;

// Attempt n gives n more epochs the time step of the latest. Beyond them the error doubles with
// the length. Every fourth attempt also halves all the steps, so that the attempts end.
GPUSIM_INLINE i64 epoch_level(const ReflectedSandwich& sandwich, i64 epoch, i64 attempt) {
  const i64 level = sandwich.level + min(epoch, 2 * attempt - epoch);
  return max(level, kCoarsestEpochLevel) + attempt / 4;
}

GPUSIM_INLINE void cross_epoch(const ReflectedMotion& motion, double length, i64 level,
                               const Reflector& reflector, BrownianPaths& paths, double* fewest,
                               double* most) {
  const double root = sqrt(length), h = length * power_of_two(-level);
  reflector.reflect(fewest), reflector.reflect(most);
  while (paths.advance(motion.cost)) {
    double least = 0;
    for (i64 i = 0; i < motion.drift.size(); ++i) {
      const double move = motion.drift[i] * h + root * dot(motion.factor[i], paths.increments());
      fewest[i] += move, most[i] += move;
      least = min(least, min(fewest[i], most[i]));
    }
    if (least < 0) reflector.reflect(fewest), reflector.reflect(most);
  }
}

// Puts the position that the middle pushes give, and the most by which a coordinate can be wrong.
GPUSIM_INLINE void put_sandwiched(const ReflectedMotion& motion, const ReflectedSandwich& sandwich,
                                  const Reflector& reflector, Replication& replication) {
  const i64 size = motion.drift.size();
  double* const fewest = replication.allocate<double>(size);
  double* const most = replication.allocate<double>(size);
  BrownianPaths paths(motion.noises, replication, 1);
  if (!replication.ok()) return;
  const auto shift_inputs = [&](double remainder) {
    for (i64 i = 0; i < size; ++i) {
      fewest[i] += sandwich.errors[i] * remainder, most[i] -= sandwich.errors[i] * remainder;
    }
  };
  paths.choose(0, true);
  double error = kInfinity;
  for (i64 attempt = 0; error > sandwich.tolerance; ++attempt) {
    const i64 epochs = max(sandwich.epochs + attempt, paths.first_calm_epoch());
    if (epochs >= sandwich.ceilings.size()) return replication.fail(kOutOfWork);
    replication.went_back(sandwich.first_length * (power_of_two(epochs) - 1));
    for (i64 i = 0; i < size; ++i) fewest[i] = 0, most[i] = sandwich.ceilings[epochs][i];
    for (i64 epoch = epochs - 1; epoch >= 0; --epoch) {
      const i64 level = epoch_level(sandwich, epoch, attempt);
      const double length = sandwich.first_length * power_of_two(epoch);
      const double remainder = sqrt(length) * paths.remainder(level, epoch);
      paths.rewind(level, epoch);
      if (!replication.ok()) return;
      shift_inputs(remainder);
      cross_epoch(motion, length, level, reflector, paths, fewest, most);
      shift_inputs(-remainder);  // The polygon is exact at the end of an epoch.
    }
    error = 0;
    for (const Array<SparseEntry>& row : sandwich.spread) {
      error = max(error, (dot(row, most) - dot(row, fewest)) / 2);
    }
  }
  for (i64 i = 0; i < size; ++i) replication.put(max((fewest[i] + most[i]) / 2, 0.0));
  replication.put(error);
}

}  // namespace gpusim
