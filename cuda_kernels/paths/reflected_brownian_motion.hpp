// Stationary reflected Brownian motion: certified draws, or a quick scheme that measures its bias.
//
// In a step of the scheme each coordinate falls to the least value of its own Brownian bridge, is
// reflected there, and rises to its end. That is exact unless two coordinates meet the boundary in
// one step, so the bias is nearly of order h, where reflecting only the end points has order
// sqrt(h). A coarse path, which takes four of the same steps at once, shows how large it is, and a
// stretch subtracts it.
#pragma once

#include "sandwich.hpp"

namespace gpusim {

struct ReflectedParameters {
  ReflectedMotion motion;
  ReflectedSandwich sandwich;  // Used if its tolerance is positive.
  Array<double> variances;
  double time_step;
  i64 warm_up;  // In coarse steps, as is the length, which is 0 for a single draw.
  i64 length;
};

constexpr int kStepsInCoarseStep = 4;

// Richardson's estimate of the fine path's bias.
GPUSIM_INLINE double bias_of(double fine, double coarse) {
  return (coarse - fine) / (kStepsInCoarseStep - 1);
}

class BridgeScheme {
 public:
  double *const fine, *const coarse;
  double* const moves;  // Of the free motion, in the last coarse step.

  GPUSIM_INLINE BridgeScheme(const ReflectedParameters& model, const Reflector& reflector,
                             Replication& replication)
      : fine(replication.allocate<double>(model.variances.size())),
        coarse(replication.allocate<double>(model.variances.size())),
        moves(replication.allocate<double>(model.variances.size())),
        model_(model),
        size_(model.variances.size()),
        reflector_(reflector),
        spreads_(replication.allocate<double>(size_)),
        rises_(replication.allocate<double>(size_)),
        normals_(replication.allocate<double>(size_)) {
    for (i64 i = 0; i < size_ && replication.ok(); ++i) fine[i] = coarse[i] = 0;
  }

  GPUSIM_OUTLINE void take_coarse_step(Generator& shared) {
    Generator random = shared;
    const ReflectedMotion& motion = model_.motion;
    const double h = model_.time_step, root = sqrt(h);
    for (i64 i = 0; i < size_; ++i) moves[i] = 0;
    for (int step = 0; step < kStepsInCoarseStep; ++step) {
      for (i64 j = 0; j < motion.noises; ++j) normals_[j] = root * normal(random);
      for (i64 i = 0; i < size_; ++i) {
        const double move = motion.drift[i] * h + dot(motion.factor[i], normals_);
        spreads_[i] = 2 * h * model_.variances[i] * exponential(random);
        fall(fine, i, move, spreads_[i]);
        moves[i] += move;
      }
      reflect_and_rise(fine);
    }
    // The least of the fine dips would be nearer the truth, and so would hide part of the bias.
    for (i64 i = 0; i < size_; ++i) fall(coarse, i, moves[i], kStepsInCoarseStep * spreads_[i]);
    reflect_and_rise(coarse);
    shared = random;
  }

 private:
  GPUSIM_INLINE void fall(double* position, i64 i, double move, double spread) {
    const double dip = (move - sqrt(move * move + spread)) / 2;
    position[i] += dip, rises_[i] = max(move - dip, 0.0);
  }

  GPUSIM_INLINE void reflect_and_rise(double* position) const {
    reflector_.reflect(position);
    for (i64 i = 0; i < size_; ++i) position[i] += rises_[i];
  }

  const ReflectedParameters& model_;
  i64 size_;
  const Reflector& reflector_;
  double *spreads_, *rises_, *normals_;
};

// The controls are the noise in each coordinate, and its integral against that coordinate.
GPUSIM_INLINE void put_stretch(const ReflectedParameters& model, BridgeScheme& scheme,
                               Generator& random, Replication& replication) {
  struct Sums {
    double fine, bias, noise, integral, before;
  };
  const i64 size = model.variances.size();
  Sums* const sums = replication.allocate<Sums>(size);
  if (!replication.ok()) return;
  for (i64 i = 0; i < size; ++i) sums[i] = {0, 0, 0, 0, scheme.fine[i]};
  for (i64 k = 0; k < model.length && replication.step(model.motion.cost); ++k) {
    scheme.take_coarse_step(random);
    for (i64 i = 0; i < size; ++i) {
      Sums& sum = sums[i];
      const double noise =
          scheme.moves[i] - model.motion.drift[i] * (kStepsInCoarseStep * model.time_step);
      sum.fine += scheme.fine[i], sum.bias += bias_of(scheme.fine[i], scheme.coarse[i]);
      sum.noise += noise, sum.integral += sum.before * noise;
      sum.before = scheme.fine[i];
    }
  }
  const double length = static_cast<double>(model.length);
  for (i64 i = 0; i < size; ++i) replication.put((sums[i].fine - sums[i].bias) / length);
  for (i64 i = 0; i < size; ++i) replication.put(sums[i].fine / length);
  for (i64 i = 0; i < size; ++i) replication.put(sums[i].bias / length);
  for (i64 i = 0; i < size; ++i) replication.put(sums[i].integral / length);
  for (i64 i = 0; i < size; ++i) replication.put(sums[i].noise / length);
}

GPUSIM_INLINE void reflected_brownian_motion(const ReflectedParameters& model,
                                             Replication& replication) {
  const Reflector reflector(model.motion.reflection, replication);
  if (model.sandwich.tolerance > 0) {
    return put_sandwiched(model.motion, model.sandwich, reflector, replication);
  }
  BridgeScheme scheme(model, reflector, replication);
  Generator random = replication.stream(0);
  for (i64 k = 0; k < model.warm_up && replication.step(model.motion.cost); ++k) {
    scheme.take_coarse_step(random);
  }
  if (!replication.ok()) return;
  if (model.length) return put_stretch(model, scheme, random, replication);
  const i64 size = model.variances.size();
  for (i64 at = 0; at < 2 * size; ++at) replication.put(scheme.fine[at % size]);
  for (i64 i = 0; i < size; ++i) replication.put(bias_of(scheme.fine[i], scheme.coarse[i]));
}

}  // namespace gpusim

GPUSIM_KERNEL(reflected_brownian_motion)
