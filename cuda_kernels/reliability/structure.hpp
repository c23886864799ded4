// Whether a system works, given the level of each component: 0 has failed, and higher is better.
#pragma once

#include "../core/array.hpp"
#include "../core/replication.hpp"

namespace gpusim {

struct Need {
  i64 component;
  i64 level;
  i64 ends_path;
};

struct Edge {
  i64 from;
  i64 to;
};

// Exactly one of `needs`, `edges` and `at_least` is set.
struct Structure {
  i64 components;
  Array<Need> needs;
  Array<Edge> edges;
  i64 nodes;
  Array<i64> terminals;
  i64 at_least;  // The sum of the levels.
};

class System {
 public:
  GPUSIM_INLINE System(const Structure& structure, Replication& replication)
      : levels(replication.allocate<i64>(structure.components)),
        structure_(structure),
        parents_(replication.allocate<i64>(structure.nodes)) {}

  GPUSIM_OUTLINE bool works() const {
    if (structure_.edges.size()) return connected();
    if (structure_.at_least) {
      i64 total = 0;
      for (i64 i = 0; i < structure_.components; ++i) total += levels[i];
      return total >= structure_.at_least;
    }
    i64 any = 0, all = 1;
    for (const Need& need : structure_.needs) {
      all &= levels[need.component] >= need.level;
      any |= all & need.ends_path;
      all |= need.ends_path;
    }
    return any;
  }

  // How many of `order` must be raised to level 1 before the system works, or count + 1 if all are
  // too few. The structure is monotone, so bisection finds it.
  GPUSIM_INLINE i64 raises_needed(const i64* order, i64 count) {
    i64 low = 0;
    for (i64 span = count + 2; span > 1; span -= span / 2) {
      const i64 trial = low + span / 2 - 1;
      raise(order, count, trial);
      low += (span / 2) & (static_cast<i64>(works()) - 1);
    }
    return low;
  }

  // Puts the first `raised` of `order` at level 1, and the rest at 0.
  GPUSIM_INLINE void raise(const i64* order, i64 count, i64 raised) {
    for (i64 i = 0; i < count; ++i) levels[order[i]] = i < raised;
  }

  i64* const levels;

 private:
  GPUSIM_INLINE i64 root(i64 node) const {
    while (parents_[node] != node) node = parents_[node] = parents_[parents_[node]];
    return node;
  }

  GPUSIM_INLINE bool connected() const {
    for (i64 node = 0; node < structure_.nodes; ++node) parents_[node] = node;
    for (i64 i = 0; i < structure_.components; ++i) {
      if (!levels[i]) continue;
      const i64 from = root(structure_.edges[i].from), to = root(structure_.edges[i].to);
      parents_[max(from, to)] = min(from, to);
    }
    for (const i64 terminal : structure_.terminals) {
      if (root(terminal) != root(structure_.terminals[0])) return false;
    }
    return true;
  }

  const Structure& structure_;
  i64* parents_;
};

}  // namespace gpusim
