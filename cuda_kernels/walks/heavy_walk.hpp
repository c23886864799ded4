// A walk in several dimensions, some of whose rises are heavy-tailed.
//
// Its skeleton has a constant weight in place of each such rise, and so can be tilted. The real
// rises come from sequences of their own, each with a sure bound on its future excess over the
// weight. The walk cannot pass a top unless the skeleton passes that top less these bounds. If the
// skeleton never does, the search is over, so nothing is ever conditioned on a verdict.
#pragma once

#include "big_jumps.hpp"
#include "vector_walk.hpp"

namespace gpusim {

constexpr i64 kLight = -1;  // In place of the number of a heavy part.

struct HeavyPart {
  i64 coordinate;
  double weight;
  Split split;  // Bounds the walk with steps rise - weight.
  i64 chunk;
};

struct HeavyParts {
  Array<HeavyPart> parts;
  i64 interval;  // The fewest steps between two looks at the bounds, which are costly.
};

class HeavyRises {
 public:
  // Uses two streams for each part, from `stream` on, and most of the free scratch.
  GPUSIM_INLINE HeavyRises(const HeavyParts& heavy, i64 size, u64 stream, Replication& replication)
      : top(replication.allocate<double>(heavy.parts.size() ? 2 * size : 0)),
        heavy_(heavy),
        size_(size),
        excess_(top + (heavy.parts.size() && replication.ok() ? size : 0)),
        walks_(replication.allocate<SplitWalk>(heavy.parts.size())) {
    if (heavy.parts.size() && replication.ok()) begin(stream, replication);
  }

  // The real rise, to be called whenever the skeleton takes this part's weight.
  GPUSIM_OUTLINE double next(i64 part) {
    const double rise = walks_[part].next();
    excess_[heavy_.parts[part].coordinate] += rise - heavy_.parts[part].weight;
    return rise;
  }

  // These two are as for a `VectorWalk`, with `top` in place of its ceiling.
  template <class Steps>
  GPUSIM_OUTLINE auto find_maxima(VectorWalk<Steps>& skeleton, const Steps& steps) {
    for (;;) {
      const auto latest = steps.mark();
      if (!passes(skeleton)) return latest;
      for (i64 i = 0; i < size_; ++i) top[i] = max(top[i], skeleton.position[i] + excess_[i]);
    }
  }

  template <class Steps>
  GPUSIM_OUTLINE auto find_summit(VectorWalk<Steps>& skeleton, const Steps& steps) {
    for (;;) {
      const auto candidate = steps.mark();
      for (i64 i = 0; i < size_; ++i) top[i] = skeleton.position[i] + excess_[i];
      if (!passes(skeleton)) return candidate;
    }
  }

  double* const top;

 private:
  GPUSIM_OUTLINE void begin(u64 stream, Replication& replication) {
    for (i64 i = 0; i < 2 * size_; ++i) top[i] = 0;
    const i64 count = heavy_.parts.size();
    for (i64 k = 0; k < count && replication.ok(); ++k) {
      const HeavyPart& part = heavy_.parts[k];
      new (walks_ + k)
          SplitWalk(part.split, part.chunk, stream + 2 * k, replication, 2 * (count - k));
    }
  }

  // Walks on to the first place above the top, if there is one.
  template <class Steps>
  GPUSIM_INLINE bool passes(VectorWalk<Steps>& skeleton) {
    for (;;) {
      if (++taken_ < due_ + heavy_.interval) {
        if (!skeleton.step()) return false;
      } else {
        due_ = taken_ + taken_ / 4;
        for (i64 i = 0; i < size_; ++i) skeleton.ceiling[i] = top[i] - excess_[i];
        for (i64 k = 0; k < heavy_.parts.size(); ++k) {
          skeleton.ceiling[heavy_.parts[k].coordinate] -= walks_[k].greatest_rise();
        }
        if (!skeleton.passes()) return false;
      }
      for (i64 i = 0; i < size_; ++i) {
        if (skeleton.position[i] + excess_[i] > top[i]) return true;
      }
    }
  }

  const HeavyParts& heavy_;
  i64 size_;
  double* excess_;  // Of the rises so far over their weights, by coordinate.
  SplitWalk* walks_;
  i64 taken_ = 0, due_ = 0;
};

}  // namespace gpusim
