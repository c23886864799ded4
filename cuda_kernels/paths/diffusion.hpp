// Paths driven by Brownian motion: itself, its reflection, and solutions of SDEs.
#pragma once

#include "../parts/reflection.hpp"
#include "lamperti.hpp"
#include "milstein.hpp"
#include "sparse.hpp"

namespace gpusim {

enum Dynamics : i64 { kFree, kReflected, kAdditive, kGeometric, kUncertified, kLamperti, kBridged };

// The error is at most noise * remainder + stride * (the longest step) + time * 2^-level. A
// reflected path counts only the pushes as steps. A geometric one is within the factor
// exp(noise * remainder), and a step. For `LampertiBound`, noise * remainder bounds that of W.
struct Sensitivity {
  double noise;
  double stride;
  double time;
};

struct DiffusionParameters {
  Resolution resolution;
  i64 dynamics;
  i64 noises;
  i64 cost;
  Sensitivity sensitivity;
  Array<double> drift;               // Over the whole horizon...
  Array<Array<SparseEntry>> factor;  // ...as is this factor of the covariance.
  Reflection reflection;
  Program step;
  Program slopes;
  Milstein milstein;
  i64 means_only;
};

class Diffusion {
 public:
  GPUSIM_INLINE Diffusion(const DiffusionParameters& model, Replication& replication)
      : model_(model),
        size_(model.resolution.start.size()),
        replication_(replication),
        reflector_(model.reflection, replication),
        machine_(model.step, replication),
        bound_(model.slopes, model.resolution.horizon, replication),
        x_(replication.allocate<double>(2 * size_ + LampertiBound::kTerms)),
        paths_(model.noises, replication, 1) {}

  GPUSIM_INLINE void choose(u64 draw) { paths_.choose(draw); }

  GPUSIM_OUTLINE double follow(i64 level, Trace& trace) {
    paths_.rewind(level);
    if (!replication_.ok()) return 0;
    trace.begin(level);
    for (i64 i = 0; i < size_; ++i) x_[i] = model_.resolution.start[i];
    const double h = power_of_two(-level);
    if (model_.dynamics == kLamperti) return follow_scalar(level, trace);
    if (model_.dynamics == kFree && size_ == 1) follow_single(h, trace);
    double stride = 0;
    while (paths_.advance(model_.cost)) {
      const double time = static_cast<double>(paths_.passed()) * h;
      if (model_.dynamics == kFree) {
        move_freely(time);
      } else {
        stride = max(stride, model_.dynamics == kReflected ? reflect(h) : solve(time - h, h));
      }
      trace.visit(time, x_);
      trace.pass(paths_.passed());
    }
    if (!replication_.ok()) return 0;
    const Sensitivity& by = model_.sensitivity;
    const double noise = by.noise * paths_.remainder(level);
    if (model_.dynamics != kGeometric) return noise + by.stride * stride + by.time * h;
    double peak = 0;
    for (i64 i = 0; i < size_; ++i) {
      peak = max(peak, max(trace.summary(kMaximum, i), -trace.summary(kMinimum, i)));
    }
    return peak * (exp(noise) - 1) + stride;
  }

 private:
  // The same as the general loop, which is left with nothing to do, but quicker.
  GPUSIM_INLINE void follow_single(double h, Trace& trace) {
    const double start = x_[0], drift = model_.drift[0], one = 1;
    const double deviation = dot(model_.factor[0], &one);
    while (paths_.advance<true>(model_.cost)) {
      const double time = static_cast<double>(paths_.passed()) * h;
      const double x = start + drift * time + deviation * *paths_.values();
      trace.visit<true>(time, &x);
      trace.pass(paths_.passed());
    }
  }

  GPUSIM_OUTLINE double follow_scalar(i64 level, Trace& trace) {
    const double h = power_of_two(-level), step = h * model_.resolution.horizon;
    double* const terms = x_ + 1;
    bound_.begin(model_.sensitivity.noise * paths_.remainder(level), step);
    while (paths_.advance<true>(model_.cost)) {
      const double passed = static_cast<double>(paths_.passed());
      machine_.run(x_, 1, (passed - 1) * step, step, paths_.increments(), terms);
      bound_.step((passed - 1) * step, *x_, terms);
      *x_ = terms[LampertiBound::kNext];
      trace.visit<true>(passed * h, x_);
      trace.pass(paths_.passed());
    }
    return bound_.error();
  }

