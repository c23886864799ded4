// Levy paths: Brownian motion, compound Poisson jumps, and tempered stable jumps of index below 1.
//
// The stable jumps, largest first, have the sizes scale * G_n^(-1 / alpha), where G is a unit
// Poisson process, and tempering thins them (Rosinski, "Series representations of Levy processes
// from the perspective of point processes"). The walk with steps offset - (G_n - G_(n-1)) comes
// with a bound m on its future, so G_(N+k) >= G_N - m + k * offset, which bounds the jumps left
// out.
#pragma once

#include "../walks/tilted_walk.hpp"
#include "trace.hpp"

namespace gpusim {

struct CompoundPoisson {
  double count;  // Expected over the horizon.
  double sign;
  Law size;
};

// Time runs from 0 to 1, so the rates are per horizon.
struct LevyParameters {
  Resolution resolution;
  double drift;
  double volatility;
  i64 brownian_level;  // These two are reached by resolution.level, and then go on doubling.
  double series_terms;
  double base_terms;  // At resolution.base_level.
  double alpha;
  double log_scale;
  double up_share;
  double up_tempering;
  double down_tempering;
  Walk walk;
  Array<CompoundPoisson> compound;
};

class LevyProcess {
 public:
  GPUSIM_INLINE LevyProcess(const LevyParameters& model, Replication& replication)
      : model_(model), replication_(replication), paths_(1, replication, 64) {}

  GPUSIM_INLINE void choose(u64 draw) { paths_.choose(draw_ = draw); }

  GPUSIM_OUTLINE double follow(i64 level, Trace& trace) {
    const Resolution& resolution = model_.resolution;
    const i64 extra = max<i64>(level - resolution.level, 0);
    const i64 finest = min(level, model_.brownian_level + (model_.volatility > 0 ? extra : 0));
    const i64 brownian_level = max(finest, resolution.grid_level);
    const double terms = min(model_.base_terms * power_of_two(level - resolution.base_level),
                             model_.series_terms * power_of_two(extra));
    // The jumps borrow the free scratch, through a copy that hands it out afresh at each call.
    Replication borrower = replication_;
    Stack<Jump> jumps(borrower, 2);
    const double small_jumps = add_series(terms, jumps, borrower);
    add_compound(jumps, borrower);
    const Jump* next = borrower.ok() ? in_order(jumps, borrower) : nullptr;
    if (!borrower.ok()) replication_.fail(borrower.status());
    replication_.step(static_cast<i64>(terms) + jumps.size());
    paths_.rewind(brownian_level);
    if (!replication_.ok()) return 0;

    trace.begin(brownian_level);
    const double h = power_of_two(-brownian_level);
    double jumped = resolution.start[0];
    while (paths_.advance<true>(1)) {
      const double end = static_cast<double>(paths_.passed()) * h;
      const auto visit = [&](double time) {
        const double noise = *paths_.values() - *paths_.increments() * (end - time) / h;
        const double x = jumped + model_.drift * time + model_.volatility * noise;
        trace.visit<true>(time, &x);
      };
      for (; next && next->time <= end; next = next->later) {
        visit(next->time);
        jumped += next->size;
        visit(next->time);
      }
      visit(end);
      trace.pass(paths_.passed());
    }
    return small_jumps + model_.volatility * paths_.remainder(brownian_level);
  }

 private:
  struct Jump {
    double time, size;
    Jump* later;
  };

  static constexpr i64 kChunk = 32;

  // Returns a bound on the total size of the terms left out.
  GPUSIM_INLINE double add_series(double terms, Stack<Jump>& jumps, Replication& room) {
    if (terms == 0) return 0;
    CertifiedWalk gaps(model_.walk, kChunk, room.stream(path_stream(draw_, kSeriesStream)), room,
                       4);
    Generator random = room.stream(path_stream(draw_, kMarkStream));
    const double decay = 1 / model_.alpha;
    double arrival = 0;
    for (double n = 0; n < terms && room.ok(); ++n) {
      arrival += gaps.next();
      const double size = exp(model_.log_scale - decay * log(arrival)), time = random.uniform();
      const bool up = random.uniform() < model_.up_share;
      const double tempering = up ? model_.up_tempering : model_.down_tempering;
      if (exponential(random) > tempering * size) jumps.push({time, up ? size : -size, nullptr});
    }
    const double least = arrival - gaps.greatest_rise();
    if (least <= 0) return kInfinity;
    return exp(model_.log_scale + (1 - decay) * log(least)) / (model_.walk.offset * (decay - 1));
  }

  GPUSIM_INLINE void add_compound(Stack<Jump>& jumps, Replication& room) {
    Generator random = room.stream(path_stream(draw_, kCompoundStream));
    for (const CompoundPoisson& part : model_.compound) {
      for (double time = 0; (time += exponential(random) / part.count) < 1 && room.step();) {
        jumps.push({time, part.sign * draw(part.size, random), nullptr});
      }
    }
  }

  // Links the jumps by time. They are uniform, so with a bucket for each this takes linear time.
  GPUSIM_INLINE static const Jump* in_order(Stack<Jump>& jumps, Replication& room) {
    const i64 count = jumps.size();
    Jump** const buckets = room.allocate<Jump*>(count + 1);
    if (!room.ok()) return nullptr;
    for (i64 i = 0; i <= count; ++i) buckets[i] = nullptr;
    for (Jump& jump : jumps) {
      Jump** place = buckets + static_cast<i64>(jump.time * static_cast<double>(count));
      while (*place && (*place)->time < jump.time) place = &(*place)->later;
      jump.later = *place;
      *place = &jump;
    }
    Jump** end = buckets;
    for (i64 i = 1; i <= count; ++i) {
      while (*end) end = &(*end)->later;
      *end = buckets[i];
    }
    return *buckets;
  }

  const LevyParameters& model_;
  Replication& replication_;
  BrownianPaths paths_;
  u64 draw_ = 0;
};

GPUSIM_INLINE void levy_process(const LevyParameters& model, Replication& replication) {
  const Resolution& resolution = model.resolution;
  Trace trace(resolution, resolution.grid_level, replication);
  double* const sums = replication.allocate<double>(trace.width());
  LevyProcess process(model, replication);
  if (!replication.ok()) return;
  if (resolution.terms) return put_multilevel(process, resolution, trace, sums, replication);
  put_certified(process, resolution, trace, replication);
}

}  // namespace gpusim

GPUSIM_KERNEL(levy_process)
