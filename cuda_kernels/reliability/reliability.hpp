// System reliability, after chapter 3 of Ghamami's thesis (2009).
//
// Improved stratified sampling: given how many exchangeable components work, they are a uniform
// choice. So one random order serves every number at once, and the system fails exactly when that
// number is below the raises that the order needs.
//
// A component that is seldom free is fixed instead, and its rare levels may be drawn more often
// than they occur. A run is then weighted by the likelihood ratio.
#pragma once

#include "../random/law.hpp"
#include "gibbs.hpp"
#include "structure.hpp"

namespace gpusim {

enum ReliabilityMethod : i64 { kIndependent, kGroups, kChain };

// Cumulative chances. A free component follows the common law; the rest is fixed at a level.
struct Component {
  double free;
  double failed;
  double degraded;
};

struct ReliabilityParameters {
  Structure structure;
  i64 method;
  i64 runs;  // 0 for one draw of the levels.
  // Independent components. Row n of each table is for n free ones: the chance that k of them are
  // at level 2 (if there is one), and that fewer than k are at level 1 when none is at level 2.
  Array<Component> components;
  Array<double> weights;  // For each, the likelihood ratios of being free and of each fixed level.
  i64 weighs_success;     // The weights go on whichever is rare, and the other is its complement.
  Array<double> at_top;
  Array<double> fewer_than;
  // Groups of exchangeable components. `fewer_than` then has a row for each vector of working
  // counts in all groups but the last, and includes that vector's chance.
  Array<i64> members;
  Array<i64> group_sizes;
  Array<Cell> counts;  // The law of the whole vector, as one number.
  Dependence dependence;
};

// Sets the levels of the fixed components, and lists the free ones in a random order.
GPUSIM_INLINE i64 fix_components(const ReliabilityParameters& model, System& system, i64* order,
                                 double& weight, Generator& random) {
  i64 free = 0;
  for (i64 i = 0; i < model.components.size(); ++i) {
    const Component& component = model.components[i];
    const double u = component.free < 1 ? random.uniform() : 0;
    system.levels[i] = (u >= component.failed) + (u >= component.degraded);
    order[free] = i;
    free += u < component.free;
    weight *= model.weights[4 * i + (u >= component.free) + system.levels[i]];
  }
  shuffle(order, free, free, random);
  return free;
}

// The weighted chance of failure, or of success.
GPUSIM_INLINE double independent_score(const ReliabilityParameters& model, System& system,
                                       i64* order, Generator& random) {
  double weight = 1;
  const i64 free = fix_components(model, system, order, weight, random);
  const i64 stride = model.components.size() + 2;
  const bool has_top = model.at_top.size() > 0;
  double failure = 0;
  for (i64 top = 0; top <= (has_top ? free : 0); ++top) {
    if (top) system.levels[order[top - 1]] = 2;
    const i64 needed = system.raises_needed(order + top, free - top);
    if (needed == 0) break;
    failure += (has_top ? model.at_top[free * stride + top] : 1) *
               model.fewer_than[(free - top) * stride + needed];
  }
  return weight * (model.weighs_success ? 1 - failure : failure);
}

// Shuffles each group. Returns how many vectors of counts there are.
GPUSIM_INLINE i64 shuffle_groups(const ReliabilityParameters& model, i64* order,
                                 Generator& random) {
  i64 vectors = 1;
  for (i64 i = 0; i < model.members.size(); ++i) order[i] = model.members[i];
  for (const i64 size : model.group_sizes) {
    shuffle(order, size, size, random);
    order += size;
    vectors *= size + 1;
  }
  return vectors;
}

// The counts are the digits of `vector`, and the last group's is the least significant.
GPUSIM_INLINE void set_counts(const ReliabilityParameters& model, System& system, const i64* order,
                              i64 vector) {
  order += model.members.size();
  for (i64 group = model.group_sizes.size() - 1; group >= 0; --group) {
    const i64 size = model.group_sizes[group];
    order -= size;
    system.raise(order, size, vector % (size + 1));
    vector /= size + 1;
  }
}

GPUSIM_INLINE double grouped_failure(const ReliabilityParameters& model, System& system, i64* order,
                                     Generator& random) {
  const i64 last = model.group_sizes[model.group_sizes.size() - 1];
  const i64 rows = shuffle_groups(model, order, random) / (last + 1);
  double failure = 0;
  for (i64 row = 0; row < rows; ++row) {
    set_counts(model, system, order, row * (last + 1));
    const i64 needed = system.raises_needed(order + model.members.size() - last, last);
    failure += model.fewer_than[row * (last + 2) + needed];
  }
  return failure;
}

GPUSIM_INLINE void reliability(const ReliabilityParameters& model, Replication& replication) {
  const i64 size = model.structure.components;
  System system(model.structure, replication);
  i64* const order = replication.allocate<i64>(size);
  Gibbs chain(model.dependence, size, system.levels, replication);
  if (!replication.ok()) return;
  Generator random = replication.stream(0);
  if (model.method == kChain) chain.couple_from_the_past(1);

  double score = 0;
  if (model.runs == 0) {
    double weight = 1;
    if (model.method == kIndependent) fix_components(model, system, order, weight, random);
    if (model.method == kGroups) {
      shuffle_groups(model, order, random);
      set_counts(model, system, order, static_cast<i64>(pick(model.counts, random.uniform())));
    }
    score = !system.works();
  }
  for (i64 run = 0; run < model.runs && replication.step(size); ++run) {
    if (model.method == kChain) chain.sweep(random);
    score += model.method == kIndependent ? independent_score(model, system, order, random)
             : model.method == kGroups    ? grouped_failure(model, system, order, random)
                                          : !system.works();
  }
  score /= static_cast<double>(max(model.runs, 1LL));
  replication.put(model.weighs_success ? score : 1 - score);
  replication.put(model.weighs_success ? 1 - score : score);
  for (i64 i = 0; i < size && model.runs == 0; ++i) {
    replication.put(static_cast<double>(system.levels[i]));
  }
}

}  // namespace gpusim

GPUSIM_KERNEL(reliability)
