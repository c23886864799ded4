// Fork-join, random assignment and the bare walk: all are the maxima of the walk in nodes.hpp.
#pragma once

#include "../walks/controls.hpp"
#include "../walks/heavy_walk.hpp"
#include "../walks/nodes.hpp"

namespace gpusim {

enum NodeProduct : i64 { kOneJob, kWalkPath, kStartOfJobs, kStretchOfJobs };

struct ParallelNodesParameters {
  Nodes nodes;
  Nodes skeleton;  // These three serve if some tail is heavy.
  HeavyParts heavy;
  Array<i64> part_at_node;
  i64 product;
  i64 length;            // Jobs to average over, or steps of the path.
  Array<double> limits;  // For the sojourn, or for the maximum.
  double tie;
  double mean_gap;
  i64 groups;
};

enum NodeStream : u64 { kNodePastStream, kNodeStretchStream, kNodeWalkStreams };

class SkeletonSteps : public NodeSteps {
 public:
  GPUSIM_INLINE SkeletonSteps(const ParallelNodesParameters& model, HeavyRises& rises)
      : NodeSteps(model.skeleton), parts_(model.part_at_node.begin()), rises_(rises) {}

  GPUSIM_INLINE double take(i64 direction, double* position, Generator& random) {
    return NodeSteps::take(direction, position, random, [&](double, i64 node, double) {
      if (parts_[node] != kLight) rises_.next(parts_[node]);
    });
  }

 private:
  const i64* parts_;
  HeavyRises& rises_;
};

GPUSIM_OUTLINE void find_heavy_maxima(const ParallelNodesParameters& model, double* maxima,
                                      Replication& replication) {
  Generator random = replication.stream(kNodeWalkStreams);
  HeavyRises rises(model.heavy, model.nodes.count, kNodeWalkStreams + 1, replication);
  SkeletonSteps steps(model, rises);
  VectorWalk<SkeletonSteps> skeleton(steps, random, replication);
  if (!replication.ok()) return;
  replication.went_back(rises.find_maxima(skeleton, steps));
  for (i64 i = 0; i < skeleton.size; ++i) maxima[i] = rises.top[i];
}

// Averages over jobs from a stationary one on, by Lindley's recursion at each node.
GPUSIM_INLINE void put_jobs(const ParallelNodesParameters& model, double* workload,
                            Generator& random, Replication& replication) {
  const Nodes& nodes = model.nodes;
  const i64 count = nodes.count, limits = model.limits.size(), width = 3 + count + limits;
  double* const sums = replication.allocate<double>(width + 2 * count);
  GroupControls controls(count, model.groups, replication);
  if (!replication.ok()) return;
  double *const work = sums + width, *const centred = work + count;
  for (i64 i = 0; i < width + count; ++i) sums[i] = 0;

  if (model.groups) controls.add_end(workload, -1);
  for (i64 job = 0; job < model.length && replication.step(); ++job) {
    for (i64 i = 0; i < count; ++i) {
      workload[i] = workload[i] > model.tie ? workload[i] : 0;
      sums[3 + i] += workload[i];
    }
    double wait = 0, sojourn = 0;
    draw_job(nodes, kUntilted, random, [&](i64 node, double service) {
      work[node] = service;
      wait = max(wait, workload[node]);
      sojourn = max(sojourn, workload[node] + service);
    });
    sums[0] += sojourn;
    sums[1] += wait;
    sums[2] += wait > 0;
    if (model.product == kOneJob) break;
    for (i64 k = 0; k < limits; ++k) sums[3 + count + k] += sojourn <= model.limits[k] + model.tie;
    const double gap = draw(nodes.gaps, random);
    for (i64 i = 0; i < count; ++i) centred[i] = work[i] - branch(nodes, i).mean;
    controls.add(workload, centred, gap - model.mean_gap);
    for (i64 i = 0; i < count; ++i) {
      workload[i] = max(workload[i] + work[i] - gap, 0.0);
      work[i] = 0;
    }
  }
  if (model.groups) controls.add_end(workload, 1);
  const double length = static_cast<double>(model.length);
  for (i64 i = 0; i < width; ++i) replication.put(sums[i] / length);
  controls.put(length, replication);
}

// The walk beyond the path is independent of it, so `beyond`, its maxima, may be drawn first.
GPUSIM_OUTLINE void put_path(const ParallelNodesParameters& model, const double* beyond,
                             Generator random, Replication& replication) {
  const i64 count = model.nodes.count, last = model.length * count, size = last + count;
  double* const path = replication.allocate<double>(2 * size);
  if (!replication.step(size)) return;
  double* const maxima = path + size;
  for (i64 i = 0; i < count; ++i) path[i] = 0;
  for (i64 at = count; at < size; at += count) {
    for (i64 i = at; i < at + count; ++i) path[i] = path[i - count];
    NodeSteps(model.nodes).take(kUntilted, path + at, random);
  }
  for (i64 i = size - 1; i >= 0; --i) {
    maxima[i] = i >= last ? path[i] + beyond[i - last] : max(path[i], maxima[i + count]);
  }
  double highest = 0;
  for (i64 i = 0; i < count; ++i) {
    replication.put(maxima[i] > model.tie ? maxima[i] : 0);
    highest = max(highest, maxima[i]);
  }
  for (const double level : model.limits) replication.put(highest > level + model.tie);
  for (i64 i = 0; i < 2 * size && model.length; ++i) replication.put(path[i]);
}

GPUSIM_INLINE void parallel_nodes(const ParallelNodesParameters& model, Replication& replication) {
  const bool started = model.product == kStretchOfJobs;
  Generator random = replication.stream(started ? kNodeStretchStream : kNodePastStream);
  NodeSteps steps(model.nodes);
  VectorWalk<NodeSteps> walk(steps, random, replication);
  if (!replication.ok()) return;
  double* const maxima = walk.ceiling;
  if (started) {
    for (i64 i = 0; i < walk.size; ++i) maxima[i] = replication.start()[i];
  } else if (model.heavy.parts.size()) {
    find_heavy_maxima(model, maxima, replication);
  } else {
    replication.went_back(walk.find_maxima());
  }
  if (!replication.ok()) return;
  if (model.product == kWalkPath) return put_path(model, maxima, random, replication);
  if (model.product != kStartOfJobs) return put_jobs(model, maxima, random, replication);
  for (i64 i = 0; i < walk.size; ++i) replication.record(maxima[i]);
}

}  // namespace gpusim

GPUSIM_KERNEL(parallel_nodes)