  GPUSIM_INLINE void move_freely(double time) {
    for (i64 i = 0; i < size_; ++i) {
      const double noise = dot(model_.factor[i], paths_.values());
      x_[i] = model_.resolution.start[i] + model_.drift[i] * time + noise;
    }
  }

  GPUSIM_INLINE double reflect(double h) {
    double* const free = x_ + size_;
    for (i64 i = 0; i < size_; ++i) {
      free[i] = x_[i] += model_.drift[i] * h + dot(model_.factor[i], paths_.increments());
    }
    reflector_.reflect(x_);
    double push = 0;
    for (i64 i = 0; i < size_; ++i) push = max(push, x_[i] - free[i]);
    return push;
  }

  GPUSIM_INLINE double solve(double time, double h) {
    const double horizon = model_.resolution.horizon;
    double* const next = x_ + size_;
    machine_.run(x_, size_, time * horizon, h * horizon, paths_.increments(), next);
    double stride = 0;
    for (i64 i = 0; i < size_; ++i)
      stride = max(stride, magnitude(next[i] - x_[i])), x_[i] = next[i];
    return stride;
  }

  const DiffusionParameters& model_;
  i64 size_;
  Replication& replication_;
  Reflector reflector_;
  Machine machine_;
  LampertiBound bound_;
  double* x_;
  BrownianPaths paths_;
};

// Euler's error has the variance c h, so it is about as large as the change from the step 2 h.
GPUSIM_INLINE void put_uncertified(Diffusion& process, const Resolution& resolution, Trace& trace,
                                   Trace& coarse, Replication& replication) {
  process.choose(0);
  process.follow(resolution.level - 1, coarse);
  trace.recording = resolution.keep_vertices;
  process.follow(resolution.level, trace);
  if (!replication.ok()) return;
  double change = 0;
  for (i64 k = 0; k < coarse.cells(); ++k) {
    for (i64 i = 0; i < resolution.start.size(); ++i) {
      change = max(change, magnitude(coarse.cell(k, i).end - trace.cell(2 * k + 1, i).end));
    }
  }
  trace.put_path(change);
}

// The means of the summaries of free Brownian motion need no levels. Given its end, a coordinate is
// a bridge, whose extremes have a known law and whose average has the mean of its two ends.
GPUSIM_OUTLINE void put_bridged(const DiffusionParameters& model, double* sums,
                                Replication& replication) {
  const i64 size = model.drift.size(), terms = model.resolution.terms;
  Generator random = replication.stream(kLevelStream);
  for (i64 i = 0; i < size; ++i) {
    double variance = 0, ends = 0, spans = 0;
    for (const SparseEntry& each : model.factor[i]) variance += each.value * each.value;
    for (i64 term = 0; term < terms && replication.step(); ++term) {
      const double end = model.drift[i] + sqrt(variance) * normal(random);
      ends += end, spans += sqrt(end * end + 2 * variance * exponential(random));
    }
    sums[kTerminal * size + i] = ends, sums[kAverage * size + i] = ends / 2;
    sums[kMaximum * size + i] = (ends + spans) / 2, sums[kMinimum * size + i] = (ends - spans) / 2;
  }
  for (i64 at = 0; at < kSummaries * size; ++at) {
    replication.put(model.resolution.start[at % size] + sums[at] / static_cast<double>(terms));
  }
}

GPUSIM_INLINE void diffusion(const DiffusionParameters& model, Replication& replication) {
  const Resolution& resolution = model.resolution;
  const bool uncertified = model.dynamics == kUncertified && !model.means_only;
  Trace trace(resolution, resolution.grid_level, replication);
  Trace coarse(resolution, uncertified ? resolution.grid_level - 1 : 0, replication);
  double* const sums = replication.allocate<double>(trace.width());
  MilsteinEstimator expectation(model.milstein, resolution, model.noises, replication);
  Diffusion process(model, replication);
  if (!replication.ok()) return;
  if (model.dynamics == kBridged) {
    put_bridged(model, sums, replication);
  } else if (uncertified) {
    put_uncertified(process, resolution, trace, coarse, replication);
  } else if (!model.means_only) {
    put_certified(process, resolution, trace, replication);
  } else if (resolution.terms) {
    put_multilevel(process, resolution, trace, sums, replication);
  }
  if (model.milstein.terms) expectation.put_mean();
}

}  // namespace gpusim

GPUSIM_KERNEL(diffusion)
